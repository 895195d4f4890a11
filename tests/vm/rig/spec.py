"""What a guest is made of."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Mapping, Optional, Sequence

CHECKOUT = Path(__file__).resolve().parents[3]

# The modules that the guest needs before it sees a disk on each bus.
BUS_MODULES = {"nvme": ("nvme",), "virtio": ("virtio_blk",), "scsi": ("virtio_scsi", "sd_mod")}


@dataclass(frozen=True)
class Disk:
    """A host image file shown as a drive. NVMe disks that share a serial are namespaces of one."""

    image: Path
    bus: str = "virtio"
    serial: str = ""
    sector_bytes: int = 512

    def __post_init__(self) -> None:
        if self.bus not in BUS_MODULES:
            raise ValueError(f"unknown bus {self.bus!r}: use one of {', '.join(BUS_MODULES)}")
        if self.sector_bytes not in (512, 4096):
            raise ValueError(f"sector size {self.sector_bytes} is neither 512 nor 4096")
        if not self.image.is_file():
            raise ValueError(f"{self.image} is not a regular file: the guest takes only images")


@dataclass(frozen=True)
class Forward:
    """Makes 127.0.0.1:guest_port in the guest reachable at 127.0.0.1:host_port on the host."""

    host_port: int
    guest_port: int

    def __post_init__(self) -> None:
        for port in (self.host_port, self.guest_port):
            if not 0 < port < 65536:
                raise ValueError(f"port {port} is not between 1 and 65535")


@dataclass(frozen=True)
class Spec:
    """One boot: the guest runs `command` as root in `cwd`, then powers off."""

    command: Sequence[str]
    cwd: Path = field(default_factory=Path.cwd)
    env: Mapping[str, str] = field(default_factory=dict)
    disks: Sequence[Disk] = ()
    load_disk_modules: bool = True
    forwards: Sequence[Forward] = ()
    # Host directories under /tmp or /run to keep visible, besides the checkout and `cwd`.
    visible: Sequence[Path] = ()
    # A host directory that the guest may write, at the same path.
    writable: Optional[Path] = None
    # Makes systemd PID 1, and the root writable through an overlay that dies with the guest.
    systemd: bool = False
    memory_mib: int = 2048
    cpus: int = 1
