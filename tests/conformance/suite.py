"""What bands do on every provider. A subclass supplies the fixture `target`.

No answer of the API counts as proof: a lock is shown by a failed read or write, and kept data by
reading it back after a power cycle. That comes last in a test, as a real drive may have no switch.
"""

from hashlib import sha256

import pytest

from support import KIB, MIB, pattern

KEY, OTHER_KEY = "a key of the caller's", "another key of the caller's"
DATA_BYTES = 16 * KIB
SECTOR = 4 * KIB


class Band:
    """A band with known data at its start."""

    def __init__(self, target, start_bytes, length_bytes=2 * MIB, **fields):
        self.target, self.disk = target, target.disk
        limits = self.disk.info()["capabilities"]["bands"]
        self.start = start_bytes + limits["alignment_offset"]
        self.end = self.start + length_bytes
        self.id = self.disk.create_band(offset=self.start, length=length_bytes, **fields)["id"]
        self.path = f"/bands/{self.id}"
        self.data = pattern(DATA_BYTES, seed=start_bytes)
        target.write(self.start, self.data)

    def post(self, action, **fields):
        return self.disk.post(f"{self.path}/{action}", fields)

    def locks(self):
        band = self.disk.band(self.id)
        return band["read_lock"], band["write_lock"]

    def is_intact(self):
        found = self.target.read(self.start, DATA_BYTES)
        return sha256(found).digest() == sha256(self.data).digest()

    def is_destroyed(self):
        found = self.target.read(self.start, DATA_BYTES)
        return all(found[at:at + 512] != self.data[at:at + 512] for at in range(0, DATA_BYTES, 512))

    def is_shut(self):
        return not self.target.can_read(self.start) and not self.target.can_write(self.start)


