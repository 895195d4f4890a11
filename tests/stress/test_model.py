"""Random band, trim and I/O requests against a small model. BANDD_SEED picks other sequences."""

import errno
import os
import random
from dataclasses import dataclass, field

import nbd
import pytest

SECTORS, SLAB = 256, 16384
STEPS = 3000 if os.environ.get("BANDD_EXHAUSTIVE") else 400
FIRST_SEED = int(os.environ.get("BANDD_SEED", 1))


@dataclass
class Band:
    sectors: range
    media_key: object = field(default_factory=object)
    locks: dict = field(default_factory=lambda: {"read": "unlocked", "write": "unlocked"})


class Model:
    """A written sector is (media key, plaintext or None), and reads as noise under another key."""

    def __init__(self, disk, sector_bytes, chance):
        self.disk, self.size, self.chance = disk, sector_bytes, chance
        self.bands = {0: Band(range(SECTORS), locks=dict.fromkeys(("read", "write"),
                                                                  "always_unlocked"))}
        self.deleted, self.written = {}, {}

    def owner(self, sector):
        return next((band for band_id, band in self.bands.items()
                     if band_id and sector in band.sectors), self.bands[0])

    def is_locked(self, sectors, kind):
        return any(self.owner(sector).locks[kind] == "locked" for sector in sectors)

    def plaintext(self, sector):
        key, data = self.written.get(sector, (self.owner(sector).media_key, bytes(self.size)))
        return data if key is self.owner(sector).media_key else None

    def some_sectors(self, most=40):
        start = self.chance.randrange(SECTORS)
        return range(start, min(SECTORS, start + self.chance.randint(1, most)))

    def place(self, sectors):
        return {"offset": sectors.start * self.size, "length": len(sectors) * self.size}

    def overlaps(self, sectors, but=None):
        return any(band_id not in (0, but) and set(sectors) & set(band.sectors)
                   for band_id, band in self.bands.items())

    def some_band(self, first=0):
        return self.chance.choice([i for i in self.bands if i >= first] or [None])

    def transfer(self, locked, operation):
        """Returns what the operation gave, or None if a lock rightly refused it."""
        with self.disk.nbd() as handle:
            if not locked:
                return operation(handle) or True
            with pytest.raises(nbd.Error) as refusal:
                operation(handle)
            assert refusal.value.errnum == errno.EPERM

    def do_write(self):
        sectors = self.some_sectors(12)
        start = sectors.start * self.size + self.chance.choice([0, 0, 77])
        data = self.chance.randbytes(sectors.stop * self.size - start)
        if self.transfer(self.is_locked(sectors, "write"), lambda h: h.pwrite(data, start)):
            head = self.plaintext(sectors.start)
            whole = (head or bytes(self.size))[:start % self.size] + data
            for index, sector in enumerate(sectors):
                known = head or index or not start % self.size
                self.written[sector] = (self.owner(sector).media_key,
                                        whole[index * self.size:][:self.size] if known else None)

    def do_read(self):
        sectors = self.some_sectors()
        data = self.transfer(self.is_locked(sectors, "read"),
                             lambda h: h.pread(len(sectors) * self.size, sectors.start * self.size))
        for index, sector in enumerate(sectors if data else ()):
            found = data[index * self.size:][:self.size]
            if self.plaintext(sector) is None:
                assert found not in (self.written[sector][1], bytes(self.size)), sector
            else:
                assert found == self.plaintext(sector), sector

    def do_trim(self):
        lists = [self.some_sectors() for _ in range(self.chance.randint(1, 3))]
        sectors = set().union(*lists)
        response = self.disk.post("/trim", ranges=[self.place(each) for each in lists])
        if self.is_locked(sectors, "write"):
            response.refused("band_locked")
            return
        assert response.expect(200)["trimmed_bytes"] == len(sectors) * self.size
        for sector in sectors:
            self.written.pop(sector, None)

    def do_map(self):
        slabs = {at // SLAB for offset, length in self.disk.extents()
                 for at in range(offset, offset + length, SLAB)}
        held = {sector * self.size // SLAB for sector in self.written}
        # Trimming a file system's block piece by piece leaves it allocated.
        assert slabs == held if self.size == 4096 else slabs >= held

    def do_create(self):
        sectors = self.some_sectors()
        response = self.disk.post("/bands", **self.place(sectors))
        if self.overlaps(sectors):
            response.refused("overlap")
            return
        band_id = response.expect(201)["id"]
        assert band_id == min(set(range(1, 200)) - set(self.bands))
        self.bands[band_id] = Band(sectors)
        if (old := self.deleted.pop(band_id, None)) and set(old.sectors) & set(sectors):
            self.bands[band_id].media_key = old.media_key

    def do_move(self):
        if band_id := self.some_band(1):
            start = max(0, self.bands[band_id].sectors.start + self.chance.randint(-6, 6))
            sectors = range(start, start + self.chance.randint(1, 40))
            response = self.disk.patch(f"/bands/{band_id}", confirm=self.disk.id,
                                       **self.place(sectors))
            if sectors.stop > SECTORS or self.overlaps(sectors, band_id):
                response.refused("out_of_range" if sectors.stop > SECTORS else "overlap")
            else:
                response.expect(200)
                self.bands[band_id].sectors = sectors

    def do_lock(self):
        band_id, verb = self.some_band(), self.chance.choice(["lock", "unlock", "unlock"])
        kinds = self.chance.choice([["read"], ["write"], ["read", "write"]])
        self.disk.post(f"/bands/{band_id}/{verb}", **dict.fromkeys(kinds, True)).expect(200)
        self.bands[band_id].locks.update(dict.fromkeys(kinds, verb + "ed"))

    def do_rekey(self):
        self.disk.post(f"/bands/{self.some_band()}/rekey").expect(200)

    def do_erase(self):
        band_id = self.some_band()
        self.disk.post(f"/bands/{band_id}/erase", confirm=self.disk.id).expect(200)
        self.bands[band_id] = Band(self.bands[band_id].sectors,
                                   locks=dict.fromkeys(("read", "write"), "always_unlocked"))

    def do_delete(self):
        if band_id := self.some_band(1):
            erase = self.chance.choice(["true", "false"])
            response = self.disk.delete(f"/bands/{band_id}", confirm=self.disk.id, erase=erase)
            if erase == "false" and self.bands[band_id].locks["write"] == "locked":
                response.refused("band_locked")
                return
            response.expect(200)
            band = self.bands.pop(band_id)
            if erase == "false":
                self.deleted[band_id] = band

    def check_table(self):
        assert [(b["id"], b["offset"], b["length"], b["read_lock"], b["write_lock"])
                for b in self.disk.bands()] == [
            (band_id, *self.place(band.sectors).values(), *band.locks.values())
            for band_id, band in sorted(self.bands.items())]


WEIGHTS = {"write": 10, "read": 10, "trim": 2, "map": 2, "create": 3, "move": 2, "lock": 4,
           "rekey": 1, "erase": 1, "delete": 2}


@pytest.mark.parametrize("seed, sector_bytes", [(FIRST_SEED, 4096), (FIRST_SEED + 1, 512)])
def test_the_daemon_agrees_with_the_model(daemon, seed, sector_bytes):
    chance = random.Random(seed)
    disk = daemon.create_disk(size=SECTORS * sector_bytes, activate=True, sector_size=sector_bytes,
                              slab_size=SLAB)
    model = Model(disk, sector_bytes, chance)
    for step, name in enumerate(chance.choices(list(WEIGHTS), list(WEIGHTS.values()), k=STEPS)):
        print(step, name)
        getattr(model, f"do_{name}")()
        # Every key is stored, so auto_unlock must bring back exactly the same locks.
        if step % 100 == 99:
            daemon.restart(kill=chance.random() < 0.5)
        model.check_table()
