"""The sizes that the manual promises, and linear growth on the way to them."""

import resource
from pathlib import Path

import pytest

from raw import SECTOR
from support import GIB, MIB, TIB, ioctl, pattern

# Few disk file systems allow a 64 TiB file, and syncing 1,000 new files is slow on all of them.
TMPFS = Path("/dev/shm")

# Ten times the work may take this many times the CPU; quadratic growth would take 100.
GROWTH_ALLOWED = 30
CLOCK_SLACK_S = 0.1


@pytest.fixture
def tmpfs_daemon(new_daemon):
    return new_daemon(parent_dir=TMPFS)


def every_other_sector(count):
    return [(2 * index * SECTOR, SECTOR) for index in reversed(range(count))]


def cpu_cost_s(daemon, work):
    before_s = daemon.cpu_time_s()
    work()
    return daemon.cpu_time_s() - before_s


def check_linear(small_s, large_s):
    assert large_s < GROWTH_ALLOWED * max(small_s, 0.01) + CLOCK_SLACK_S, (small_s, large_s)


def test_trim_of_65536_ranges(tmpfs_daemon):
    disk, data = tmpfs_daemon.create_disk(size=GIB), pattern(2 * SECTOR)
    places = (0, 256 * MIB, 512 * MIB - 2 * SECTOR)

    def trim(count):
        ranges = [{"offset": offset, "length": length}
                  for offset, length in every_other_sector(count)]
        assert disk.post("/trim", ranges=ranges).expect()["trimmed_bytes"] == count * SECTOR

    small_s = cpu_cost_s(tmpfs_daemon, lambda: trim(6554))
    for offset in places:
        disk.write(offset, data)
    check_linear(small_s, cpu_cost_s(tmpfs_daemon, lambda: trim(65536)))
    for offset in places:
        assert disk.read(offset, len(data)) == bytes(SECTOR) + data[SECTOR:]
    disk.ioctl(ioctl.dsm(ioctl.TRIM, every_other_sector(65536))).expect()


def test_map_of_a_fragmented_disk_grows_linearly(tmpfs_daemon):
    disk = tmpfs_daemon.create_disk(size=GIB, slab_size=SECTOR)
    with disk.nbd() as handle:
        for offset, _ in every_other_sector(10_000):
            handle.pwrite(b"x" * SECTOR, offset)

    def read_map(count):
        found = disk.extents(length=2 * count * SECTOR, limit=1_000_000)
        assert found == every_other_sector(count)[::-1]

    check_linear(cpu_cost_s(tmpfs_daemon, lambda: read_map(1000)),
                 cpu_cost_s(tmpfs_daemon, lambda: read_map(10_000)))


def test_map_of_a_64_tib_disk_by_pages(tmpfs_daemon):
    disk = tmpfs_daemon.create_disk(size="64TiB", activate=True)
    slab = disk.info()["slab_size"]
    disk.create_band(offset=63 * TIB, length=TIB)
    starts = [0, 2 * TIB - slab, 4 * TIB, 17 * TIB + GIB, 63 * TIB, 64 * TIB - slab]
    for start in starts:
        disk.write(start, pattern(SECTOR, start))
    found, offset = [], 0
    while offset is not None:
        page = disk.get("/allocation", offset=offset, limit=2).expect()
        found += [(extent["offset"], extent["length"]) for extent in page["extents"]]
        offset = page["next_offset"]
    assert found == [(start, slab) for start in starts]
    assert disk.read(starts[-1], SECTOR) == pattern(SECTOR, starts[-1])
    page = disk.get("/allocation", format="bitmap", offset=starts[-1]).expect()
    assert (page["bit_count"], page["bitmap"]) == (1, "AQAAAA==")


def test_1000_disks(new_daemon):
    # The usual soft limit on open files, which the daemon has to raise for itself.
    hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    daemon = new_daemon(parent_dir=TMPFS, wrapper=["prlimit", f"--nofile=1024:{hard_limit}"])

    def create(numbers):
        for number in numbers:
            daemon.create_disk(f"d{number}", MIB)

    small_s = cpu_cost_s(daemon, lambda: create(range(100)))
    check_linear(small_s, small_s + cpu_cost_s(daemon, lambda: create(range(100, 1000))))
    last = daemon.disk("d999")
    last.write(0, pattern(SECTOR))
    daemon.restart()
    assert daemon.disk("d999").read(0, SECTOR) == pattern(SECTOR)
    disks = daemon.api.get("/v1/disks").expect()["disks"]
    assert len(disks) == 1000 and {disk["state"] for disk in disks} == {"ready"}


def test_disk_limit_is_a_clear_refusal(new_daemon):
    daemon = new_daemon({"limits": {"disks": 2}})
    first, _ = daemon.create_disk(), daemon.create_disk()
    assert "limits" in daemon.api.post("/v1/disks", id="third", size=MIB).expect(409)["detail"]
    first.delete(confirm=first.id).expect(204)
    daemon.create_disk("third")
