"""Helpers for code that runs inside the guest."""

import subprocess
from pathlib import Path

GUEST_MARK = "bandd_rig=guest"

# The scratch drives of `rig test`. Each appears once the modules of its bus are loaded.
NVME_SERIAL = "RIGNVME"
VIRTIO_SERIAL = "RIGVIRTIO"
SCSI_SERIAL = "RIGSCSI"
SCRATCH_BYTES = 64 << 20


def in_guest() -> bool:
    """Asks the kernel's command line, which a stray environment variable cannot imitate."""
    return GUEST_MARK in Path("/proc/cmdline").read_text().split()


def sh(*command: object, stdin: str = "") -> str:
    """Runs a program in the guest and returns its stdout; a failure raises with its output."""
    if not in_guest():
        raise RuntimeError(f"refusing to run {command[0]} outside the guest")
    words = [str(word) for word in command]
    done = subprocess.run(words, input=stdin, capture_output=True, text=True)
    if done.returncode != 0:
        raise RuntimeError(f"`{' '.join(words)}` exited with {done.returncode}: "
                           f"{done.stdout}{done.stderr}")
    return done.stdout
