"""Every change of an Opal drive happens wholly or not at all, wherever it is interrupted.

Each operation first runs undisturbed, which shows the daemon's fault points and the calls that
change the drive. Then it runs once for each way to interrupt it at one of those: a seeded sample
by default (BANDD_SEED chooses another), and all of them with BANDD_EXHAUSTIVE=1.
"""

import itertools
import os
import random
from pathlib import Path
from typing import NamedTuple

import pytest

from opal_bench import DATA, EXHAUSTIVE, LENGTH, START, as_new, start_bench
from support import MIB

SAMPLE_SIZE = 1
OTHER_START = 16 * MIB
serials = itertools.count()


class Operation:
    """`prepare` must work from either outcome of the last run. `state` is what `observe` gave."""

    keeps_data = True

    def __init__(self, bench):
        self.bench, self.disk = bench, bench.disk

    def prepare(self):
        if not self.disk.info()["activated"]:
            self.bench.activate()
        ids = [band["id"] for band in self.disk.bands()]
        if 1 not in ids:
            self.bench.add_band(label="data")
        self.bench.write(START, DATA)
        if 2 in ids:
            self.disk.delete("/bands/2", erase=False, confirm=self.disk.id).expect(200)

    def observe(self):
        """The API's view, with the keys that the drive really has for those bands."""
        drive, state = self.bench.sim.state(), {}
        state["admin_key"] = drive["authorities"]["Admin1"]["pin_hex"]
        for band in self.disk.bands():
            number = band["id"]
            state[number] = {name: band[name] for name in (
                "label", "offset", "length", "read_lock", "write_lock", "key_stored")}
            state[number]["key"] = drive["authorities"][f"User{number + 1}"]["pin_hex"]
            state[number]["media_key"] = drive["ranges"][number]["key_hex"]
        state["free_media_keys"] = [drive["ranges"][n]["key_hex"] for n in (1, 2) if n not in state]
        if 1 in state:
            state[1]["metadata"] = self.disk.get("/bands/1/metadata").expect().rstrip(b"\0")
        return state

    def with_band(self, state, **changes):
        return {**state, 1: {**state[1], **changes}}

    def prove(self, state, happened):
        """The band that the operation was about answers to its key and holds the right data."""
        if 1 in state:
            self.disk.post("/bands/1/unlock").expect(200)
            assert self.bench.has_data() == (self.keeps_data or not happened)


class Activate(Operation):
    def prepare(self):
        if self.disk.info()["activated"]:
            self.disk.post("/revert", confirm=self.disk.id).expect(200)
        self.bench.write(START, DATA)

    def observe(self):
        answer = self.disk.get("/bands")
        return {"owned": self.bench.sim.state()["owned"], "status": answer.status}

    def run(self):
        return self.disk.post("/activate")

    def is_whole(self, before, after):
        return after == {"owned": True, "status": 200}

    def prove(self, state, happened):
        if happened:
            self.disk.post("/bands/0/unlock").expect(200)
        assert self.bench.has_data()


class Create(Operation):
    def prepare(self):
        super().prepare()
        # An interrupted run may have left the free range's bits set, which would save a call.
        self.bench.sim.set_range(2, read_locked=False, write_locked=False)

    def run(self):
        return self.disk.post("/bands", offset=OTHER_START, length=MIB, label="new",
                              write_lock="locked")

    def is_whole(self, before, after):
        wanted = {"label": "new", "offset": OTHER_START, "length": MIB, "read_lock": "unlocked",
                  "write_lock": "locked", "key_stored": True}
        return wanted.items() <= after.get(2, {}).items() and after[1] == before[1]

    def prove(self, state, happened):
        if happened:
            self.disk.post("/bands/2/unlock").expect(200)
        assert self.bench.has_data() and self.bench.can_write(OTHER_START)


class Rekey(Operation):
    def run(self):
        return self.disk.post("/bands/1/rekey")

    def is_whole(self, before, after):
        return after == self.with_band(before, key=after[1]["key"])


class RekeyAdmin(Operation):
    def prepare(self):
        # Only the first rekey has to save the owner's key, so each case starts from a new owner.
        if EXHAUSTIVE and self.disk.info()["activated"]:
            self.disk.post("/revert", confirm=self.disk.id).expect(200)
        super().prepare()

    def run(self):
        return self.disk.post("/rekey-admin")

    def is_whole(self, before, after):
        return after == {**before, "admin_key": after["admin_key"]}


class Resize(Operation):
    def run(self):
        serial = next(serials)
        self.wanted = {"length": LENGTH + (serial + 1) * 4096, "label": f"size{serial}"}
        return self.disk.patch("/bands/1", self.wanted)

    def is_whole(self, before, after):
        return after == self.with_band(before, **self.wanted)


class Lock(Operation):
    """From always unlocked, which takes two calls: the lock bits and their enables."""

    def prepare(self):
        super().prepare()
        self.disk.post("/bands/1/unlock", persistent=True).expect(200)

    def run(self):
        return self.disk.post("/bands/1/lock")

    def is_whole(self, before, after):
        return after == self.with_band(before, read_lock="locked", write_lock="locked")


class WriteMetadata(Operation):
    def run(self):
        self.wanted = b"version %d " % next(serials) * 60
        return self.disk.put("/bands/1/metadata", self.wanted)

    def is_whole(self, before, after):
        return after == self.with_band(before, metadata=self.wanted)


class Erase(Operation):
    keeps_data = False

    def prepare(self):
        super().prepare()
        self.disk.put("/bands/1/metadata", b"notes").expect(204)
        self.disk.post("/bands/1/lock").expect(200)

    def run(self):
        return self.disk.post("/bands/1/erase", confirm=self.disk.id)

    def is_whole(self, before, after):
        keys = {name: after[1][name] for name in ("key", "media_key")}
        return all(before[1][name] != key for name, key in keys.items()) and (
            after == self.with_band(before, **keys, metadata=b"", read_lock="always_unlocked",
                                    write_lock="always_unlocked"))


