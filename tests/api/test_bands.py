"""Creating, changing, deleting and erasing bands over REST, with their data checked through NBD."""

from base64 import b64encode
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

import raw
from raw import DISK_BYTES, SECTOR
from support import MIB, pattern, unchanged

DATA = pattern(2 * SECTOR)


@pytest.fixture
def db_disk(active_disk):
    """Has the band "db" from 4 to 8 MiB, with DATA at its start."""
    active_disk.create_band(offset=4 * MIB, length=4 * MIB, label="db")
    active_disk.write(4 * MIB, DATA)
    return active_disk


def extent(band):
    return band["offset"], band["length"]


def test_new_band_has_the_defaults(active_disk):
    band = active_disk.create_band(length="1MiB")
    expected = {"id": 1, "offset": 0, "length": MIB, "read_lock": "unlocked",
                "write_lock": "unlocked", "key_stored": True, "auto_unlock": True}
    assert {name: band[name] for name in expected} == expected
    assert not band["label"]
    assert active_disk.bands()[1:] == [band] == [active_disk.band(1)]


def test_first_fit(db_disk):
    offsets = [db_disk.create_band(length=length * MIB)["offset"] for length in (3, 2, 1, 54)]
    assert offsets == [0, 8 * MIB, 3 * MIB, 10 * MIB]
    with unchanged(db_disk):
        db_disk.post("/bands", length=SECTOR).refused("out_of_range", SECTOR)


def test_parallel_creates_never_collide(active_disk):
    with ThreadPoolExecutor(8) as pool:
        made = list(pool.map(lambda _: active_disk.create_band(length=MIB), range(16)))
    assert sorted(band["offset"] for band in made) == list(range(0, 16 * MIB, MIB))
    assert len({band["id"] for band in made}) == 16


def test_64_bands_each_have_their_own_media_key(active_disk):
    for _ in range(64):
        active_disk.create_band(length=SECTOR)
    data = pattern(65 * SECTOR)
    active_disk.write(0, data)
    active_disk.post("/bands/33/erase", confirm=active_disk.id).expect()
    after = active_disk.read(0, len(data))
    assert [at for at in range(0, len(data), SECTOR)
            if after[at:at + SECTOR] != data[at:at + SECTOR]] == [32 * SECTOR]


def test_full_table(raw_disk):
    for index in range(raw.capabilities(raw_disk)["MaxBandCount"] - 1):
        raw.create(raw_disk, index * SECTOR, SECTOR)
    raw_disk.post("/bands", length=MIB).refused("no_free_band", status=409)


def test_bad_create_changes_nothing(db_disk):
    with unchanged(db_disk):
        for fields, code, *mentions in (
                ({"length": None}, "invalid_request", "length"),
                ({"length": 0}, "invalid_request"),
                ({"length": 5000}, "misaligned", 5000, 4096, 8192),
                ({"offset": 5000}, "misaligned", 5000, 4096, 8192),
                ({"offset": DISK_BYTES}, "out_of_range", DISK_BYTES),
                ({"offset": 2**63 - MIB}, "out_of_range", DISK_BYTES),
                ({"offset": 8 * MIB - SECTOR}, "overlap", "band 1"),
                ({"label": "db"}, "already_exists", "db"),
                ({"label": "x" * 33}, "invalid_request", 32),
                ({"label": "é" * 17}, "invalid_request", 32),
                ({"label": "12"}, "invalid_request", "label"),
                ({"label": "two\nlines"}, "invalid_request", "label"),
                ({"read_lock": "ajar"}, "invalid_request", "ajar", "always_unlocked"),
                ({"write_lock": True}, "invalid_request", "write_lock"),
                ({"size": MIB}, "invalid_request", "size")):
            db_disk.post("/bands", {"length": MIB, **fields}).refused(code, *mentions)


@pytest.mark.parametrize("label", ["x" * 32, "données 数据", "<b>&\"q\"", "1st", "a/b?c"])
def test_label_selects_the_band_and_lives_in_its_location_metadata(active_disk, label):
    band = active_disk.create_band(length=MIB, label=label)
    assert band["label"] == label
    assert active_disk.band(quote(label, safe="")) == band
    assert raw.band(active_disk, band["id"]).location_metadata == label.encode().ljust(32, b"\0")


