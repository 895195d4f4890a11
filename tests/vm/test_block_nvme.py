"""What QEMU's NVMe drive cannot show, on the simulated one: allocation maps and hangs."""

import pytest

from block_devices import qemu_drives, read, wait_for_state, write
from opalsim.config import Config
from opalsim.guest import attached
from support import KIB, MIB, pattern, wait_until

SLAB_BYTES = 32 * KIB
CONFIG = Config(serial="THIN", opal=False, size_bytes=1 << 40, block_bytes=4096,
                allocation_blocks=8, lba_status_page=2)
PROBE = [{"offset": MIB, "length": SLAB_BYTES}]


@pytest.fixture(scope="module")
def shared_drive(tmp_path_factory):
    with attached(tmp_path_factory.mktemp("drive"), CONFIG) as drive:
        yield drive


@pytest.fixture
def drive(shared_drive):
    yield shared_drive
    shared_drive.sim.factory_reset()


def test_map_is_gathered_from_many_replies(drive, new_daemon):
    disk = new_daemon(disks={"d": drive.path}).disk("d")
    starts = [0, 2 * SLAB_BYTES, MIB, 5 * MIB, 1 << 39, CONFIG.size_bytes - SLAB_BYTES]
    for start in starts:
        write(drive.path, start + 4096, pattern(4096))
    assert disk.info()["slab_size"] == SLAB_BYTES
    assert disk.get("/allocation").expect()["source"] == "nvme_get_lba_status"
    assert disk.extents() == [(start, SLAB_BYTES) for start in starts]
    assert disk.extents(offset=MIB + 8192, length=4096) == [(MIB, SLAB_BYTES)]
    disk.post("/trim", ranges=PROBE).expect()
    assert disk.extents(offset=SLAB_BYTES, length=4 * MIB) == [(2 * SLAB_BYTES, SLAB_BYTES)]


def test_failing_commands_are_errors_not_empty_answers(drive, new_daemon):
    disk = new_daemon(disks={"d": drive.path}).disk("d")
    drive.sim.set_fault("fail", method="GetLBAStatus")
    disk.get("/allocation").refused("io_error")
    drive.sim.set_fault("fail", method="Deallocate")
    disk.post("/trim", ranges=PROBE).refused("io_error")


def test_hung_drive_holds_up_neither_start_nor_the_others(drive, new_daemon):
    qemu = qemu_drives()
    drive.sim.set_fault("hang", method="GetLBAStatus")
    daemon = new_daemon({"limits": {"drive_timeout": "2s"}},
                        disks={"hung": drive.path, "one": qemu["nvme512"], "two": qemu["virtio"]})
    try:
        wait_until(lambda: drive.sim.state()["hung_commands"], "the drive to hang")
        hung = daemon.disk("hung")
        assert wait_for_state(hung, "unresponsive")["error"]
        hung.post("/trim", ranges=PROBE).refused("busy", status=503)
        for name in ("one", "two"):
            wait_for_state(daemon.disk(name), "ready")
            daemon.disk(name).post("/trim", ranges=PROBE).expect()
        assert drive.path in [row["path"] for row in daemon.api.get("/v1/drives").json["drives"]]
    finally:
        drive.sim.clear_faults()
    wait_for_state(hung, "ready")


def test_bands_read_zeros_on_a_drive_that_ignores_discards(new_daemon, tmp_path):
    """As on a SATA SSD: no map, and write-zeroes that allocates."""
    config = CONFIG._replace(serial="NOMAP", size_bytes=4 * MIB, allocation_blocks=0,
                             zeroing_deallocates=False)
    with attached(tmp_path, config) as drive:
        daemon = new_daemon(disks={"d": drive.path})
        disk = daemon.disk("d")
        disk.get("/allocation").refused("not_supported")
        disk.post("/activate", provider="software", confirm="d").expect()

        disk.write(MIB, pattern(SLAB_BYTES))
        drive.sim.reset_counters()
        disk.post("/trim", ranges=PROBE).expect()
        assert "WriteZeroes" not in drive.sim.counters()["requests"]

        disk.write(MIB, pattern(2 * SLAB_BYTES))
        drive.sim.set_fault("ignore", method="Deallocate")
        disk.post("/trim", ranges=PROBE).expect()
        assert read(drive.path, 2 * MIB, SLAB_BYTES) == bytes(SLAB_BYTES)
        assert disk.read(MIB + SLAB_BYTES, SLAB_BYTES) == pattern(2 * SLAB_BYTES)[SLAB_BYTES:]
        daemon.stop()