class Delete(Operation):
    erases = True

    def prepare(self):
        super().prepare()
        # Only a band that has metadata passes the steps that wipe it.
        self.disk.put("/bands/1/metadata", b"notes").expect(204)

    def run(self):
        return self.disk.delete("/bands/1", erase=self.erases, confirm=self.disk.id)

    def is_whole(self, before, after):
        erased = before[1]["media_key"] not in after["free_media_keys"]
        return 1 not in after and erased == self.erases and after[0] == before[0]


class DeleteKeepingKey(Delete):
    erases = False


class Revert(Operation):
    """With a locked band, which is opened for reading while the evidence is sampled."""

    keeps_data = False

    def prepare(self):
        super().prepare()
        self.disk.post("/bands/1/lock").expect(200)

    def observe(self):
        return super().observe() if self.bench.sim.state()["owned"] else {}

    def run(self):
        return self.disk.post("/revert", confirm=self.disk.id)

    def is_whole(self, before, after):
        return not after and not self.bench.has_data()


class Fault(NamedTuple):
    action: str
    point: str  # a fault point, or a call to the drive as "method target"
    occurrence: int

    @property
    def layer(self):
        return "provider" if self.point.startswith("opal.") or " " in self.point else "dispatcher"


def discover(operation):
    bench = operation.bench
    operation.prepare()
    before = operation.observe()
    bench.daemon.faults.clear()
    bench.sim.reset_counters()
    assert operation.run().status < 300
    passes, calls = bench.daemon.faults.passes(), [" ".join(call) for call in bench.changes()]
    after = operation.observe()
    assert after != before and operation.is_whole(before, after)
    operation.prove(after, True)

    faults = []
    for name, occurrence in passes:
        failures = ["eio"] if name.startswith("opal.") else ["eio", "enospc"]
        faults += [Fault(action, name, occurrence) for action in ("kill", *failures)]
    for index, call in enumerate(calls):
        tears = "DataStore" in call
        actions = ["cut-after", "torn-write"] if tears else ["cut-before", "cut-after"]
        faults += [Fault(action, call, calls[:index + 1].count(call)) for action in actions]
    return faults


def interrupt(operation, fault, rng):
    """Returns the status of the answer, or None if the daemon died."""
    bench = operation.bench
    if " " in fault.point:
        method, target = fault.point.split()
        bench.sim.set_fault(fault.action, method=method, target=target, nth=fault.occurrence)
        status = operation.run().status
        assert bench.sim.state()["faults"][0]["fired"]
        bench.sim.clear_faults()
        bench.drive.wait_live()
        if fault.action == "torn-write":  # the power went too
            bench.restart(kill=True)
        return status
    bench.daemon.faults.arm(fault.point, fault.action, fault.occurrence)
    if fault.action != "kill":
        status = operation.run().status
        assert not bench.daemon.faults.armed
        return status
    with pytest.raises(ConnectionError):
        operation.run()
    bench.daemon.expect_killed()
    if rng.random() < 0.5:
        bench.drive.power_cycle()
    bench.restart()
    return None


def check(operation, fault, rng):
    bench = operation.bench
    operation.prepare()
    before = operation.observe()
    bench.sim.reset_counters()
    status = interrupt(operation, fault, rng)
    # Like any change, a dry run first settles the keys of an earlier one.
    settled = bench.disk.post("/rekey-admin?dry_run=true")
    assert settled.status < 500, settled
    after = operation.observe()
    happened = after != before
    print(f"{fault}: status {status}, {'happened' if happened else 'did not happen'}", flush=True)
    assert not happened or operation.is_whole(before, after), (before, after, settled)
    assert happened or status is None or status >= 500
    operation.prove(after, happened)
    assert bench.failed_logins() <= 1
    assert not any(authority["tries"] for authority in bench.sim.state()["authorities"].values())
    assert "opal-boot-pin: 32" not in Path("/proc/keys").read_text()
    if bench.sim.state()["activated"] and not bench.table_is_at_rest():  # any change mends it
        bench.disk.post("/bands/0/unlock", persistent=True).expect(200)
        assert bench.table_is_at_rest()


@pytest.fixture(scope="module")
def bench(new_module_daemon, shared_opal_drive):
    bench = start_bench(new_module_daemon, as_new(shared_opal_drive))
    yield bench
    bench.daemon.stop()


KINDS = [Create, Rekey, Resize, Erase, Delete, Lock, RekeyAdmin, WriteMetadata, Activate]


# The software provider's tests pass the dispatcher's points too, so the sample leaves those out.
@pytest.mark.timeout(7200)
@pytest.mark.parametrize("kind", KINDS + [DeleteKeepingKey, Revert] if EXHAUSTIVE else KINDS)
@pytest.mark.parametrize("layer", ["provider", "dispatcher"] if EXHAUSTIVE else ["provider"])
def test_an_interrupted_change_happens_wholly_or_not_at_all(bench, layer, kind):
    rng = random.Random(f"{os.environ.get('BANDD_SEED', '1')} {kind.__name__}")
    bench.sim.clear_faults()  # whatever a failed test left
    bench.drive.wait_live()
    if not bench.daemon.running:
        bench.restart()
    operation = kind(bench)
    faults = [fault for fault in discover(operation) if fault.layer == layer]
    assert faults
    for fault in faults if EXHAUSTIVE else rng.sample(faults, SAMPLE_SIZE):
        check(operation, fault, rng)
