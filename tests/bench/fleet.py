"""A fleet of real daemons around one etcd, and the listing of many synthetic hosts.

Alone: PYTHONPATH=tests BANDD_BUILD_DIR=build python3 -m bench.fleet [--quick]
"""

import argparse
import json
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Iterator

from support import BUILD_DIR, MIB, Daemon, wait_until
from support.commands import bandd
from support.etcd import Etcd
from support.pki import FleetAuthority

from .harness import POLL_S, Connection, Plan, require, run
from .report import Row, at_most, print_heading, print_row

DRIVES = 24
BANDS = 2  # on each drive, beside the global band
LEASE_S = 15  # the default


def settings(plan: Plan, etcd: Etcd, name: str, **more: object) -> dict[str, dict[str, object]]:
    return {"keys": {"recovery_public_key": plan.directory / "recovery.pub"},
            "fleet": {"etcd": etcd.urls[0], "name": name, "labels": "rack=r0,tier=gold",
                      "escrow": "required", **more}}


def size_bytes(value: Any) -> int:
    return len(json.dumps(value, separators=(",", ":")))


def count_locked(observer: Daemon, lock: str) -> int:
    """The live hosts that have published their band with that lock."""
    with Connection(observer) as connection:
        page = json.loads(connection.exchange(connection.encode("GET", "/v1/fleet?limit=1000")))
    return sum(band["read_lock"] == lock for host in page["hosts"] if host["state"] == "alive"
               for disk in host["disks"] for band in disk["bands"][1:])


def measure_real_hosts(plan: Plan, etcd: Etcd) -> Iterator[Row]:
    count = plan.choose(100, 5)
    authority = FleetAuthority(plan.directory)
    with ExitStack() as stack:
        observer = stack.enter_context(plan.daemon(config=settings(plan, etcd, "z", labels="a=b")))

        def converge(lock: str) -> None:
            wait_until(lambda: count_locked(observer, lock) == count, f"every band to be {lock}",
                       max_pause_s=POLL_S)

        hosts = []
        for name in (f"host{number:03}" for number in range(count)):
            config = {**settings(plan, etcd, name), **authority.host_settings(name)}
            host = stack.enter_context(Daemon(config, scheme="https", parent_dir=plan.directory))
            # Set up without TLS, then restarted with it.
            host.listen, host.config = "http://127.0.0.1:0", settings(plan, etcd, name)
            host.start().create_disk("d0", activate=True).create_band(label="db", length=MIB)
            host.stop()
            host.listen, host.config = "https://127.0.0.1:0", config
            hosts.append(host)

        start_s = time.perf_counter()
        for host in hosts:
            host.start(POLL_S)
        started_s = time.perf_counter()
        converge("unlocked")
        yield Row(f"Start {count} daemons in turn, until all are listed alive", "s",
                  time.perf_counter() - start_s)
        yield Row("Of that, after the last one listens", "ms",
                  (time.perf_counter() - started_s) * 1000)

        start_s = time.perf_counter()
        answer = json.loads(run(BUILD_DIR / "bandctl", "--url", hosts[0].url, *authority.options,
                                "--json", "--fleet", "tier=gold", "band", "lock", "d0", "db"))
        yield Row(f"Lock a band on {count} hosts with `bandctl --fleet`", "s",
                  time.perf_counter() - start_s)
        require(answer["done"] == count, "the lock missed some hosts")
        converge("locked")
        yield Row("The same, until the directory shows it", "s", time.perf_counter() - start_s)

        idle_s, before = plan.choose(LEASE_S + 1, 1), etcd.revision()
        time.sleep(idle_s)
        yield Row(f"etcd writes for each idle host in {idle_s} s", "writes",
                  (etcd.revision() - before) / count, goal=at_most(0))
        require(count_locked(observer, "locked") == count, "an idle host lost its lease")


def fill_model_host(model: Daemon, etcd: Etcd) -> tuple[Any, Any]:
    """Returns its host record and its disks, as etcd has them."""
    for number in range(DRIVES):
        disk = model.create_disk(f"bay{number:02}", "1TiB", activate=True)
        for band in range(BANDS):
            disk.create_band(label=f"tenant-{band}", length="400GiB")
    wait_until(lambda: not model.api.get("/v1/membership").json["escrow"]["pending_disks"])
    wait_until(lambda: [len(disk["bands"]) for disk in etcd.read("/big/disks/")["z"]["disks"]]
               == [BANDS + 1] * DRIVES)
    return etcd.read("/big/hosts/")["z"], etcd.read("/big/disks/")["z"]


def time_listing_ms(connection: Connection, query: str, expected: int) -> float:
    """Only the requests count, not this client's parsing."""
    total_ms, seen, after = 0.0, 0, ""
    while after is not None:
        start_s = time.perf_counter()
        body = connection.exchange(connection.encode("GET", f"/v1/fleet?{query}&after={after}"))
        total_ms += (time.perf_counter() - start_s) * 1000
        page = json.loads(body)
        require("warnings" not in page, "a synthetic record was not accepted")
        seen, after = seen + len(page["hosts"]), page["next"]
    require(seen == expected, f"{query} listed {seen} hosts, not {expected}")
    return total_ms


def measure_synthetic_hosts(plan: Plan, etcd: Etcd) -> Iterator[Row]:
    count = plan.choose(10_000, 200)
    with plan.daemon(config=settings(plan, etcd, "z", prefix="/big", labels="a=b")) as model:
        host, disks = fill_model_host(model, etcd)
        host.update(fingerprint="f" * 64, url="https://host00000.dc1.example.com:7443",
                    labels={"rack": "r00", "tier": "gold"})
        yield Row("Size of a host's record", "bytes", size_bytes(host))
        yield Row(f"Size of its {DRIVES} disks with {BANDS} bands each", "bytes", size_bytes(disks))
        yield Row("Size of one disk's escrowed keys", "bytes",
                  max(map(size_bytes, etcd.read("/big/escrow/").values())))

        text = json.dumps(disks, separators=(",", ":"))
        etcd.write({f"/big/disks/host{number:05}": text for number in range(count)}, batch=64)
        for folder in ("hosts", "alive"):
            etcd.write({f"/big/{folder}/host{number:05}": {**host, "labels": {
                "rack": f"r{number % 100:02}", "tier": "gold"}} for number in range(count)})
        with Connection(model) as connection:
            for work, query, expected in (
                    (f"List {count:,} hosts", "limit=1000&disks=false", count + 1),
                    ("List them with their disks and bands", "limit=1000", count + 1),
                    ("Select 1% of them by label, with disks", "label=rack=r07", count // 100)):
                yield Row(work, "ms", time_listing_ms(connection, query, expected))
            request = connection.encode("GET", "/v1/discovery/prometheus")
            yield Row("List them for Prometheus", "ms", connection.time_ms(request))


def measure(plan: Plan) -> Iterator[Row]:
    bandd("recovery-keygen", "--secret-key", plan.directory / "recovery.key",
          "--public-key", plan.directory / "recovery.pub")
    with Etcd() as etcd:
        yield from measure_real_hosts(plan, etcd)
        yield from measure_synthetic_hosts(plan, etcd)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="5 daemons and 200 records")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as directory:
        print_heading(Path(directory))
        for row in measure(Plan(Path(directory), quick)):
            print_row(row)


if __name__ == "__main__":
    main()
