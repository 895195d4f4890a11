"""Saves a simulated Opal drive with its state directory, for every later release to open.

Run it once for each new format, after `./dev build faults`:

    PYTHONPATH=tests/vm /usr/bin/python3 -m rig run --writable tests/releases -- \\
        env PYTHONPATH=tests:tests/vm BANDD_BUILD_DIR=build/faults \\
        /usr/bin/python3 tests/releases/make_opal_fixture.py tests/releases/opal-N.tar.xz

The keys inside protect nothing but the fixture. Never replace a released one. Name the new one in
tests/vm/test_opal_releases.py.
"""

import hashlib
import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from conformance.targets import DISK_ID
from opal_bench import DATA, KEY, LENGTH, Bench
from opalsim.config import Config
from opalsim.guest import attached
from rig import in_guest
from rig.inside import sh
from support import MIB, Daemon

DRIVE = Config(serial="RELEASE", size_bytes=16 * MIB, ranges=4)
PASSWORD = "another tool's password"
METADATA = "some metadata"


def fill(bench: Bench) -> dict[str, Any]:
    """Uses every field of the table, and returns what a reader must find."""
    disk = bench.disk
    bench.sim.preset("sedutil", PASSWORD, scheme="raw", ranges=[(2 * MIB // 512, LENGTH // 512)])
    for start_bytes in (0, 2 * MIB):
        bench.write(start_bytes, DATA)
    disk.post("/activate", adopt=True, scheme="raw", key=PASSWORD).expect(200)
    disk.patch("/bands/1", label="adopted").expect(200)
    disk.post("/rekey-admin").expect(200)
    bench.add_band(4 * MIB, label="stored")
    bench.add_band(6 * MIB, label="held", key=KEY)
    bench.add_band(8 * MIB, label="locked")
    disk.put("/bands/stored/metadata", METADATA.encode()).expect(204)
    disk.post("/bands/locked/lock").expect(200)
    bench.power_cycle()
    return {"bands": disk.bands(), "held_key": KEY, "metadata": METADATA, "data_bytes": len(DATA),
            "sha256": hashlib.sha256(DATA).hexdigest()}


def interrupt_a_rekey(bench: Bench) -> None:
    """Leaves an intent with a sealed key on the drive, and a pending key in the database."""
    bench.daemon.faults.arm("opal.set_key", "kill")
    with suppress(ConnectionError):
        bench.disk.post("/bands/locked/rekey")
    bench.daemon.expect_killed()


def make(archive: Path) -> None:
    with Daemon(disks={DISK_ID: f"serial:{DRIVE.serial}"}) as daemon:
        top = daemon.directory
        with attached(top / "drive", DRIVE) as drive:
            bench = Bench(daemon.start(), drive)
            (top / "expected.json").write_text(json.dumps(fill(bench), indent=1))
            interrupt_a_rekey(bench)
        sh("tar", "--sparse", "--owner=0", "--group=0", "--numeric-owner", "--exclude=*.sock",
           "-C", top, "-cJf", archive.resolve(), "state", "drive", "expected.json")


if __name__ == "__main__":
    if len(sys.argv) != 2 or not in_guest():
        sys.exit(__doc__)
    make(Path(sys.argv[1]))
