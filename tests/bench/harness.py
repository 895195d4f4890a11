"""What the sections share: taking turns, timing, and running bandd and its peers."""

import json
import os
import socket
import statistics
import subprocess
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable, Iterator, Mapping
from urllib.parse import urlsplit

from support import BUILD_DIR, KIB, Daemon, Disk, pattern

PEERS_DIR = BUILD_DIR / "tests/bench"
TMPFS = Path("/dev/shm")
BLOCK_BYTES = 4 * KIB
POLL_S = 0.002  # between looks at something that is being timed


class BenchError(Exception):
    """A contender failed or did the wrong work, so its time would mean nothing."""


@dataclass(frozen=True)
class Plan:
    directory: Path  # scratch space, removed after the section
    quick: bool

    def choose(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def daemon(self, **options: Any) -> Daemon:
        """A started daemon, for a `with` block."""
        options.setdefault("parent_dir", self.directory)
        daemon = Daemon(**options)
        try:
            return daemon.start()
        except BaseException:
            daemon.close()
            raise


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise BenchError(complaint)


def interleave(rounds: int, contenders: Mapping[str, Callable[[], float]]) -> dict[str, float]:
    """Each contender's median. They take turns, and each round starts with the next of them."""
    names = list(contenders)
    samples: dict[str, list[float]] = {name: [] for name in names}
    for number in range(rounds):
        first = number % len(names)
        for name in names[first:] + names[:first]:
            samples[name].append(contenders[name]())
    return {name: statistics.median(values) for name, values in samples.items()}


def time_ms(action: Callable[[], object]) -> float:
    start_s = time.perf_counter()
    action()
    return (time.perf_counter() - start_s) * 1000


def run(*command: object) -> bytes:
    """Returns the standard output."""
    result = subprocess.run([str(word) for word in command], capture_output=True)
    require(result.returncode == 0, f"{command[0]} failed: {result.stderr.decode()}")
    return result.stdout


@contextmanager
def serving(*command: object) -> Iterator["subprocess.Popen[bytes]"]:
    with subprocess.Popen([str(word) for word in command], stdin=subprocess.DEVNULL,
                          stdout=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.terminate()


def sync_file(path: Path) -> None:
    with open(path, "rb") as file:
        os.fsync(file.fileno())


def scatter(disk: Disk, count: int) -> None:
    """Writes and flushes `count` blocks, spread evenly, so that each is an extent."""
    info = disk.info()
    stride_bytes = info["size"] // count // info["slab_size"] * info["slab_size"]
    block = pattern(BLOCK_BYTES)
    with disk.nbd() as handle:
        for number in range(count):
            handle.pwrite(block, number * stride_bytes)
        handle.flush()


class Connection:
    """Plain HTTP, kept alive. http.client would take longer over a request than bandd does."""

    def __init__(self, daemon: Daemon) -> None:
        address = urlsplit(daemon.url)
        self._headers = f"Host: {address.netloc}\r\nAuthorization: Bearer {daemon.token}\r\n"
        self._socket = socket.create_connection((address.hostname, address.port or 0))
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._input = self._socket.makefile("rb")

    def __enter__(self) -> "Connection":
        return self

    def __exit__(self, *exception: object) -> None:
        self._input.close()
        self._socket.close()

    def encode(self, method: str, path: str, body: object = b"") -> bytes:
        """Sends bytes as they are, and any other body as JSON."""
        sent = body if isinstance(body, bytes) else json.dumps(body, separators=(",", ":")).encode()
        return (f"{method} {path} HTTP/1.1\r\n{self._headers}"
                f"Content-Length: {len(sent)}\r\n\r\n").encode() + sent

    def exchange(self, request: bytes) -> bytes:
        """Returns the body of the answer, which must be a 200."""
        self._socket.sendall(request)
        status = self._input.readline()
        length_bytes = 0
        while line := self._input.readline().strip():
            if line.startswith(b"Content-Length:"):
                length_bytes = int(line.split()[1])
        body = self._input.read(length_bytes)
        if not status.startswith(b"HTTP/1.1 200"):
            raise BenchError(f"{request.splitlines()[0]!r} got {status!r} {body!r}")
        return body

    def time_ms(self, request: bytes) -> float:
        return time_ms(lambda: self.exchange(request))
