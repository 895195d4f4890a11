"""Builds QEMU's command line."""

import os
import platform
from pathlib import Path
from typing import Sequence

from .boot import FIRST_RELAY_PORT
from .inside import GUEST_MARK
from .kernel import Kernel, Unavailable, find_tool
from .spec import Disk, Forward, Spec

# The timer check fails on a busy host; the options after it only save time under emulation.
# With norandmaps a program gets the same addresses at each start, and QEMU reuses its translation.
KERNEL_OPTIONS = (f"{GUEST_MARK} console=ttyS0 quiet panic=-1 no_timer_check tsc=reliable "
                  "mitigations=off init_on_alloc=0 cryptomgr.notests audit=0 apparmor=0 "
                  "scsi_mod.scan=sync norandmaps")


def find_qemu() -> str:
    if platform.machine() != "x86_64":
        raise Unavailable(f"the guest runs this host's programs, and {platform.machine()} "
                          "is not x86_64")
    return find_tool("qemu-system-x86_64", "qemu-system-x86")


def _escape(value: object) -> str:
    return str(value).replace(",", ",,")


def _accelerator() -> list[str]:
    # Emulated AVX and `rep movsb` are slower than the code that libraries use without them.
    kvm = ["-accel", "kvm"] if os.access("/dev/kvm", os.R_OK | os.W_OK) else []
    return [*kvm, "-accel", "tcg", "-cpu", "Westmere,+rdrand"]


def _share(tag: str, path: Path, options: str = "") -> list[str]:
    return ["-fsdev", f"local,id={tag},path={_escape(path)},security_model=none,"
                      f"multidevs=remap{options}",
            "-device", f"virtio-9p-pci,fsdev={tag},mount_tag={tag}"]


def _disks(disks: Sequence[Disk]) -> list[str]:
    args = ["-device", "virtio-scsi-pci"] if any(disk.bus == "scsi" for disk in disks) else []
    controllers: dict[str, str] = {}
    for index, disk in enumerate(disks):
        serial = _escape(disk.serial or f"RIG{index}")
        common = (f"drive=disk{index},logical_block_size={disk.sector_bytes},"
                  f"physical_block_size={disk.sector_bytes}")
        args += ["-drive", f"id=disk{index},file={_escape(disk.image.resolve())},if=none,"
                           "format=raw,discard=unmap,cache=unsafe"]
        if disk.bus == "nvme":
            if serial not in controllers:
                controllers[serial] = f"nvme{index}"
                args += ["-device", f"nvme,id=nvme{index},serial={serial}"]
            args += ["-device", f"nvme-ns,bus={controllers[serial]},{common}"]
        else:
            model = "virtio-blk-pci" if disk.bus == "virtio" else "scsi-hd"
            args += ["-device", f"{model},serial={serial},{common}"]
    return args


def _network(forwards: Sequence[Forward]) -> list[str]:
    if not forwards:
        return []
    rules = "".join(f",hostfwd=tcp:127.0.0.1:{forward.host_port}-:{FIRST_RELAY_PORT + index}"
                    for index, forward in enumerate(forwards))
    return ["-netdev", f"user,id=net,restrict=on{rules}",
            "-device", "virtio-net-pci,netdev=net,romfile="]


def command_line(kernel: Kernel, spec: Spec, job: Path) -> list[str]:
    return [
        # QEMU must not outlive a caller that is killed.
        find_tool("setpriv", "util-linux"), "--pdeathsig", "KILL",
        find_qemu(), *_accelerator(), "-machine", "q35,sata=off", "-nodefaults", "-no-reboot",
        "-display", "none", "-smp", str(spec.cpus), "-m", str(spec.memory_mib),
        "-serial", "stdio", "-kernel", str(kernel.image), "-initrd", str(job / "initrd"),
        "-append", KERNEL_OPTIONS,
        *_share("host", Path("/"), ",readonly=on"),
        *_share("job", job),
        *(_share("writable", spec.writable.resolve()) if spec.writable else []),
        *_disks(spec.disks),
        *_network(spec.forwards),
    ]