class BandSuite:
    @pytest.fixture
    def disk(self, target):
        """Activated, with only the global band."""
        disk = target.disk
        if not disk.info()["activated"]:
            target.activate()
        for band in disk.bands()[1:]:
            disk.delete(f"/bands/{band['id']}", confirm=disk.id).expect(200)
        return disk

    def test_activation_leaves_one_open_global_band(self, target, disk):
        info, [band] = disk.info(), disk.bands()
        assert info["band_provider"] == target.provider
        assert (band["id"], band["offset"], band["length"]) == (0, 0, info["size"])
        assert (band["read_lock"], band["write_lock"]) == ("always_unlocked", "always_unlocked")
        assert band["key_stored"]
        target.write(0, pattern(SECTOR))
        assert target.read(0, SECTOR) == pattern(SECTOR)
        disk.post("/activate").refused("already_activated")

    def test_a_lock_stops_exactly_the_bytes_of_its_band(self, target, disk):
        band = Band(target, 4 * MIB)
        band.post("lock").expect(200)
        assert band.locks() == ("locked", "locked")
        assert band.is_shut() and not target.can_read(band.end - SECTOR)
        assert target.can_read(band.start - SECTOR) and target.can_write(band.end)

        band.post("unlock", write=False).expect(200)
        assert band.locks() == ("unlocked", "locked")
        assert not target.can_write(band.start) and band.is_intact()

        band.post("unlock").expect(200)
        assert band.is_intact() and target.can_write(band.end - SECTOR)

    def test_the_global_band_locks_around_the_others(self, target, disk):
        band = Band(target, 4 * MIB)
        target.write(band.end, pattern(SECTOR))
        disk.post("/bands/0/lock").expect(200)
        try:
            assert not target.can_read(band.end) and not target.can_write(0)
            assert band.is_intact()
        finally:
            disk.post("/bands/0/unlock", persistent=True).expect(200)
        assert target.read(band.end, SECTOR) == pattern(SECTOR)

    def test_only_its_own_key_opens_a_band(self, target, disk):
        band, other = Band(target, 4 * MIB, key=KEY), Band(target, 8 * MIB, key=OTHER_KEY)
        band.post("lock", key=KEY).expect(200)
        band.post("unlock", key=OTHER_KEY).refused("wrong_key")
        band.post("unlock").refused("wrong_key")
        assert band.is_shut() and other.is_intact()
        band.post("unlock", key=KEY).expect(200)
        assert band.is_intact()

    def test_a_power_cycle_locks_and_only_open_bands_with_stored_keys_reopen(self, target, disk):
        reopened = Band(target, 4 * MIB)
        held = Band(target, 8 * MIB, key=KEY)
        shut = Band(target, 12 * MIB)
        lasting = Band(target, 16 * MIB, key=KEY, read_lock="always_unlocked",
                       write_lock="always_unlocked")
        shut.post("lock").expect(200)
        target.power_cycle()
        assert reopened.is_intact() and reopened.locks() == ("unlocked", "unlocked")
        assert held.is_shut() and held.locks() == ("locked", "locked")
        assert shut.is_shut()
        assert lasting.is_intact()

    def test_a_rekey_keeps_the_data_and_retires_the_old_key(self, target, disk):
        band = Band(target, 4 * MIB, key=KEY)
        band.post("rekey", key=KEY, new_key=OTHER_KEY).expect(200)
        assert band.is_intact()
        target.power_cycle()
        band.post("unlock", key=KEY).refused("wrong_key")
        assert band.is_shut()
        band.post("unlock", key=OTHER_KEY).expect(200)
        assert band.is_intact()

    def test_new_stored_keys_leave_a_locked_band_locked_and_whole(self, target, disk):
        band = Band(target, 4 * MIB)
        band.post("lock").expect(200)
        band.post("rekey").expect(200)
        disk.post("/rekey-admin").expect(200)
        assert band.is_shut()
        target.power_cycle()
        band.post("unlock").expect(200)
        assert band.is_intact()

    def test_a_resize_keeps_what_stays_and_the_lock_follows(self, target, disk):
        band = Band(target, 4 * MIB)
        disk.patch(band.path, length=4 * MIB).expect(200)
        disk.patch(band.path, length=3 * MIB, confirm=disk.id).expect(200)
        band.post("lock").expect(200)
        assert not target.can_read(band.start + 3 * MIB - SECTOR)
        assert target.can_read(band.start + 3 * MIB)
        band.post("unlock").expect(200)
        assert band.is_intact()
        target.power_cycle()
        assert band.is_intact()

    def test_labels_and_metadata_outlast_a_power_cycle(self, target, disk):
        band = Band(target, 4 * MIB, label="first")
        disk.patch("/bands/first", label="größer").expect(200)
        disk.put(f"{band.path}/metadata", pattern(300)).expect(204)
        assert disk.get(f"{band.path}/metadata").expect()[:301] == pattern(300) + b"\0"
        target.power_cycle()
        assert disk.band(band.id)["label"] == "größer"
        assert disk.get(f"{band.path}/metadata").expect()[:300] == pattern(300)

    def test_an_erasure_destroys_one_band_even_while_it_is_locked(self, target, disk):
        band, other = Band(target, 4 * MIB, key=KEY), Band(target, 8 * MIB)
        band.post("lock", key=KEY).expect(200)
        assert band.post("erase", new_key=OTHER_KEY, confirm=disk.id).expect(200)["receipt"]
        assert band.is_destroyed() and other.is_intact()
        band.post("lock", key=KEY).refused("wrong_key")
        band.post("lock", key=OTHER_KEY).expect(200)
        assert band.is_shut()

    def test_a_deletion_erases_unless_told_not_to(self, target, disk):
        band = Band(target, 4 * MIB)
        disk.put(f"{band.path}/metadata", b"secret notes").expect(204)
        place = {"offset": band.start, "length": band.end - band.start}
        disk.delete(band.path, erase=False, confirm=disk.id).expect(200)
        assert band.is_destroyed()
        assert disk.create_band(**place)["id"] == band.id
        assert band.is_intact()
        assert not any(disk.get(f"{band.path}/metadata").expect())

        disk.delete(band.path, confirm=disk.id).expect(200)
        assert disk.create_band(**place)["id"] == band.id
        assert band.is_destroyed()

    def test_refusals_change_nothing(self, target, disk):
        band = Band(target, 4 * MIB)
        before = disk.bands()
        disk.post("/bands", offset=band.start + MIB, length=2 * MIB).refused("overlap")
        disk.post("/bands", offset=band.end + 1, length=MIB).refused("misaligned")
        disk.post("/bands", offset=disk.info()["size"], length=MIB).refused("out_of_range")
        band.post("erase").refused("confirmation_required")
        disk.delete("/bands/0", confirm=disk.id).refused("invalid_request")
        assert disk.bands() == before and band.is_intact()

    def test_a_revert_destroys_everything(self, target, disk):
        band = Band(target, 4 * MIB)
        target.write(0, pattern(SECTOR))
        band.post("lock").expect(200)
        answer = disk.post("/revert", confirm=disk.id).expect(200)
        assert answer["receipt"] and not answer["activated"]
        assert band.is_destroyed() and target.read(0, SECTOR) != pattern(SECTOR)
        disk.get("/bands").refused("not_activated")
