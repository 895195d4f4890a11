"""Runs pytest in the guest: one boot for all the tests."""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Sequence

from .guest import run
from .inside import NVME_SERIAL, SCRATCH_BYTES, SCSI_SERIAL, VIRTIO_SERIAL
from .spec import CHECKOUT, Disk, Spec

TESTS = CHECKOUT / "tests/vm"
TIMEOUT_SECONDS = 3600

# Searching every installed package for plug-ins takes seconds over 9p.
PYTEST = ("/usr/bin/python3", "-m", "pytest", "-p", "no:cacheprovider", "-p", "pytest_timeout")
PYTEST_ENV = {
    "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    "PYTHONPATH": str(TESTS),
    # Sanitizers are too slow under emulation.
    "BANDD_BUILD_DIR": os.environ.get("BANDD_BUILD_DIR") or "build/faults",
}


def _with_default_files(args: Sequence[str]) -> list[str]:
    if any(arg and not arg.startswith("-") and Path(arg.split("::")[0]).exists()
           and (".py" in arg or "/" in arg) for arg in args):
        return list(args)
    return [*args, *sorted(str(path) for path in TESTS.glob("test_*.py"))]


def _compile_on_host(args: Sequence[str]) -> None:
    """Collecting leaves bytecode that the guest, with its read-only root, cannot cache itself."""
    env = {**os.environ, **PYTEST_ENV, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": ""}
    subprocess.run([*PYTEST, "--collect-only", *args], env=env, capture_output=True)


def _scratch_disks(directory: Path) -> list[Disk]:
    disks = []
    for bus, serial, sector_bytes in (("nvme", NVME_SERIAL, 512), ("nvme", NVME_SERIAL, 4096),
                                      ("virtio", VIRTIO_SERIAL, 512), ("scsi", SCSI_SERIAL, 512)):
        image = directory / f"{bus}-{sector_bytes}.img"
        with open(image, "wb") as file:
            file.truncate(SCRATCH_BYTES)
        disks.append(Disk(image, bus, serial, sector_bytes))
    return disks


def run_tests(pytest_args: Sequence[str], systemd: bool = False) -> int:
    """Returns pytest's exit status. With no file named, runs every tests/vm/test_*.py."""
    args = _with_default_files(pytest_args)
    _compile_on_host(args)
    with tempfile.TemporaryDirectory(prefix="bandd-rig-disks-") as directory:
        spec = Spec([*PYTEST, *args], env=PYTEST_ENV, disks=_scratch_disks(Path(directory)),
                    load_disk_modules=False, systemd=systemd)
        return run(spec, TIMEOUT_SECONDS)
