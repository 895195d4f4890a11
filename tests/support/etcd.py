"""A real etcd cluster on loopback, and direct access to its keys."""

import base64
import http.client
import json
import shutil
import socket
import ssl
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Mapping, Optional, Sequence

from .util import DEADLINE_S, wait_until

MAX_OPERATIONS = 128  # in one transaction


def free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server(("127.0.0.1", 0)))
                   for _ in range(count)]
        ports = [each.getsockname()[1] for each in sockets]
    return ports


def _encode(text: str) -> str:
    return base64.b64encode(text.encode()).decode()


def _folder(prefix: str) -> dict[str, str]:
    return {"key": _encode(prefix), "range_end": _encode(prefix[:-1] + chr(ord(prefix[-1]) + 1))}


class Etcd:
    """With `tls`, which is this client's context, `options` must give etcd its certificate."""

    def __init__(self, size: int = 1, options: Sequence[object] = (),
                 tls: Optional[ssl.SSLContext] = None) -> None:
        assert shutil.which("etcd"), "etcd is not on PATH: install the package etcd-server"
        self.directory = Path(tempfile.mkdtemp(prefix="bandd-etcd-"))
        self.options = [str(option) for option in options]
        self.tls = tls
        self.token: Optional[str] = None
        ports = free_ports(2 * size)
        self.ports, self._peer_ports = ports[:size], ports[size:]
        self.urls = [f"{'https' if tls else 'http'}://127.0.0.1:{port}" for port in self.ports]
        self.processes: dict[int, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> "Etcd":
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill()
        shutil.rmtree(self.directory)

    def start(self) -> None:
        """Starts the members that are not running, and waits until all serve."""
        for member in set(range(len(self.ports))) - set(self.processes):
            with open(self.directory / f"{member}.log", "ab") as log:
                self.processes[member] = subprocess.Popen(self._command(member), stdout=log,
                                                          stderr=log, env={"LC_ALL": "C"})
        for member in self.processes:
            wait_until(lambda: self._serves(member), "etcd to serve")

    def kill(self, *members: int) -> None:
        """By default all."""
        for member in members or list(self.processes):
            self.processes[member].kill()
            self.processes.pop(member).wait()

    def wipe(self) -> None:
        """Replaces the cluster with an empty one at the same addresses."""
        self.kill()
        for member in range(len(self.ports)):
            shutil.rmtree(self.directory / str(member))
        self.start()

    def call(self, method: str, request: Any, member: Optional[int] = None) -> Any:
        port = self.ports[min(self.processes) if member is None else member]
        connection = (
            http.client.HTTPSConnection("127.0.0.1", port, timeout=DEADLINE_S, context=self.tls)
            if self.tls else http.client.HTTPConnection("127.0.0.1", port, timeout=DEADLINE_S))
        try:
            connection.request("POST", f"/v3/{method}", json.dumps(request),
                               {"Authorization": self.token} if self.token else {})
            answer = connection.getresponse()
            body = answer.read()
        finally:
            connection.close()
        if answer.status != 200:
            raise OSError(f"etcd answered {answer.status}: {body!r}")
        return json.loads(body)

    def read(self, prefix: str) -> dict[str, Any]:
        """The JSON values of the keys that start so, by the rest of the key."""
        return {base64.b64decode(entry["key"]).decode()[len(prefix):]:
                json.loads(base64.b64decode(entry["value"]))
                for entry in self.call("kv/range", _folder(prefix)).get("kvs", [])}

    def write(self, values: Mapping[str, Any], batch: int = MAX_OPERATIONS) -> None:
        """Text is stored as it is, anything else as JSON."""
        puts = [{"request_put": {"key": _encode(key), "value": _encode(
            value if isinstance(value, str) else json.dumps(value, separators=(",", ":")))}}
            for key, value in values.items()]
        for start in range(0, len(puts), batch):
            self.call("kv/txn", {"success": puts[start:start + batch]})

    def status(self, member: Optional[int] = None) -> Any:
        return self.call("maintenance/status", {}, member)

    def revision(self) -> int:
        """Rises with each write."""
        return int(self.call("kv/range", {"key": _encode("-")})["header"]["revision"])

    def revisions(self, prefix: str) -> list[str]:
        """When each key in that folder was last written."""
        entries = self.call("kv/range", _folder(f"{prefix}/"))["kvs"]
        return [entry["mod_revision"] for entry in entries]

    def leader(self) -> int:
        statuses = {member: self.status(member) for member in self.processes}
        return next(member for member, status in statuses.items()
                    if status["leader"] == status["header"]["member_id"])

    def _serves(self, member: int) -> bool:
        log = self.directory / f"{member}.log"
        assert self.processes[member].poll() is None, log.read_text()[-2000:]
        try:
            return bool(self.call("kv/range", {"key": _encode("-")}, member))
        except OSError:
            return False

    def _command(self, member: int) -> list[str]:
        peers = [f"http://127.0.0.1:{port}" for port in self._peer_ports]
        return [str(shutil.which("etcd")), "--name", str(member),
                "--data-dir", str(self.directory / str(member)),
                "--listen-client-urls", self.urls[member],
                "--advertise-client-urls", self.urls[member],
                "--listen-peer-urls", peers[member], "--initial-advertise-peer-urls", peers[member],
                "--initial-cluster", ",".join(f"{i}={url}" for i, url in enumerate(peers)),
                *self.options]
