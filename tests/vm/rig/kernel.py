"""Fetches Debian's kernel package once and keeps it unpacked in the user's cache."""

import fcntl
import lzma
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

META_PACKAGE = "linux-image-6.12-amd64"
SYSTEM_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"

# Most of the package drives hardware that the guest lacks.
UNUSED_MODULES = ("sound", "net/wireless", "net/mac80211", "net/bluetooth", "net/netfilter",
                  "drivers/net/ethernet", "drivers/net/wireless", "drivers/net/usb")
USED_DRIVERS = {"ata", "block", "char", "dax", "md", "net", "nvme", "pci", "scsi", "virtio"}


class Unavailable(Exception):
    """This machine cannot run the guest; the message says why, and the remedy."""


@dataclass(frozen=True)
class Kernel:
    """An unpacked kernel package."""

    image: Path
    modules: Path


def find_tool(name: str, package: str) -> str:
    """Returns the path of a program, looking in sbin too."""
    path = shutil.which(name) or shutil.which(name, path=SYSTEM_PATH)
    if path is None:
        raise Unavailable(f"{name} is missing: install the package {package}")
    return path


def cache_dir() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").resolve() / "bandd"


def _output(command: list[str], cwd: Path) -> str:
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True,
                          env={**os.environ, "LC_ALL": "C"})
    if done.returncode != 0:
        raise Unavailable(f"`{' '.join(command)}` failed: {done.stderr.strip()} "
                          "(the kernel comes from Debian 12's security archive; "
                          "try `apt-get update`)")
    return done.stdout


def _download(work: Path) -> Path:
    depends = _output([find_tool("apt-cache", "apt"), "depends", META_PACKAGE], work)
    package = re.search(r"Depends: (linux-image-\S+)", depends)
    if package is None:
        raise Unavailable(f"apt does not know {META_PACKAGE}: run `apt-get update` on Debian 12")
    _output([find_tool("apt-get", "apt"), "download", f"{package[1]}-unsigned"], work)
    return next(work.glob("*.deb"))


def _prepare_modules(modules: Path) -> None:
    """Decompresses here, once, what would otherwise be decompressed under emulation every boot."""
    tree = modules / "kernel"
    unused = [tree / name for name in UNUSED_MODULES]
    unused += [path for path in (tree / "drivers").iterdir() if path.name not in USED_DRIVERS]
    for path in unused:
        shutil.rmtree(path, ignore_errors=True)
    for packed in list(tree.rglob("*.ko.xz")):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))
        packed.unlink()


def _install(target: Path) -> None:
    print(f"rig: fetching {META_PACKAGE} into {target}", file=sys.stderr)
    work = target.with_name(target.name + ".partial")
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir()
    try:
        root = work / "root"
        _output([find_tool("dpkg-deb", "dpkg"), "-x", str(_download(work)), str(root)], work)
        modules = next((root / "lib/modules").iterdir())
        _prepare_modules(modules)
        _output([find_tool("depmod", "kmod"), "-b", str(root), modules.name], work)
        root.rename(target)
    finally:
        shutil.rmtree(work, ignore_errors=True)


def cached_kernel() -> Kernel:
    """Returns the kernel, fetching it first if need be. Concurrent callers fetch it once."""
    target = cache_dir() / META_PACKAGE
    if not target.is_dir():
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(target.parent / "kernel.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not target.is_dir():
                _install(target)
    modules = next((target / "lib/modules").iterdir())
    return Kernel(image=target / "boot" / f"vmlinuz-{modules.name}", modules=modules)
