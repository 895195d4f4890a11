"""What happens to user data."""

import random
import struct

import pytest

from opalsim.errors import Nvme, Tcg
from opalsim.storage import AllocationMap

from . import host as h
from .host import DATA


def allocated(host, lba=0, blocks=0, room_bytes=4096):
    reply = host.command(host.admin, 0x86, room_bytes, lba, room_bytes // 4 - 1, 2 << 24 | blocks)
    count, condition = struct.unpack_from("<IB", reply)
    return list(struct.iter_unpack("<QI4x", reply[8:8 + 16 * count])), condition


def test_media_holds_ciphertext_and_gen_key_erases_one_range(host, tmp_path):
    host.write(56, DATA * 2)
    assert DATA[:16] not in (tmp_path / "drive/media").read_bytes()[:1 << 16]
    assert host.read(56, 8192) == DATA * 2
    with host.session():
        host.call(h.KEY0 + 1, h.GEN_KEY)
    assert host.read(56) == DATA
    assert host.read(64) not in (DATA, bytes(4096))
    assert host.read(72) == bytes(4096)


def test_blocks_follow_the_key_of_their_range(host):
    host.write(112, DATA * 2)
    host.set_as_admin(h.RANGE0 + 1, {h.LENGTH: 56})
    assert host.read(112) == DATA
    assert host.read(120) != DATA


def test_locked_range_refuses_every_command_that_touches_it(host):
    host.write(56)
    host.tper.power_cycle()
    for attempt in (lambda: host.read(60), lambda: host.read(127), lambda: host.write(57),
                    lambda: host.deallocate((56, 8), (64, 1)),
                    lambda: host.command(host.io, 8, lba=56, dword12=8)):
        with h.refused(Nvme.ACCESS_DENIED):
            attempt()
    assert host.read(56) == DATA
    assert host.read(128) == bytes(4096)


@pytest.mark.parametrize("cells", [{h.LOCK_ON_RESET: []},
                                   {h.READ_LOCK_ENABLED: 0, h.WRITE_LOCK_ENABLED: 0}])
def test_power_cycle_needs_lock_on_reset_and_enabled_locks(host, cells):
    host.set_as_admin(h.RANGE0 + 1, cells)
    host.tper.power_cycle()
    host.write(64)
    assert host.read(64) == DATA
    assert not host.features()[2][0] & 4


@pytest.mark.parametrize("start_lba, blocks, accepted", [
    (0, 3, True), (0, 8, False), (3, 8, True), (8, 8, False), (3, 7, False), (0, 0, True),
    (59, 8, True), (59, 16, False), (75, 0, True), (131067, 8, False), (11, (1 << 64) - 8, False)])
def test_bounds_with_a_lowest_aligned_lba(make_host, start_lba, blocks, accepted):
    host = make_host(lowest_aligned_lba=3)
    host.activate()
    host.add_range(1, 67, 64)
    if accepted:
        host.add_range(2, start_lba, blocks)
    else:
        with h.refused(Tcg.INVALID_PARAMETER):
            host.add_range(2, start_lba, blocks)
    row = host.drive.state.ranges[2]
    assert (row.start_lba, row.blocks) == ((start_lba, blocks) if accepted else (0, 0))


def test_revert_erases_only_an_activated_drive(make_host):
    host = make_host()
    host.write(0)
    for set_up, survives in ((host.own, True), (host.activate, False)):
        set_up()
        with host.session(h.SID):
            host.call(h.ADMIN_SP, h.REVERT)
        assert (host.read(0) == DATA) == survives


def test_key_of_a_locked_global_range_cannot_be_kept(host):
    host.set_as_admin(h.GLOBAL_RANGE, dict.fromkeys(range(5, 9), 1))
    with host.session():
        host.call(h.DATASTORE, h.SET, (1, b"label"))
        with h.refused(Tcg.FAIL):
            host.call(h.THIS_SP, h.REVERT_SP, (0x060000, 1))
        host.call(h.THIS_SP, h.REVERT_SP)
    assert host.drive.byte_tables["DataStore"].read(0, 5) == bytes(5)
    host.log_in(h.SID, h.OWNER)


def test_shadow_mbr_returns_at_each_power_cycle(host):
    host.write(0)
    with host.session():
        host.call(h.MBR, h.SET, (1, b"boot"))
        host.set(h.MBR_CONTROL, {1: 1, 2: 1})
    assert host.read(0) == DATA
    host.tper.power_cycle()
    assert host.read(0) == b"boot".ljust(4096, b"\0")
    with h.refused(Nvme.ACCESS_DENIED):
        host.write(0)


def test_large_4kn_drive_survives_a_restart(make_host):
    settings, lba = {"size_bytes": 1 << 40, "block_bytes": 4096}, (1 << 28) - 8
    host = make_host(**settings)
    host.activate()
    host.add_range(1, lba, 8)
    host.write(lba + 7)
    host = make_host(**settings)
    with h.refused(Nvme.ACCESS_DENIED):
        host.read(lba + 7)
    host.set_as_admin(h.RANGE0 + 1, {h.READ_LOCKED: 0})
    assert host.read(lba + 7) == DATA
    with h.refused(Nvme.LBA_OUT_OF_RANGE):
        host.read(lba + 8)


def test_lba_status_rounds_clips_and_pages(make_host):
    host = make_host(lba_status_page=2)
    for lba in (1, 9, 40, 800):
        host.write(lba, bytes(512))
    assert allocated(host) == ([(0, 15), (40, 7)], 1)
    assert allocated(host, room_bytes=24) == ([(0, 15)], 1)
    assert allocated(host, 48) == ([(800, 7)], 2)
    assert allocated(host, 12, 30) == ([(12, 3), (40, 1)], 2)
    with h.refused(Nvme.LBA_OUT_OF_RANGE):
        allocated(host, host.drive.config.blocks)


def test_write_zeroes_allocates_unless_told_to_deallocate(host):
    host.write(0, DATA * 2)
    host.command(host.io, 8, lba=0, dword12=1 << 25 | 7)
    host.command(host.io, 8, lba=8, dword12=599)
    assert host.read(0, 8192) == bytes(8192)
    assert allocated(host) == ([(8, 599)], 2)


def test_lba_status_is_announced_only_if_present(make_host):
    def announced(host):
        pages = {cns: host.command(host.admin, 6, 4096, cns) for cns in (1, 5, 6)}
        return pages[1][257] >> 1 & 1, pages[6][18], pages[5][292]
    assert announced(make_host(allocation_blocks=16)) == (1, 1, 16)
    host = make_host(allocation_blocks=0)
    assert announced(host) == (0, 0, 0)
    with h.refused(Nvme.INVALID_OPCODE):
        allocated(host)


def test_allocation_map_agrees_with_a_set(tmp_path):
    def members(extents):
        return {lba for low, high in extents for lba in range(low, high)}
    chance, model, path = random.Random(2), set(), str(tmp_path / "map")
    allocation = AllocationMap(path)
    for _ in range(1000):
        lba, blocks, used = chance.randrange(60), chance.randrange(6), chance.random() < 0.5
        allocation.mark(lba, lba + blocks, used)
        (model.update if used else model.difference_update)(range(lba, lba + blocks))
        extents = allocation.extents(20, 40)
        assert members(extents) == model & set(range(20, 40))
        assert all(low < high for low, high in extents)
    allocation.close()
    allocation = AllocationMap(path)
    assert members(allocation.extents(0, 99)) == model
    allocation.close()
