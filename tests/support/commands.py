"""Runs bandd's offline commands, such as `bandd verify-audit`."""

import subprocess

from .daemon import SANITIZER_REPORT
from .util import BUILD_DIR, DEADLINE_S


def _run(words: tuple[object, ...], should_succeed: bool) -> "subprocess.CompletedProcess[str]":
    done = subprocess.run([BUILD_DIR / "bandd", *map(str, words)], stdin=subprocess.DEVNULL,
                          capture_output=True, text=True, timeout=DEADLINE_S)
    assert not SANITIZER_REPORT.search(done.stderr), done.stderr
    assert done.returncode == 0 if should_succeed else done.returncode > 0, done
    return done


def bandd(*words: object) -> str:
    """Expects success, and returns the standard output."""
    return _run(words, True).stdout


def bandd_fails(*words: object) -> str:
    """Expects an error status, and returns all that was printed."""
    done = _run(words, False)
    return done.stdout + done.stderr
