"""Attaching a simulated drive to the running kernel. For a throwaway VM, as root."""
import fcntl
import glob
import os
import subprocess
import time
from contextlib import contextmanager
from typing import Callable, Iterator

# The guest cannot cache bytecode. Importing the drive's own modules here gets them compiled when
# the rig collects tests on the host, and not at every start of a drive.
from . import cli, server  # noqa: F401
from .client import TIMEOUT_S, Client, Simulator
from .config import Config
from .errors import SimulatorError

_FABRICS = "/dev/nvme-fabrics"
_BLKFLSBUF = 0x1261
# Reconnect soon after a cut link, give up on a dead drive, and let a slow guest miss no keep-alive.
_OPTIONS = "nr_io_queues=1,reconnect_delay=1,ctrl_loss_tmo=120,keep_alive_tmo=600"


def _read(path: str) -> str:
    with open(path, encoding="ascii") as file:
        return file.read().strip()


def _wait_until(condition: Callable[[], object], what: str) -> None:
    deadline_s = time.monotonic() + TIMEOUT_S
    while not condition():
        if time.monotonic() > deadline_s:
            raise SimulatorError(f"waited {TIMEOUT_S} s for {what}; see the kernel log")
        time.sleep(0.05)


def _load_transport() -> None:
    if not os.path.exists("/sys/module/nvme_tcp"):
        if subprocess.run(["modprobe", "nvme-tcp"], check=False).returncode:
            raise SimulatorError("cannot load nvme-tcp; attach drives as root inside the VM guest")
    _wait_until(lambda: os.path.exists(_FABRICS), _FABRICS)


def _connect(options: str) -> str:
    """Returns the new controller's name."""
    with open(_FABRICS, "r+b", buffering=0) as fabrics:
        fabrics.write(options.encode())
        reply = dict(item.split("=") for item in fabrics.read(256).decode().strip().split(","))
    return "nvme" + reply["instance"]


class Disk:
    """A drive as the kernel sees it. `path` may change with each attach."""

    def __init__(self, sim: Client) -> None:
        self.sim = sim
        self.controller = ""  # such as nvme0
        self.path = ""  # such as /dev/nvme0n1

    def _children(self, pattern: str) -> list[str]:
        return glob.glob(pattern, root_dir=f"/sys/class/nvme/{self.controller}")

    def attach(self) -> str:
        """Plug the drive in, and return its block device once the kernel has scanned it."""
        if self.controller:
            raise SimulatorError(f"the drive is already attached as {self.path}; detach it first")
        state = self.sim.state()
        _load_transport()
        try:
            self.controller = _connect(f"transport=tcp,traddr={state['address']},"
                                       f"trsvcid={state['port']},nqn={state['nqn']},{_OPTIONS}")
        except OSError as error:
            raise SimulatorError(f"cannot connect to {state['nqn']}: {error.strerror}; each "
                                 "attached drive needs its own serial or NQN") from error
        # The block device appears while the partition scan still holds it; this node comes after.
        _wait_until(lambda: self._children("ng*n1"), f"the namespace of {self.controller}")
        self.path = "/dev/" + self._children("nvme*n1")[0]
        return self.path

    def detach(self) -> None:
        """Unplug the drive. It keeps its power, so nothing locks."""
        if self.controller:
            control = f"/sys/class/nvme/{self.controller}/delete_controller"
            self.controller = self.path = ""
            with open(control, "w", encoding="ascii") as file:
                file.write("1")

    def wait_live(self) -> None:
        """Wait until the kernel has reconnected after a cut link."""
        sysfs_state = f"/sys/class/nvme/{self.controller}/state"
        # The kernel's state is stale until it notices the cut, so ask the drive first.
        _wait_until(lambda: self.sim.state()["queues"] >= 2 and _read(sysfs_state) == "live",
                    f"{self.controller} to reconnect")

    def drop_cache(self) -> None:
        """Write back and drop the disk's cached pages, so that reads reach the drive."""
        with open(self.path, "rb", buffering=0) as device:
            fcntl.ioctl(device, _BLKFLSBUF)

    def power_cycle(self) -> None:
        """Power-cycle the drive, and forget cached pages as a rebooted machine would."""
        self.drop_cache()
        self.sim.power_cycle()
        self.wait_live()


@contextmanager
def attached(directory: str | os.PathLike[str], config: Config = Config()) -> Iterator[Disk]:
    """Start a drive in `directory` (new, empty or a drive's), attach it, and undo both."""
    with Simulator(directory, config) as sim:
        disk = Disk(sim)
        try:
            disk.attach()
            yield disk
        finally:
            try:
                sim.clear_faults()  # the kernel would wait for a hung command
            finally:
                disk.detach()
