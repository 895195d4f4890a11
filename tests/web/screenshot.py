"""Retakes docs/dashboard.png. Its name keeps it out of test runs:

    /usr/bin/python3 -m pytest tests/web/screenshot.py
"""

import random

from support import CHECKOUT, GIB, KIB, MIB

SLAB_BYTES = 16 * MIB
BANDS = (("postgres", 4, 72), ("wal", 76, 28), ("backups", 112, 64), ("tenant-a", 184, 44))


def density(band, place, chance):
    """How likely a slab is to be in use, at that fraction of its band."""
    return {"postgres": 1.25 - 1.3 * place + chance.uniform(-0.2, 0.2),
            "wal": 1 if 0.2 < place < 0.55 else 0.06,
            "backups": 1 if place < 0.7 and place % 0.25 < 0.21 else 0,
            "tenant-a": 0.45 if place % 0.34 < 0.2 else 0.03}[band]


def build_disk(daemon):
    """One sector allocates a whole slab, so large slabs make a full disk of little data."""
    disk = daemon.create_disk("data0", 256 * GIB, activate=True, slab_size=SLAB_BYTES)
    chance = random.Random(1)
    for label, offset_gib, length_gib in BANDS:
        key = {"key": "a key that the tenant holds"} if label == "tenant-a" else {}
        band = disk.create_band(label=label, offset=offset_gib * GIB, length=length_gib * GIB,
                                **key)
        with disk.nbd() as handle:
            for at in range(0, band["length"], SLAB_BYTES):
                if chance.random() < density(label, at / band["length"], chance):
                    handle.pwrite(b"x" * 4 * KIB, band["offset"] + at)
    disk.post("/bands/backups/lock", write=True).expect()
    disk.post("/bands/tenant-a/lock", key="a key that the tenant holds").expect()
    return disk


def test_take_screenshot(page, daemon):
    build_disk(daemon)
    page.resize(1280, 804)
    page.open(daemon, "/disks/data0")
    page.see("allocated in 256 GiB")
    page.screenshot(CHECKOUT / "docs" / "dashboard.png")
