"""Controlling a running drive, and starting one as a child process."""
import json
import os
import select
import socket
import subprocess
import sys
from contextlib import contextmanager
from typing import Any, Iterator, Self, Sequence

from .config import Config
from .errors import SimulatorError

# Generous, because an emulated guest on a busy host is very slow.
TIMEOUT_S = 180


@contextmanager
def control_socket_path(directory: str) -> Iterator[str]:
    """A path to the directory's socket that fits in sun_path however deep the directory is."""
    fd = os.open(directory, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{fd}/control.sock"
    finally:
        os.close(fd)


class Client:
    """Talks to the drive that is served from a directory. Refusals raise SimulatorError."""

    def __init__(self, directory: str | os.PathLike[str]) -> None:
        self.directory = os.path.abspath(directory)

    def request(self, name: str, **arguments: object) -> Any:
        """Send one request and return its result."""
        try:
            with socket.socket(socket.AF_UNIX) as link, control_socket_path(self.directory) as path:
                link.settimeout(TIMEOUT_S)
                link.connect(path)
                link.sendall(json.dumps({"request": name, "arguments": arguments}).encode() + b"\n")
                with link.makefile("rb") as stream:
                    reply = json.loads(stream.readline())
        except (OSError, ValueError) as error:
            raise SimulatorError(f"no drive answers in {self.directory} ({error}); "
                                 "start one with 'opalsim serve'") from error
        if "error" in reply:
            raise SimulatorError(reply["error"])
        return reply["result"]

    def state(self) -> dict[str, Any]:
        """The drive's address, settings, tables, open session and faults."""
        return dict(self.request("state"))

    def counters(self) -> dict[str, Any]:
        """Requests by name, authentications by authority, sessions and power cycles."""
        return dict(self.request("counters"))

    def history(self) -> list[dict[str, Any]]:
        """The latest method calls, oldest first, without their arguments."""
        return list(self.request("history"))

    def reset_counters(self) -> None:
        """Clear the counters and the history, but not the drive's own try counts."""
        self.request("reset_counters")

    def power_cycle(self, cut_link: bool = False) -> None:
        """Lock by LockOnReset, end the session and clear the try counts."""
        self.request("power_cycle", cut_link=cut_link)

    def factory_reset(self) -> None:
        """Make the drive as new: no owner, data, faults or counts."""
        self.request("factory_reset")

    def set_fault(self, kind: str, *, method: str | None = None, target: str | None = None,
                  nth: int = 1, count: int | None = None, value: int | None = None) -> None:
        """Arm a fault for `count` matching requests (0: no end), starting at the `nth`."""
        self.request("set_fault", kind=kind, method=method, target=target, nth=nth, count=count,
                     value=value)

    def clear_faults(self) -> None:
        """Disarm every fault, and run the commands that hang."""
        self.request("clear_faults")

    def preset(self, tool: str, password: str | bytes, *, scheme: str | None = None,
               ranges: Sequence[tuple[int, int]] = (), shadow_mbr: bool = False,
               locked: bool = False) -> bytes:
        """Set an unowned drive up as `tool` would; returns the PIN of SID and Admin1."""
        return bytes.fromhex(self.request(
            "preset", tool=tool, password_hex=os.fsencode(password).hex(), scheme=scheme,
            ranges=list(ranges), shadow_mbr=shadow_mbr, locked=locked))

    def shadow_mbr(self, done: bool = False) -> None:
        """Switch the shadow MBR on; unless `done`, it hides the first blocks at once."""
        self.request("shadow_mbr", done=done)

    def set_range(self, number: int, **changes: int | bool) -> None:
        """Change a range's bounds or lock flags behind the host's back."""
        self.request("set_range", number=number, **changes)

    def read_datastore(self, offset_bytes: int, size_bytes: int) -> bytes:
        """Read the DataStore without a session."""
        return bytes.fromhex(
            self.request("read_datastore", offset_bytes=offset_bytes, size_bytes=size_bytes))

    def write_datastore(self, offset_bytes: int, data: bytes) -> None:
        """Write the DataStore without a session."""
        self.request("write_datastore", offset_bytes=offset_bytes, data_hex=data.hex())


class Simulator(Client):
    """A drive in a child process, which ends at the latest when this process does."""

    def __init__(self, directory: str | os.PathLike[str], config: Config = Config()) -> None:
        super().__init__(directory)
        config.check()
        self.config = config
        self.port = config.port
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Start the drive and wait until it listens. A restart keeps the port and the state."""
        if self._process:
            raise SimulatorError(f"the drive in {self.directory} already runs; stop it first")
        options = [f"--{name.replace('_', '-')}={value}"
                   for name, value in self.config._replace(port=self.port)._asdict().items()]
        self._process = subprocess.Popen(
            [sys.executable, "-m", "opalsim", "serve", self.directory, "--watch-stdin", *options],
            cwd=os.path.dirname(os.path.dirname(os.path.abspath(__file__))),
            stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        output = self._process.stdout
        assert output is not None
        line = output.readline() if select.select([output], [], [], TIMEOUT_S)[0] else b""
        if not line:
            self.stop()
            raise SimulatorError(f"the drive in {self.directory} did not start; see its stderr")
        self.port = json.loads(line)["port"]

    def stop(self) -> None:
        """Pull the plug. Whatever the drive acknowledged is in its directory."""
        if self._process:
            self._process.kill()
            self._process.communicate()
            self._process = None
