"""Saves what this build stores, for every later release to open. Run it once for each new format:

    PYTHONPATH=tests /usr/bin/python3 tests/releases/make_fixture.py tests/releases/format-N.tar.xz

The keys and tokens inside protect nothing but the fixture. Never replace a released one.
"""

import hashlib
import json
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from support import KIB, MIB, Daemon, Disk, pattern
from support.commands import bandd

HELD_KEY = "a key that a caller holds"
DATA_BYTES = 4 * KIB


def fill(disk: Disk) -> dict[str, Any]:
    """Gives the disk a band in each state, and returns what a reader must find."""
    disk.create_band(label="stored", offset=MIB, length=MIB)
    disk.create_band(label="held", offset=2 * MIB, length=MIB, key=HELD_KEY)
    disk.create_band(label="locked", offset=3 * MIB, length=MIB)
    disk.create_band(label="erased", offset=4 * MIB, length=MIB)
    disk.create_band(label="manual", offset=5 * MIB, length=MIB, auto_unlock=False)
    disk.post("/bands/erased/erase", confirm=disk.id).expect(200)
    disk.post("/bands/stored/rekey").expect(200)
    disk.put("/bands/stored/metadata", b"some metadata").expect(204)
    digests = {}
    for index in range(6):
        data = pattern(DATA_BYTES + index)[index:]
        disk.write(index * MIB, data)
        digests[index * MIB] = hashlib.sha256(data).hexdigest()
    disk.post("/bands/locked/lock").expect(200)
    return {"id": disk.id, "data_bytes": DATA_BYTES, "sha256": digests}


def make(archive: Path) -> None:
    with Daemon() as daemon:
        top = daemon.directory
        bandd("recovery-keygen", "--secret-key", top / "recovery.key",
              "--public-key", top / "recovery.pub")
        daemon.config = {"keys": {"recovery_public_key": top / "recovery.pub"}}
        daemon.start()
        disks = [fill(daemon.create_disk(f"d{sector}", 8 * MIB, True, sector_size=sector))
                 for sector in (512, 4096)]
        token = daemon.api.post("/v1/tokens", name="viewer", role="viewer").expect(201)["token"]
        daemon.restart()
        for disk in disks:
            disk["bands"] = daemon.disk(disk["id"]).bands()
        (top / "backup.json").write_text(daemon.api.get("/v1/backup").text)
        (top / "expected.json").write_text(json.dumps(
            {"disks": disks, "held_key": HELD_KEY, "viewer_token": token}, indent=1))
        daemon.stop()
        shutil.rmtree(daemon.state_dir / "nbd")
        subprocess.run(["tar", "--sparse", "--owner=0", "--group=0", "--numeric-owner", "-cJf",
                        archive.resolve(), "state", "backup.json", "recovery.key", "expected.json"],
                       cwd=top, check=True)


if __name__ == "__main__":
    make(Path(sys.argv[1]))
