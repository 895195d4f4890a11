"""Local disks go on without etcd, and everything converges when it is back."""

import re
import signal
import time

from support import MIB, pattern, unchanged, wait_until
from support.etcd import Etcd


def metric(daemon, name):
    return float(re.search(rf"^{name} (\S+)$", daemon.api.get("/metrics").text, re.M)[1])


def published_labels(daemon, name):
    response = daemon.api.get("/v1/fleet")
    return [band["label"] for host in response.json.get("hosts", []) if host["name"] == name
            for disk in host["disks"] for band in disk["bands"][1:]]


def work_without_new_keys(disk):
    disk.write(0, pattern(MIB))
    disk.post("/bands/first/lock").expect()
    disk.post("/bands/first/unlock").expect()
    assert disk.read(0, MIB) == pattern(MIB)
    disk.post("/trim", ranges=[{"offset": 0, "length": MIB}]).expect()
    assert disk.extents() == []


def test_three_members_lose_one_then_all_and_come_back(fleet_around):
    with Etcd(3) as etcd:
        fleet = fleet_around(etcd)
        strict = fleet.host("strict", escrow="required", lease_ttl=4)
        lax = fleet.host("lax", escrow="async", lease_ttl=4)
        disks = strict_disk, lax_disk = [each.create_disk("d0", activate=True)
                                         for each in (strict, lax)]
        for disk in disks:
            disk.create_band(label="first", length=MIB)

        etcd.kill(etcd.leader())
        wait_until(lambda: fleet.states(strict), "a new leader")
        for disk in disks:
            wait_until(lambda: disk.post("/bands", label="second", length=MIB).status == 201)
        wait_until(lambda: published_labels(lax, "strict") == ["first", "second"])

        etcd.kill()
        for disk in disks:
            work_without_new_keys(disk)
        with unchanged(strict_disk):
            for path, fields in (("/bands", {"length": MIB}), ("/bands/first/rekey", {}),
                                 ("/bands/first/erase", {"confirm": "d0"})):
                response = strict_disk.post(path, fields)
                response.refused("fleet_unavailable", "escrow", status=503)
                assert response.headers["Retry-After"]
        strict.api.post("/v1/disks", id="d1", size=MIB).refused("fleet_unavailable")
        assert len(strict.api.get("/v1/disks").expect()["disks"]) == 1
        strict_disk.create_band(label="held", length=MIB, key="nothing to escrow")
        lax_disk.create_band(label="third", length=MIB)
        lax_disk.post("/bands/first/erase", confirm="d0").expect()
        lax.api.get("/v1/fleet").refused("fleet_unavailable", status=503)
        wait_until(lambda: metric(lax, "bandd_escrow_lag_seconds") > 1)
        wait_until(lambda: metric(lax, "bandd_fleet_joined") == 0)

        etcd.start()
        fleet.wait_for_states(lax, lax="alive", strict="alive")
        wait_until(lambda: published_labels(strict, "lax") == ["first", "second", "third"])
        wait_until(lambda: published_labels(lax, "strict") == ["first", "second", "held"])
        fleet.escrowed(strict)
        copies = {name.split("/")[1]: {key for key in keys if key[0] > 0}
                  for name, keys in fleet.escrowed(lax).items()}
        assert copies[fleet.membership(lax)["id"]] == {(1, 2), (2, 1), (3, 1)}
        assert {slot for slot, _ in copies[fleet.membership(strict)["id"]]} == {1, 2}
        assert len(copies) == 2 and metric(lax, "bandd_escrow_lag_seconds") == 0
        strict_disk.post("/bands/first/rekey").expect()


def test_an_etcd_that_hangs_and_then_comes_back_empty(fleet_around):
    with Etcd() as etcd:
        fleet = fleet_around(etcd)
        a = fleet.host("a", escrow="required", lease_ttl=4)
        disk = a.create_disk(activate=True)
        disk.create_band(label="first", length=MIB)
        before = fleet.escrowed(a)

        etcd.processes[0].send_signal(signal.SIGSTOP)
        disk.post("/bands", length=MIB).refused("fleet_unavailable")

        def fastest_s(action):
            """The best of several, which a busy machine does not spoil."""
            starts = [(time.monotonic(), action(), time.monotonic()) for _ in range(3)]
            return min(end - start for start, _, end in starts)

        # A call to this etcd takes at least 2.5 s to fail.
        assert fastest_s(lambda: disk.post("/bands", length=MIB).refused("fleet_unavailable")) < 2
        assert fastest_s(lambda: work_without_new_keys(disk)) < 2

        etcd.wipe()
        fleet.wait_for_states(a, a="alive")
        wait_until(lambda: fleet.escrowed(a) == before, "the keys to be escrowed again")