def test_labels_are_unique_only_on_their_disk(db_disk, new_disk):
    assert new_disk(activate=True).create_band(length=MIB, label="db")["length"] == MIB
    other = db_disk.create_band(length=MIB)
    with unchanged(db_disk):
        db_disk.patch(f"/bands/{other['id']}", label="db").refused("already_exists", "db")


@pytest.mark.parametrize("name", ["2", "DB", "9999", "4294967295", "4294967297", "-1"])
def test_unknown_band(db_disk, name):
    with unchanged(db_disk):
        for response in (db_disk.get(f"/bands/{name}"), db_disk.post(f"/bands/{name}/lock"),
                         db_disk.post(f"/bands/{name}/erase", confirm=db_disk.id),
                         db_disk.delete(f"/bands/{name}", confirm=db_disk.id)):
            response.refused("not_found", name, status=404)


def test_relabel_and_grow_keep_the_data_and_need_no_confirmation(db_disk):
    band = db_disk.patch("/bands/db", label="logs", length="8MiB").expect()
    assert (band["label"], extent(band)) == ("logs", (4 * MIB, 8 * MIB))
    assert db_disk.patch("/bands/logs", label="logs").expect() == band
    db_disk.get("/bands/db").refused("not_found")
    assert db_disk.read(4 * MIB, len(DATA)) == DATA
    assert not db_disk.patch("/bands/logs", label="").expect()["label"]


@pytest.mark.parametrize("fields, kept_at", [
    ({"length": SECTOR}, 0), ({"offset": 4 * MIB + SECTOR}, SECTOR)], ids=["shrink", "move"])
def test_shrink_and_move_need_confirmation_and_keep_the_common_part(db_disk, fields, kept_at):
    with unchanged(db_disk):
        db_disk.patch("/bands/db", fields).refused("confirmation_required", db_disk.id)
    band = db_disk.patch("/bands/db", confirm=db_disk.id, **fields).expect()
    assert extent(band) == (fields.get("offset", 4 * MIB), fields.get("length", 4 * MIB))
    assert band["label"] == "db"
    for at in (0, SECTOR):
        assert (db_disk.read(4 * MIB + at, SECTOR) == DATA[at:at + SECTOR]) == (at == kept_at)


def test_refused_patch_applies_none_of_its_fields(db_disk):
    db_disk.create_band(offset=8 * MIB, length=MIB)
    harmless = {"label": "new", "auto_unlock": False, "confirm": db_disk.id}
    with unchanged(db_disk):
        for fields, code in (({"length": 5 * MIB}, "overlap"), ({"length": 100}, "misaligned"),
                             ({"offset": DISK_BYTES}, "out_of_range"),
                             ({"length": 0}, "invalid_request"),
                             ({"key": "not the key"}, "wrong_key")):
            db_disk.patch("/bands/db", {**harmless, **fields}).refused(code)


def test_global_band_can_be_labelled_but_not_moved_or_deleted(active_disk):
    assert active_disk.patch("/bands/0", label="rest").expect()["length"] == DISK_BYTES
    with unchanged(active_disk):
        active_disk.patch("/bands/rest", length=MIB, confirm=active_disk.id).refused(
            "invalid_request", "global")
        active_disk.delete("/bands/0", confirm=active_disk.id).refused("invalid_request", "global")


@pytest.mark.parametrize("query, comes_back", [({}, False), ({"erase": False}, True)])
def test_delete_erases_unless_told_not_to(db_disk, query, comes_back):
    with unchanged(db_disk):
        db_disk.delete("/bands/db", **query).refused("confirmation_required", db_disk.id)
    answer = db_disk.delete("/bands/db", confirm=db_disk.id, **query).expect()
    assert answer["erased"] == bool(answer["receipt"]) == (not comes_back)
    assert len(db_disk.bands()) == 1
    assert db_disk.read(4 * MIB, len(DATA)) != DATA
    db_disk.create_band(offset=4 * MIB, length=4 * MIB, label="db")
    assert (db_disk.read(4 * MIB, len(DATA)) == DATA) == comes_back


def test_locked_band_is_deleted_only_by_erasing(db_disk):
    db_disk.post("/bands/db/lock").expect()
    with unchanged(db_disk):
        db_disk.delete("/bands/db", confirm=db_disk.id, erase=False).refused("band_locked")
    db_disk.delete("/bands/db", confirm=db_disk.id).expect()
    assert db_disk.can_read(4 * MIB)


