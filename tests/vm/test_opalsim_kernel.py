"""The simulated drive satisfies Linux's NVMe and sed-opal drivers, and nvme-cli."""

import errno
import fcntl
import json
import os
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

import block_devices
from opalsim.config import Config
from opalsim.errors import Tcg
from opalsim.guest import attached
from opalsim.ioctls import (ADMIN1, FLAG_ACTIVATED, FLAG_LOCKED, FLAG_MBR_ENABLED, FLAG_SUPPORTED,
                            LOCKED, READ_ONLY, READ_WRITE, Opal, OpalRefusal)
from opalsim.presets import SHADOW_SECTOR
from rig.inside import sh

ADMIN, USER = b"admin pin", b"user pin"
START_LBA, BLOCKS = 2049, 1024
START_BYTES = START_LBA * 512
DATA = bytes(range(256)) * 16
BLKDISCARD, BLKZEROOUT = 0x1277, 0x127F


@pytest.fixture(scope="module")
def shared_disk(tmp_path_factory):
    config = Config(serial="KERNEL512", lowest_aligned_lba=1)
    with attached(tmp_path_factory.mktemp("drive"), config) as disk:
        yield disk


@pytest.fixture
def disk(shared_disk):
    shared_disk.sim.factory_reset()
    shared_disk.wait_live()
    Opal(shared_disk.path).flags()  # makes the kernel forget the last test's session
    return shared_disk


@pytest.fixture
def opal(disk):
    """A drive with range 1, which holds DATA."""
    disk.sim.preset("sedutil", ADMIN, scheme="raw", ranges=[(START_LBA, BLOCKS)])
    write(disk, START_BYTES, DATA)
    return Opal(disk.path)


def read(disk, offset_bytes, size_bytes=len(DATA)):
    return block_devices.read(disk.path, offset_bytes, size_bytes)


def write(disk, offset_bytes, data):
    block_devices.write(disk.path, offset_bytes, data)


@contextmanager
def refused(status):
    with pytest.raises(OpalRefusal) as refusal:
        yield
    assert refusal.value.status == status


@contextmanager
def fails(number):
    with pytest.raises(OSError) as failure:
        yield
    assert failure.value.errno == number


def test_cryptsetup_sequence_gives_a_range_that_its_user_locks(disk):
    opal = Opal(disk.path)
    assert opal.flags() & (FLAG_SUPPORTED | FLAG_ACTIVATED) == FLAG_SUPPORTED
    assert opal.geometry() == (1, 512, 8, 1)
    opal.take_ownership(ADMIN)
    opal.activate(ADMIN)
    opal.enable_user(ADMIN, 2)
    opal.grant(ADMIN, 2, 1)
    opal.set_pin(ADMIN1, ADMIN, 2, USER)
    with refused(Tcg.INVALID_PARAMETER):
        opal.set_up_range(ADMIN, 1, START_LBA - 1, BLOCKS)
    opal.set_up_range(ADMIN, 1, START_LBA, BLOCKS)
    write(disk, START_BYTES, DATA)

    disk.power_cycle()
    assert opal.flags() & FLAG_LOCKED
    assert opal.range_status(2, USER, 1) == (START_LBA, BLOCKS, 1, 1, LOCKED)
    with fails(errno.ENODATA):
        read(disk, START_BYTES)
    opal.set_lock(2, USER, 1, READ_ONLY)
    assert read(disk, START_BYTES) == DATA
    with fails(errno.ENODATA):
        write(disk, START_BYTES, DATA)
    with refused(Tcg.NOT_AUTHORIZED):
        opal.set_lock(2, USER, 2, LOCKED)
    with refused(Tcg.NOT_AUTHORIZED):
        opal.enable_user(USER, 3)
    assert disk.sim.counters()["overlapping_sessions"] == 0


def test_erase_and_revert_destroy_only_what_they_should(disk, opal):
    write(disk, 0, DATA)
    opal.erase_range(ADMIN, 1)
    assert read(disk, START_BYTES) != DATA
    opal.revert_locking(ADMIN, keep_global_key=True)
    assert not opal.flags() & FLAG_ACTIVATED
    assert read(disk, 0) == DATA
    opal.activate(ADMIN)
    opal.revert_with_psid(disk.sim.config.psid.encode())
    assert read(disk, 0) != DATA
    opal.take_ownership(USER)
    opal.revert(USER)
    assert not disk.sim.state()["owned"]


def test_try_limit_holds_until_a_power_cycle(disk, opal):
    for _ in range(5):
        with refused(Tcg.NOT_AUTHORIZED):
            opal.set_lock(ADMIN1, b"wrong", 1, READ_WRITE)
    with refused(Tcg.AUTHORITY_LOCKED_OUT):
        opal.set_lock(ADMIN1, ADMIN, 1, READ_WRITE)
    disk.power_cycle()
    opal.set_lock(ADMIN1, ADMIN, 1, READ_WRITE)
    assert read(disk, START_BYTES) == DATA


