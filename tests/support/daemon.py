"""One bandd process, with a temporary state directory, on a free loopback port."""

import itertools
import os
import re
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path
from typing import Any, Mapping, Optional, Sequence, Union

from .client import Client
from .disk import Disk
from .faults import Faults
from .util import BUILD_DIR, DEADLINE_S, MAX_PAUSE_S, MIB, wait_until

Settings = Mapping[str, Mapping[str, object]]

SANITIZER_REPORT = re.compile(r"\b\w+Sanitizer\b|: runtime error: ")
LISTENING = re.compile(r"listening on (https?://\S+)\s")


class DaemonError(AssertionError):
    """The daemon crashed, hung, would not start or printed a sanitizer report."""


class Daemon:
    """Attributes may be changed between runs. `close` checks and removes everything.

    config      {"section": {"key": value}}, or the file's exact text or bytes
    state_dir   to share another daemon's; by default a new one under `directory`
    disks       {"id": path}, passed as --disk
    wrapper     a command to run the daemon under, which must exec it, such as prlimit
    parent_dir  where to make `directory`, for a test that needs a certain file system
    """

    def __init__(self, config: Union[Settings, str, bytes, None] = None, *, scheme: str = "http",
                 env: Optional[Mapping[str, str]] = None, args: Sequence[object] = (),
                 disks: Optional[Mapping[str, object]] = None, state_dir: Optional[Path] = None,
                 wrapper: Sequence[str] = (), binary: Path = BUILD_DIR / "bandd",
                 parent_dir: Optional[Path] = None) -> None:
        # Not pytest's tmp_path: the path of an NBD socket must fit in 107 bytes.
        self.directory = Path(tempfile.mkdtemp(prefix="bandd-", dir=parent_dir))
        self.state_dir = state_dir or self.directory / "state"
        self.log_path = self.directory / "log"
        self.faults = Faults(self.directory / "faults")
        self.config = config or {}
        self.listen = f"{scheme}://127.0.0.1:0"
        self.env = dict(env or {})
        self.args = list(args)
        self.disks = dict(disks or {})
        self.wrapper = list(wrapper)
        self.binary = binary
        self.url = ""
        self.process: Optional[subprocess.Popen[bytes]] = None
        self._run_offset_bytes = 0
        self._checked_bytes = 0
        self._serials = itertools.count()
        self.log_path.touch()

    def __enter__(self) -> "Daemon":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def log(self) -> str:
        """Standard output and error of every run so far."""
        return self._log_from(0)

    @property
    def run_log(self) -> str:
        """The same, of the latest run."""
        return self._log_from(self._run_offset_bytes)

    @property
    def pid(self) -> int:
        return self._child().pid

    @property
    def running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    @property
    def token(self) -> str:
        return (self.state_dir / "admin.token").read_text().strip()

    @property
    def certificate(self) -> Path:
        return self.state_dir / "tls.crt"

    @property
    def api(self) -> Client:
        """A client with the admin token."""
        return Client(lambda: self.url, self.token, self.certificate)

    def cpu_time_s(self) -> float:
        """User and system time of the current run."""
        fields = Path(f"/proc/{self.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")

    def start(self, max_pause_s: float = MAX_PAUSE_S) -> "Daemon":
        """Returns up to max_pause_s after the daemon has begun to listen."""
        if not self._launch(max_pause_s):
            status = self._reap()
            raise self._error(f"exited with status {status} instead of starting")
        return self

    def start_fails(self) -> str:
        """Expects a clean refusal to start, and returns what the daemon printed."""
        if self._launch():
            raise self._error("started, though it should have refused to")
        if (status := self._reap()) <= 0:
            raise self._error(f"ended with status {status}, not with an error status")
        return self.run_log

    def stop(self, signal_number: int = signal.SIGTERM) -> None:
        self.send_signal(signal_number)
        if (status := self._reap()) != 0:
            raise self._error(f"ended with status {status}")

    def kill(self) -> None:
        self.send_signal(signal.SIGKILL)
        self.expect_killed()

    def expect_killed(self) -> None:
        """Waits for a SIGKILL, such as a fault point's, to end the process."""
        if (status := self._reap()) != -signal.SIGKILL:
            raise self._error(f"ended with status {status}, not by SIGKILL")

    def restart(self, kill: bool = False) -> None:
        """The power reset of a disk with software bands."""
        if kill:
            self.kill()
        else:
            self.stop()
        self.start()

    def send_signal(self, signal_number: int) -> None:
        self._child().send_signal(signal_number)

    def wait_for_log(self, text: str) -> None:
        wait_until(lambda: text in self.run_log, f"{text!r} in the log")

    def check(self) -> None:
        """Fails if the process has died unasked, or on a sanitizer report not yet seen."""
        if self.process and not self.running:
            status = self._reap()
            raise self._error(f"died with status {status}")
        unseen = self._log_from(self._checked_bytes)
        self._checked_bytes += len(unseen.encode(errors="surrogateescape"))
        if report := SANITIZER_REPORT.search(unseen):
            start = unseen.rfind("\n", 0, report.start()) + 1
            raise DaemonError(f"bandd printed a sanitizer report:\n{unseen[start:start + 8000]}")

    def close(self) -> None:
        try:
            if self.running:
                self.stop()
            self.check()
        finally:
            shutil.rmtree(self.directory)

    def disk(self, disk_id: str) -> Disk:
        """An existing disk, once it has finished starting."""
        disk = Disk(self.api, disk_id)
        self._wait_for_disks()
        return disk

    def create_disk(self, disk_id: Optional[str] = None, size: Union[int, str] = 64 * MIB,
                    activate: bool = False, **fields: Any) -> Disk:
        disk = Disk(self.api, disk_id or f"disk{next(self._serials)}")
        disk.api.post("/v1/disks", id=disk.id, size=size, **fields).expect(201)
        if activate:
            disk.post("/activate").expect(200)
        return disk

    def client(self, role: str, **fields: Any) -> Client:
        """A client with a new token; `fields` go to POST /v1/tokens."""
        fields = {"name": f"{role}{next(self._serials)}", "role": role, **fields}
        return self.api.with_token(self.api.post("/v1/tokens", fields).expect(201)["token"])

    def _wait_for_disks(self) -> None:
        wait_until(lambda: all(disk["state"] != "starting"
                               for disk in self.api.get("/v1/disks").expect()["disks"]),
                   "the disks to start")

    def _command(self) -> list[str]:
        config_path = self.directory / "bandd.conf"
        config_path.write_bytes(_config_bytes(self.config))
        words = [*self.wrapper, self.binary, "--config", config_path,
                 "--state-dir", self.state_dir, "--listen", self.listen, *self.args]
        for disk_id, path in self.disks.items():
            words += ["--disk", f"{disk_id}={path}"]
        return [str(word) for word in words]

    def _launch(self, max_pause_s: float = MAX_PAUSE_S) -> bool:
        """Returns whether the process came to listen, rather than exit."""
        assert self.process is None, "the daemon has been started already"
        if not self.binary.exists():
            raise DaemonError(f"{self.binary} is missing: run ./dev build asan")
        env = {**os.environ, "UBSAN_OPTIONS": "print_stacktrace=1",
               "BANDD_FAULT_DIR": str(self.faults.directory), **self.env}
        self._run_offset_bytes = self.log_path.stat().st_size
        with open(self.log_path, "ab") as log:
            self.process = subprocess.Popen(self._command(), stdin=subprocess.DEVNULL, stdout=log,
                                            stderr=log, env=env, cwd=self.directory)
        try:
            wait_until(lambda: not self.running or LISTENING.search(self.run_log), "its start",
                       max_pause_s=max_pause_s)
        except AssertionError as timeout:
            self.kill()
            raise self._error(f"hung: {timeout}") from None
        listening = LISTENING.search(self.run_log)
        if listening:
            self.url = listening[1]
        return bool(listening)

    def _reap(self) -> int:
        child = self._child()
        self.process = None
        try:
            status = child.wait(DEADLINE_S)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
            raise self._error(f"did not exit within {DEADLINE_S:g} s") from None
        self.check()
        return status

    def _child(self) -> "subprocess.Popen[bytes]":
        assert self.process, "the daemon is not running"
        return self.process

    def _log_from(self, offset_bytes: int) -> str:
        with open(self.log_path, "rb") as log:
            log.seek(offset_bytes)
            return log.read().decode(errors="surrogateescape")

    def _error(self, what: str) -> DaemonError:
        return DaemonError(f"bandd {what}; its log ends:\n{self.run_log[-4000:]}")


def _config_bytes(config: Union[Settings, str, bytes]) -> bytes:
    if isinstance(config, bytes):
        return config
    if isinstance(config, str):
        return config.encode()
    lines = []
    for section, settings in config.items():
        lines += [f"[{section}]\n", *(f"{key} = {value}\n" for key, value in settings.items())]
    return "".join(lines).encode()
