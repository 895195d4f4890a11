"""Authenticated GETs of a disk, against a libmicrohttpd server that only says hello."""

import re
from typing import Iterator, NamedTuple

from support import Daemon

from .harness import PEERS_DIR, Plan, interleave, require, run, serving
from .report import Row, at_least


class Load(NamedTuple):
    requests: int
    per_s: float


def wrk(url: str, token: str, duration_s: int) -> Load:
    output = run("wrk", "--threads=1", "--connections=32", f"--duration={duration_s}s",
                 f"--header=Authorization: Bearer {token}", url).decode()
    require("Non-2xx" not in output and "Socket errors" not in output, f"wrk saw errors:\n{output}")
    return Load(int(re.findall(r"(\d+) requests in", output)[0]),
                float(re.findall(r"Requests/sec:\s*(\S+)", output)[0]))


def disk_url(daemon: Daemon) -> str:
    return daemon.url + daemon.create_disk(activate=True).path


def measure(plan: Plan) -> Iterator[Row]:
    with plan.daemon() as plain, plan.daemon(scheme="https") as secure, \
            serving(PEERS_DIR / "hello") as hello:
        assert hello.stdout
        hello_url = hello.stdout.readline().decode().strip()
        plain_url, secure_url = disk_url(plain), disk_url(secure)
        rates = interleave(plan.choose(7, 1), {
            "HTTP": lambda: wrk(plain_url, plain.token, 1).per_s,
            "HTTPS": lambda: wrk(secure_url, secure.token, 1).per_s,
            "hello": lambda: wrk(hello_url, plain.token, 1).per_s})
    for scheme, goal in (("HTTP", at_least(0.5)), ("HTTPS", None)):
        yield Row(f"GET of a disk, {scheme}", "requests/s", rates[scheme], "hello, HTTP",
                  rates["hello"], goal)