def test_datastore_round_trip_and_torn_write(disk, opal):
    record = os.urandom(5000)
    opal.write_datastore(ADMIN, 7, record)
    assert opal.read_datastore(ADMIN, 7, len(record)) == record
    disk.sim.set_fault("torn-write", value=100)
    with fails(errno.EINTR):
        opal.write_datastore(ADMIN, 7, bytes(5000))
    disk.wait_live()
    assert opal.read_datastore(ADMIN, 7, len(record)) == bytes(100) + record[100:]


def test_cut_link_leaves_the_change_made_and_the_session_open(disk, opal):
    disk.sim.set_fault("cut-after", method="Set", target="Range1")
    with fails(errno.EINTR):
        opal.set_lock(ADMIN1, ADMIN, 1, LOCKED)
    disk.wait_live()
    assert opal.flags() & FLAG_LOCKED
    with refused(Tcg.SP_BUSY):
        opal.set_lock(ADMIN1, ADMIN, 1, READ_WRITE)


def test_lock_call_reuses_the_numbers_of_a_lost_session(disk, opal):
    disk.sim.set_fault("ignore", method="Revert")
    opal.revert(ADMIN)
    with fails(errno.EINVAL):
        opal.set_lock(ADMIN1, ADMIN, 1, LOCKED)
    assert not opal.flags() & FLAG_LOCKED
    opal.set_lock(ADMIN1, ADMIN, 1, LOCKED)
    assert opal.flags() & FLAG_LOCKED


def test_hung_call_finishes_when_the_fault_is_cleared(disk, opal):
    disk.sim.set_fault("hang", method="Set")
    with ThreadPoolExecutor() as pool:
        call = pool.submit(opal.set_lock, ADMIN1, ADMIN, 1, LOCKED)
        try:
            while not (disk.sim.state()["hung_commands"] or call.done()):
                time.sleep(0.05)
            assert read(disk, START_BYTES) == DATA
            assert not call.done()
        finally:
            disk.sim.clear_faults()
        call.result()
    assert opal.flags() & FLAG_LOCKED


def test_shadow_mbr_hides_the_first_sector_until_done(disk, opal):
    write(disk, 0, DATA)
    disk.sim.shadow_mbr()
    assert opal.flags() & FLAG_MBR_ENABLED
    assert read(disk, 0, 512) == SHADOW_SECTOR
    opal.set_mbr_done(ADMIN, True)
    assert read(disk, 0) == DATA


def test_block_sid_and_wrong_block_size(disk):
    disk.sim.set_fault("block-sid")
    disk.sim.set_fault("block-size", value=4096)
    assert Opal(disk.path).geometry()[1] == 4096
    with refused(Tcg.NOT_AUTHORIZED):
        Opal(disk.path).take_ownership(ADMIN)


def test_restarted_drive_keeps_its_data_and_comes_up_locked(disk, opal):
    disk.sim.stop()
    disk.sim.start()
    disk.wait_live()
    assert opal.range_status(ADMIN1, ADMIN, 1).state == LOCKED
    opal.set_lock(ADMIN1, ADMIN, 1, READ_WRITE)
    assert read(disk, START_BYTES) == DATA


def test_nvme_cli_sees_a_second_plain_4kn_drive_and_its_allocation(disk, tmp_path):
    config = Config(serial="PLAIN4K", opal=False, block_bytes=4096, allocation_blocks=2)
    with attached(tmp_path, config) as plain:
        assert plain.path != disk.path
        with fails(errno.EOPNOTSUPP):
            Opal(plain.path).flags()
        controller = json.loads(sh("nvme", "id-ctrl", plain.path, "-o", "json"))
        assert (controller["sn"].strip(), controller["oacs"]) == ("PLAIN4K", 1 << 9)

        write(plain, 0, DATA * 64)
        with open(plain.path, "r+b", buffering=0) as device:
            fcntl.ioctl(device, BLKDISCARD, struct.pack("QQ", 8 * 4096, 8 * 4096))
            fcntl.ioctl(device, BLKZEROOUT, struct.pack("QQ", 16 * 4096, 4096))
        assert read(plain, 7 * 4096, 11 * 4096) == DATA + bytes(9 * 4096) + DATA
        dump = sh("nvme", "admin-passthru", plain.path, "--opcode=0x86", "--namespace-id=1",
                  "--cdw12=11", "--cdw13=0x02000000", "--data-len=48", "--read")
        rows = [line[5:53] for line in dump.splitlines() if line[4:5] == ":"]
        reply = bytes.fromhex("".join(rows))
        assert struct.unpack("<IB3xQI4xQI4x8x", reply) == (2, 2, 0, 7, 16, 47)
