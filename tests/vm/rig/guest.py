"""Starts a guest, streams its output, and collects the exit status of its command."""

import codecs
import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Optional, TextIO

from . import boot, qemu
from .kernel import cached_kernel
from .spec import Spec

POLL_SECONDS = 0.2
CONSOLE_TAIL_LINES = 60


class GuestFailed(Exception):
    """The guest crashed or ran out of time; the message ends with its console's last lines."""


class Guest:
    """A running guest. Leaving the `with` block powers it off. Raises Unavailable."""

    def __init__(self, spec: Spec) -> None:
        qemu.find_qemu()
        kernel = cached_kernel()
        with contextlib.ExitStack() as stack:
            self._job = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="bandd-rig-")))
            (self._job / "initrd").write_bytes(boot.initrd(kernel, spec))
            (self._job / "boot.sh").write_text(boot.boot_script(kernel, spec))
            (self._job / "main.sh").write_text(boot.main_script(spec))
            self._output = stack.enter_context(open(self._job / "output", "w+b"))
            self._decoder = codecs.getincrementaldecoder("utf-8")(errors="replace")
            with open(self._job / "console", "wb") as console:
                self._qemu = stack.enter_context(subprocess.Popen(
                    qemu.command_line(kernel, spec, self._job), stdin=subprocess.DEVNULL,
                    stdout=console, stderr=console, start_new_session=True))
            stack.callback(self._qemu.kill)
            self._resources = stack.pop_all()

    def __enter__(self) -> "Guest":
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    def running(self) -> bool:
        return self._qemu.poll() is None

    def read(self) -> str:
        """Returns what the command wrote to stdout and stderr since the last call."""
        return self._decoder.decode(self._output.read())

    def wait(self, timeout_seconds: Optional[float] = None, out: Optional[TextIO] = None) -> int:
        """Copies the command's output to `out` (or stdout) until it ends; returns its status."""
        started = time.monotonic()
        while True:
            ended = not self.running()
            print(self.read(), end="", file=out or sys.stdout, flush=True)
            if ended:
                return self._status()
            if timeout_seconds is not None and time.monotonic() - started > timeout_seconds:
                raise self._failure(f"the guest was still running after {timeout_seconds:g} s")
            time.sleep(POLL_SECONDS)

    def _status(self) -> int:
        try:
            return int((self._job / "status").read_text())
        except (FileNotFoundError, ValueError):
            raise self._failure("the guest stopped before its command ended") from None

    def _failure(self, what: str) -> GuestFailed:
        lines = (self._job / "console").read_text(errors="replace").splitlines()
        return GuestFailed("\n".join([f"{what}; its console says:", *lines[-CONSOLE_TAIL_LINES:]]))


def run(spec: Spec, timeout_seconds: Optional[float] = None, out: Optional[TextIO] = None) -> int:
    """Boots a guest, runs its command to the end, and returns the exit status."""
    with Guest(spec) as guest:
        return guest.wait(timeout_seconds, out)
