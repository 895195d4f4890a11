"""Locks, rekeys and everything else racing I/O, in the ThreadSanitizer build."""

import errno
import platform
import time
from concurrent.futures import ThreadPoolExecutor

import nbd

from support import CHECKOUT, KIB, MIB, pattern

SECONDS = 8


def transfer(disk, offset, size_bytes, until):
    """Writes and reads back its own bytes; returns how often that worked, and met a lock."""
    worked = refused = 0
    with disk.nbd() as handle:
        while until():
            data = pattern(size_bytes)[worked % 7:].ljust(size_bytes)
            try:
                handle.pwrite(data, offset)
                assert handle.pread(size_bytes, offset) == data
                worked += 1
            except nbd.Error as error:
                assert error.errnum == errno.EPERM
                refused += 1
    return worked, refused


def change_bands(disk, until):
    while until():
        for verb in ("lock", "rekey", "unlock", "rekey"):
            disk.post(f"/bands/db/{verb}").expect(200)


def use_the_rest(daemon, disk, until):
    while until():
        other = daemon.create_disk(activate=True)
        job = other.using(other.api.with_headers({"Prefer": "respond-async"}))
        job.post("/trim", entire=True, confirm=other.id).expect(202)
        disk.post("/trim", ranges=[{"offset": 32 * MIB, "length": MIB}]).expect(200)
        for path in ("/metrics", "/v1/disks", "/v1/jobs", "/v1/audit",
                     f"/v1/disks/{disk.id}/allocation"):
            assert daemon.api.get(path).status == 200
        daemon.client("viewer").get("/v1/whoami").expect(200)
        other.delete(confirm=other.id).expect(204)


def test_no_data_race_and_no_wrong_byte(new_daemon):
    # gcc 12's ThreadSanitizer cannot start under the address randomisation of newer kernels.
    daemon = new_daemon(binary=CHECKOUT / "build/tsan/bandd",
                        wrapper=["setarch", platform.machine(), "-R"])
    disk = daemon.create_disk(activate=True)
    disk.create_band(label="db", offset=MIB, length=8 * MIB)
    deadline = time.monotonic() + SECONDS

    def until():
        return time.monotonic() < deadline

    # Two share a sector, one crosses into the band, and one is large enough to be split.
    places = [(2 * MIB, 1000), (2 * MIB + 1000, 1000), (MIB - 6 * KIB, 12 * KIB), (4 * MIB, MIB)]
    with ThreadPoolExecutor(8) as pool:
        transfers = [pool.submit(transfer, disk, *place, until) for place in places]
        others = [pool.submit(change_bands, disk, until),
                  pool.submit(use_the_rest, daemon, disk, until)]
        counts = [each.result() for each in transfers]
        for each in others:
            each.result()
    assert sum(worked for worked, _ in counts) > 0 and sum(refused for _, refused in counts) > 0
