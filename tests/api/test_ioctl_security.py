"""Keys, the default key, key caching and the lock-state table, through raw buffers."""

import itertools

import pytest

import raw
from raw import KEY, OTHER_KEY, SECTOR, accepts_key, refuses
from support import MIB, ioctl, pattern
from support.ioctl import (AUTHKEY_CACHING, NONPERSISTENT_UNLOCK, PERSISTENT_LOCK,
                           PERSISTENT_UNLOCK, Status)

STATES = (PERSISTENT_UNLOCK, NONPERSISTENT_UNLOCK, PERSISTENT_LOCK)
AFTER_RESET = {PERSISTENT_UNLOCK: PERSISTENT_UNLOCK, NONPERSISTENT_UNLOCK: PERSISTENT_LOCK,
               PERSISTENT_LOCK: PERSISTENT_LOCK}


def keyed_requests(band_id, key):
    return [ioctl.set_location(band_id, ioctl.location(0, 2 * MIB), key),
            ioctl.set_security(band_id, key, locks=ioctl.security(2, 2)),
            ioctl.set_metadata(band_id, 0, b"note", key), ioctl.delete_band(band_id, key)]


@pytest.mark.parametrize("kill", [False, True], ids=["stop", "kill"])
def test_all_nine_lock_pairs_before_and_after_a_power_reset(daemon, kill):
    disk = raw.activated(daemon.create_disk())
    pairs = {}
    for index, pair in enumerate(itertools.product(STATES, STATES)):
        band_id = raw.create(disk, index * MIB, MIB)
        disk.write(index * MIB, pattern(SECTOR, band_id))
        disk.ioctl(ioctl.set_security(band_id, locks=ioctl.security(*pair))).expect()
        pairs[band_id] = pair

    def check(expected):
        for entry in raw.bands(disk)[1:]:
            assert (entry.read_lock, entry.write_lock) == expected[entry.id]
            data = pattern(SECTOR, entry.id)
            assert disk.can_write(entry.start + SECTOR) == (entry.write_lock != PERSISTENT_LOCK)
            if entry.read_lock == PERSISTENT_LOCK:
                assert not disk.can_read(entry.start)
            else:
                assert disk.read(entry.start, SECTOR) == data

    check(pairs)
    daemon.restart(kill)
    check({band_id: tuple(AFTER_RESET[state] for state in pair) for band_id, pair in pairs.items()})
    for band_id in pairs:
        disk.ioctl(ioctl.set_security(band_id, locks=ioctl.security(2, 2))).expect()
    check(dict.fromkeys(pairs, (2, 2)))


@pytest.mark.parametrize("given, presented", itertools.product([None, b""], repeat=2))
def test_offset_0_and_size_0_both_mean_the_default_key(raw_disk, given, presented):
    band_id = raw.create(raw_disk, 0, MIB, given)
    for request in keyed_requests(band_id, presented):
        raw_disk.ioctl(request).expect()


@pytest.mark.parametrize("wrong", [None, OTHER_KEY], ids=["default", "other"])
def test_every_keyed_request_checks_the_key(raw_disk, wrong):
    band_id = raw.create(raw_disk, 0, MIB, KEY)
    refuses(raw_disk, Status.ACCESS_DENIED, *keyed_requests(band_id, wrong))


def test_every_keyed_request_takes_the_right_key(raw_disk):
    band_id = raw.create(raw_disk, 0, MIB, KEY)
    for request in keyed_requests(band_id, KEY):
        raw_disk.ioctl(request).expect()
    assert accepts_key(raw_disk, raw.create(raw_disk, 0, MIB), None)


def test_anybody_can_take_over_a_band_with_the_default_key(raw_disk):
    band_id = raw.create(raw_disk, 0, MIB)
    assert not accepts_key(raw_disk, band_id, KEY)
    raw_disk.ioctl(ioctl.set_security(band_id, None, KEY)).expect()
    assert not accepts_key(raw_disk, band_id, None)


def test_new_key_offset_0_keeps_the_key_and_size_0_restores_the_default(raw_disk):
    band_id = raw.create(raw_disk, 0, MIB, KEY)
    raw_disk.ioctl(ioctl.set_security(band_id, KEY, None, raw.LOCKED)).expect()
    assert not accepts_key(raw_disk, band_id, None)
    raw_disk.ioctl(ioctl.set_security(band_id, KEY, b"")).expect()
    assert accepts_key(raw_disk, band_id, None)


def test_rekey_leaves_locks_tag_and_data_alone(raw_disk):
    band_id = raw.create(raw_disk, 0, MIB, KEY, ioctl.security(2, 3, b"tag"))
    before = raw.band(raw_disk, band_id)
    with raw_disk.nbd() as mounted:
        raw_disk.ioctl(ioctl.set_security(band_id, KEY, OTHER_KEY)).expect()
        assert mounted.pread(SECTOR, 0) == bytes(SECTOR)
    assert raw.band(raw_disk, band_id) == before
    assert not accepts_key(raw_disk, band_id, KEY)
    assert accepts_key(raw_disk, band_id, OTHER_KEY)


def test_key_lengths(raw_disk):
    limits = raw.capabilities(raw_disk)
    shortest, longest = pattern(limits["MinAuthKeyLength"]), pattern(limits["MaxAuthKeyLength"])
    for key in (shortest[:-1], longest + b"x"):
        refuses(raw_disk, Status.INVALID_PARAMETER, ioctl.create_band(0, MIB, key),
                ioctl.set_security(0, None, key), ioctl.erase_band(0, key),
                ioctl.set_sid(None, key))
    band_id = raw.create(raw_disk, 0, MIB, shortest)
    raw_disk.ioctl(ioctl.set_security(band_id, shortest, longest)).expect()
    assert not accepts_key(raw_disk, band_id, longest[:-1])
    assert accepts_key(raw_disk, band_id, longest)


def test_equal_key_offsets_with_the_caching_flag_change_nothing(raw_disk):
    band_id = raw.create(raw_disk, 0, MIB, KEY, ioctl.security(2, 1))
    before = raw.band(raw_disk, band_id)
    raw_disk.ioctl(ioctl.set_security(band_id, KEY, NewAuthKeyOffset=40,
                                      Flags=AUTHKEY_CACHING)).expect()
    assert raw.band(raw_disk, band_id) == before
    assert not accepts_key(raw_disk, band_id, None)
    assert accepts_key(raw_disk, band_id, KEY)


@pytest.mark.parametrize("caching", [
    ioctl.create_band(0, MIB, KEY, Flags=AUTHKEY_CACHING),
    ioctl.create_band(0, MIB, KEY, raw.LOCKED, Flags=AUTHKEY_CACHING),
    ioctl.set_security(0, None, KEY, raw.OPEN, Flags=AUTHKEY_CACHING),
    ioctl.erase_band(0, KEY, Flags=AUTHKEY_CACHING),
], ids=["create", "create-locked", "set-security", "erase"])
def test_cached_key_never_stands_in_for_the_callers(raw_disk, caching):
    band_id = int.from_bytes(raw_disk.ioctl(caching).expect(), "little")
    place = ioctl.location(0, 2 * MIB if band_id else -1)
    refuses(raw_disk, Status.ACCESS_DENIED, ioctl.set_location(band_id, place),
            ioctl.set_security(band_id, locks=raw.OPEN))
    assert not raw_disk.band(band_id)["key_stored"]
