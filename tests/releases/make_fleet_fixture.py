"""Saves what this build keeps in etcd, for later releases to read. Run it once for each format:

    PYTHONPATH=tests /usr/bin/python3 tests/releases/make_fleet_fixture.py fleet-N.tar.xz

The keys and tokens inside protect nothing but the fixture. Never replace a released one.
"""

import base64
import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path

from support import KIB, MIB, Daemon, Disk, pattern, wait_until
from support.commands import bandd
from support.etcd import Etcd

SETTINGS = {"name": "old", "labels": "rack=r1, tier=gold", "escrow": "required",
            "advertise_url": "https://old.example:7443"}
HELD_KEY = "a key that a caller holds"
DATA_BYTES = 4 * KIB


def fill(disk: Disk) -> dict[int, str]:
    """Gives the disk a band in each state, and returns the digest of the data at each offset."""
    disk.create_band(label="rekeyed", offset=MIB, length=MIB)
    disk.create_band(label="held", offset=2 * MIB, length=MIB, key=HELD_KEY)
    disk.create_band(label="locked", offset=3 * MIB, length=MIB)
    disk.post("/bands/rekeyed/rekey").expect(200)
    digests = {}
    for index in range(4):
        data = pattern(DATA_BYTES, seed=index)
        disk.write(index * MIB, data)
        digests[index * MIB] = hashlib.sha256(data).hexdigest()
    disk.post("/bands/locked/lock").expect(200)
    return digests


def dump(etcd: Etcd) -> dict[str, str]:
    """Every key with its value, byte for byte."""
    entries = etcd.call("kv/range", {"key": "AA==", "range_end": "AA=="})["kvs"]
    return {base64.b64decode(entry["key"]).decode(): base64.b64decode(entry["value"]).decode()
            for entry in entries}


def make(archive: Path) -> None:
    with Etcd() as etcd, Daemon(scheme="https") as daemon:
        top = daemon.directory
        bandd("recovery-keygen", "--secret-key", top / "recovery.key",
              "--public-key", top / "recovery.pub")
        daemon.config = {"keys": {"recovery_public_key": top / "recovery.pub"},
                         "fleet": {"etcd": etcd.urls[0], **SETTINGS}}
        api = daemon.start().api
        digests = fill(daemon.create_disk("d0", 4 * MIB, activate=True))
        wait_until(lambda: '"read_lock":"locked"' in api.get("/v1/fleet").text, "the record")
        wait_until(lambda: not api.get("/v1/membership").json["escrow"]["pending_disks"], "escrow")
        (top / "etcd.json").write_text(json.dumps(dump(etcd), indent=1))
        (top / "expected.json").write_text(json.dumps(
            {"settings": SETTINGS, "host": api.get("/v1/fleet").json["hosts"][0],
             "held_key": HELD_KEY, "data_bytes": DATA_BYTES, "sha256": digests}, indent=1))
        daemon.stop()
        shutil.rmtree(daemon.state_dir / "nbd")
        subprocess.run(["tar", "--sparse", "--owner=0", "--group=0", "--numeric-owner",
                        "--exclude=tls.*", "-cJf", archive.resolve(), "state", "etcd.json",
                        "recovery.key", "recovery.pub", "expected.json"], cwd=top, check=True)


if __name__ == "__main__":
    make(Path(sys.argv[1]))
