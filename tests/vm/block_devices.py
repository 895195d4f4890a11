"""Makes block devices in the guest, and looks at them without the daemon's help."""

import ctypes
import fcntl
import mmap
import os
import struct
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Iterator, Sequence

from rig.inside import NVME_SERIAL, VIRTIO_SERIAL, sh
from support import MIB, Disk, wait_until

Extent = tuple[int, int]

BLKRRPART = 0x125F
IN_CLOSE_WRITE = 0x08
IN_OPEN = 0x20
SCSI_DEBUG = Path("/sys/bus/pseudo/drivers/scsi_debug")
SCSI_DEBUG_HOSTS = Path("/sys/devices/pseudo_0")
SCSI_BYTES = 64 * MIB


def sysfs(device: str) -> Path:
    return Path("/sys/class/block", Path(device).name)


def attribute(device: str, name: str) -> str:
    return (sysfs(device) / name).read_text().strip()


def load(*modules: str) -> None:
    missing = [module for module in modules if not Path("/sys/module", module).exists()]
    if missing:
        sh("modprobe", "-a", *missing)


def write(device: str, offset_bytes: int, data: bytes) -> None:
    """Writes past the page cache."""
    with open(os.open(device, os.O_RDWR | os.O_DIRECT), "r+b", buffering=0) as file, \
            mmap.mmap(-1, len(data)) as aligned:
        aligned[:] = data
        assert os.pwrite(file.fileno(), aligned, offset_bytes) == len(data)


def read(device: str, offset_bytes: int, size_bytes: int) -> bytes:
    """Reads past the page cache."""
    with open(os.open(device, os.O_RDONLY | os.O_DIRECT), "rb", buffering=0) as file, \
            mmap.mmap(-1, size_bytes) as aligned:
        assert os.preadv(file.fileno(), [aligned], offset_bytes) == size_bytes
        return aligned[:]


