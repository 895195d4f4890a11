"""Runs bandctl, as a script does or on a pseudo-terminal."""

import fcntl
import json
import os
import re
import select
import struct
import subprocess
import termios
import time
from pathlib import Path
from typing import Any, Optional

from .daemon import SANITIZER_REPORT
from .util import BUILD_DIR, DEADLINE_S

PROGRAM = BUILD_DIR / "bandctl"


class Bandctl:
    """The state directory is always named, so that no test can reach the host's own daemon."""

    def __init__(self, state_dir: Path, **env: object) -> None:
        self.env = {"PATH": f"{BUILD_DIR}:{os.defpath}", "LANG": "C.UTF-8", "TERM": "xterm",
                    "BANDD_STATE_DIR": str(state_dir),
                    **{name: str(value) for name, value in env.items()}}

    def run(self, *words: object, status: int = 0,
            stdin: bytes = b"") -> "subprocess.CompletedProcess[bytes]":
        __tracebackhide__ = True
        done = subprocess.run([PROGRAM, *map(str, words)], env=self.env, input=stdin,
                              capture_output=True, timeout=DEADLINE_S, start_new_session=True)
        errors = done.stderr.decode()
        assert done.returncode == status and not SANITIZER_REPORT.search(errors), errors
        return done

    def __call__(self, *words: object, stdin: bytes = b"") -> str:
        """Expects success, and returns the standard output."""
        return self.run(*words, stdin=stdin).stdout.decode()

    def json(self, *words: object, status: int = 0) -> Any:
        return json.loads(self.run("--json", *words, status=status).stdout)

    def fails(self, status: int, *words: object, stdin: bytes = b"") -> str:
        """Expects that status and no result, and returns the standard error."""
        done = self.run(*words, status=status, stdin=stdin)
        assert not done.stdout
        return done.stderr.decode()


class Terminal:
    """bandctl with a controlling terminal. `screen` is all that it has shown, without colours."""

    def __init__(self, bandctl: Bandctl, *words: object) -> None:
        self.fd, theirs = os.openpty()
        fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
        self.raw = b""
        self.deadline = time.monotonic() + DEADLINE_S
        self.process = subprocess.Popen(["setsid", "--ctty", PROGRAM, *map(str, words)],
                                        env=bandctl.env, stdin=theirs, stdout=theirs, stderr=theirs)
        os.close(theirs)

    def __enter__(self) -> "Terminal":
        return self

    def __exit__(self, *exception: object) -> None:
        self.process.kill()
        self.process.wait()
        os.close(self.fd)

    @property
    def screen(self) -> str:
        return re.sub(r"\x1b\[\d+m", "", self.raw.decode(errors="replace"))

    @property
    def echoes(self) -> bool:
        return bool(termios.tcgetattr(self.fd)[3] & termios.ECHO)

    def expect(self, text: str, then_type: Optional[str] = None) -> None:
        while text not in self.screen:
            assert self._read(), f"bandctl ended without {text!r}:\n{self.screen}"
        if then_type is not None:
            os.write(self.fd, then_type.encode())

    def finish(self, status: int = 0) -> str:
        while self._read():
            pass
        assert self.process.wait(DEADLINE_S) == status, self.screen
        assert not SANITIZER_REPORT.search(self.screen), self.screen
        return self.screen

    def _read(self) -> bool:
        left_s = self.deadline - time.monotonic()
        assert left_s > 0 and select.select([self.fd], [], [], left_s)[0], self.screen[-2000:]
        try:
            self.raw += os.read(self.fd, 65536)
        except OSError:
            return False  # The other side has closed.
        return True