def test_erase_destroys_the_data_and_keeps_the_band(db_disk):
    db_disk.write(8 * MIB, DATA)
    db_disk.post("/bands/db/lock").expect()
    with unchanged(db_disk):
        db_disk.post("/bands/db/erase").refused("confirmation_required", db_disk.id)
    band = db_disk.post("/bands/db/erase", confirm=db_disk.id).expect()
    assert (band["label"], extent(band), band["key_stored"]) == ("db", (4 * MIB, 4 * MIB), True)
    assert db_disk.read(4 * MIB, len(DATA)) != DATA
    assert db_disk.read(8 * MIB, len(DATA)) == DATA
    assert not raw.accepts_key(db_disk, band["id"], None)
    db_disk.post("/bands/db/lock").expect()


def test_a_null_confirm_counts_as_none(db_disk):
    with unchanged(db_disk):
        assert db_disk.post("/bands/db/erase", confirm=None, dry_run=True).expect()["loses_data"]
        db_disk.post("/bands/db/erase", confirm=None).refused("confirmation_required")


def test_erase_gives_a_receipt(db_disk):
    assert db_disk.post("/bands/db/erase", confirm=db_disk.id).expect()["receipt"]["signature"]


def test_erasing_the_global_band_spares_the_others(db_disk):
    db_disk.write(0, DATA)
    db_disk.post("/bands/0/erase", confirm=db_disk.id).expect()
    assert db_disk.read(0, len(DATA)) != DATA
    assert db_disk.read(4 * MIB, len(DATA)) == DATA


def test_metadata_is_replaced_whole_and_readable_while_locked(db_disk):
    size = raw.capabilities(db_disk)["BandMetadataSize"]
    assert db_disk.get("/bands/db/metadata").expect() == bytes(size)
    for content in (pattern(size), b"{short\0"):
        db_disk.put("/bands/db/metadata", content).expect(204)
        assert db_disk.get("/bands/db/metadata").expect() == content.ljust(size, b"\0")
    db_disk.post("/bands/db/lock").expect()
    with unchanged(db_disk):
        assert str(size) in db_disk.put("/bands/db/metadata", bytes(size + 1)).expect(400)["detail"]
        assert db_disk.get("/bands/db/metadata").expect().startswith(b"{short")
    assert db_disk.get("/bands/0/metadata").expect() == bytes(size)


def test_metadata_offset_and_length_take_units(db_disk):
    db_disk.put("/bands/db/metadata?offset=1KiB", b"note").expect(204)
    assert db_disk.get("/bands/db/metadata", length="1KiB").expect() == bytes(1024)
    assert db_disk.get("/bands/db/metadata", offset="1KiB", length=4).expect() == b"note"
    for name in ("offset", "length"):
        db_disk.get("/bands/db/metadata", **{name: "4GiB"}).refused("out_of_range", name, 2**32)


def test_metadata_of_a_band_whose_key_a_caller_holds(active_disk):
    key, path = "a caller's own key", "/bands/held/metadata"
    size = raw.capabilities(active_disk)["BandMetadataSize"]
    active_disk.create_band(length=MIB, label="held", key=key)

    def post(data, **fields):
        return active_disk.post(path, data_base64=b64encode(data).decode(), **fields)

    post(pattern(size), key=key).expect(204)
    with unchanged(active_disk):
        active_disk.put(path, b"note").refused("wrong_key", "POST", "data_base64")
        post(b"note").refused("wrong_key")
        post(b"note", key="not the key").refused("wrong_key")
        post(bytes(size + 1), key=key).refused("out_of_range", size)
        active_disk.post(path, key=key).refused("invalid_request", "data_base64")
        active_disk.post(path, key=key, data_base64="!").refused("invalid_request", "data_base64")
        assert post(b"note", key=key, dry_run=True).expect(200)["steps"]
    post(b"\0\xff", offset=size - 2, key_base64=b64encode(key.encode()).decode()).expect(204)
    assert active_disk.get(path).expect() == pattern(size)[:-2] + b"\0\xff"
    post(b"", key=key).expect(204)
    assert active_disk.get(path).expect() == bytes(size)
    assert not active_disk.band("held")["key_stored"]