def mbr(extents: Sequence[Extent]) -> bytes:
    """The first sector of a drive with 512-byte sectors and these primary partitions."""
    entries = b"".join(struct.pack("<4xB3xII", 0x83, offset // 512, length // 512)
                       for offset, length in extents)
    return (bytes(446) + entries).ljust(510, b"\0") + b"\x55\xaa"


def partition(device: str, extents: Sequence[Extent]) -> list[str]:
    """Writes that MBR, and returns the partitions' nodes."""
    write(device, 0, mbr(extents))
    with open(device, "rb") as file:
        fcntl.ioctl(file, BLKRRPART)
    separator = "p" if device[-1].isdigit() else ""
    return [f"{device}{separator}{number + 1}" for number in range(len(extents))]


def make_ext4(device: str, *options: str, size: str = "") -> None:
    """Without a lazy inode table, which the kernel would write at a moment of its choosing."""
    sh("mkfs.ext4", "-qF", "-b", 4096, "-N", 64, "-O", "^has_journal",
       "-E", "nodiscard,lazy_itable_init=0", *options, device, *([size] if size else []))


@contextmanager
def undone_by(*command: object) -> Iterator[None]:
    try:
        yield
    finally:
        sh(*command)


def dmsetup(*arguments: object, stdin: str = "") -> None:
    load("dm_mod")
    sh("dmsetup", *arguments, stdin=stdin)


@contextmanager
def mounted(device: str, directory: Path, *options: str) -> Iterator[Path]:
    directory.mkdir(exist_ok=True)
    sh("mount", *(options or ("-t", "ext4")), device, directory)
    with undone_by("umount", directory):
        yield directory


@contextmanager
def loop_device(image: Path, size_bytes: int, *options: object) -> Iterator[str]:
    with open(image, "ab") as file:
        file.truncate(size_bytes)
    load("loop")
    device = sh("losetup", "--find", "--show", "--partscan", *options, image).strip()
    with undone_by("losetup", "--detach", device):
        yield device


class ScsiDrive:
    """A drive of scsi_debug, with a host of its own, that can be pulled and plugged in again."""

    def __init__(self, host: Path) -> None:
        self._host = host

    def _names(self) -> list[str]:
        return [path.name for path in self._host.glob("target*/*/block/*")]

    @property
    def path(self) -> str:
        device = "/dev/" + wait_until(self._names, "the SCSI drive")[0]
        # The kernel links this once the partition scan is over.
        wait_until((sysfs(device) / "bdi").exists, device)
        return device

    @property
    def serial(self) -> str:
        return (sysfs(self.path) / "device/vpd_pg80").read_bytes()[4:].decode()

    def pull(self) -> None:
        (sysfs(self.path) / "device/delete").write_text("1")

    def plug(self) -> str:
        (self._host / "scsi_host" / self._host.name / "scan").write_text("0 0 0")
        return self.path


@contextmanager
def scsi_drives(count: int = 1, **parameters: int) -> Iterator[list[ScsiDrive]]:
    """Thin drives, unless the module's parameters say otherwise. Stop the daemon before leaving."""
    settings = {"add_host": count, "per_host_store": 1, "dev_size_mb": SCSI_BYTES // MIB,
                "delay": 0, "lbpu": 1, "unmap_granularity": 8, **parameters}
    load("sd_mod")
    sh("modprobe", "scsi_debug", *(f"{name}={value}" for name, value in settings.items()))
    with undone_by("modprobe", "--remove", "--wait", 60000, "scsi_debug"):
        drives = [ScsiDrive(host) for host in sorted(SCSI_DEBUG_HOSTS.glob("adapter*/host*"))]
        assert len({drive.path for drive in drives}) == count
        yield drives


def sg_map(device: str) -> list[Extent]:
    """The mapped runs in bytes, as sg_get_lba_status sees them."""
    sector_bytes = int(attribute(device, "queue/logical_block_size"))
    blocks = int(attribute(device, "size")) * 512 // sector_bytes
    runs, lba = [], 0
    while lba < blocks:
        lines = sh("sg_get_lba_status", "--brief", f"--lba={lba}", device).splitlines()
        start, count, status = (int(word, 0) for word in lines[-1].split()[:3])
        assert start == lba and count, lines
        if status not in (1, 2):
            runs.append((lba * sector_bytes, count * sector_bytes))
        lba += count
    return runs


def qemu_drives() -> dict[str, str]:
    """The rig's scratch drives: nvme512, nvme4k, virtio and scsi."""
    load("nvme", "virtio_blk", "virtio_scsi", "sd_mod")

    def find() -> dict[str, str]:
        found = {}
        for path in Path("/sys/block").glob("vd*/serial"):
            if path.read_text() == VIRTIO_SERIAL:
                found["virtio"] = f"/dev/{path.parent.name}"
        for path in Path("/sys/block").glob("nvme*/bdi"):
            device = f"/dev/{path.parent.name}"
            if attribute(device, "device/serial") == NVME_SERIAL:
                found["nvme512" if attribute(device, "nsid") == "1" else "nvme4k"] = device
        for path in Path("/sys/block").glob("sd*/bdi"):
            if attribute(path.parent.name, "device/vendor") == "QEMU":
                found["scsi"] = f"/dev/{path.parent.name}"
        return found if len(found) == 4 else {}

    return wait_until(find, "the scratch drives")


def wait_for_state(disk: Disk, state: str) -> Any:
    """Returns the disk's document, once the daemon reports that state."""
    def probe() -> Any:
        info = disk.info()
        return info if info["state"] == state else None

    return wait_until(probe, f"state {state}")


@contextmanager
def watching(device: str, event: int) -> Iterator[list[bytes]]:
    """When the block ends, the list holds something if the event befell the node meanwhile."""
    libc = ctypes.CDLL(None)
    seen: list[bytes] = []
    with open(libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC), "rb", buffering=0) as events:
        assert libc.inotify_add_watch(events.fileno(), device.encode(), event) > 0
        yield seen
        if data := events.read(4096):
            seen.append(data)
