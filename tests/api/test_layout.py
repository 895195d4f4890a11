"""PUT and GET of a disk's layout."""

import pytest

from support import MIB, pattern, unchanged

TWO = [{"label": "db", "length": "8MiB"}, {"label": "logs", "length": "4MiB"}]


def apply(disk, bands, **fields):
    return disk.put("/layout", bands=bands, **fields)


def places(disk):
    return {band["label"]: (band["offset"] // MIB, band["length"] // MIB)
            for band in disk.get("/layout").expect(200)["bands"]}


def actions(answer):
    return [step["action"] for step in answer["steps"]]


@pytest.fixture
def laid_out(active_disk):
    answer = apply(active_disk, TWO).expect(200)
    assert (answer["changed"], actions(answer)) == (True, ["band.create"] * 2)
    return active_disk


def test_a_second_run_changes_nothing(laid_out):
    assert places(laid_out) == {"db": (0, 8), "logs": (8, 4)}
    with unchanged(laid_out):
        answer = apply(laid_out, TWO).expect(200)
    assert (answer["changed"], answer["steps"]) == (False, [])


def test_put_accepts_what_get_returns(laid_out, new_disk):
    laid_out.create_band(offset=32 * MIB, length=MIB, read_lock="locked", write_lock="locked")
    layout = laid_out.get("/layout").expect(200)
    assert laid_out.put("/layout", layout).expect(200)["changed"] is False
    twin = new_disk(activate=True)
    twin.put("/layout", layout).expect(200)
    assert twin.get("/layout").expect(200) == layout


def test_first_fit_leaves_room_for_entries_with_an_offset(active_disk):
    apply(active_disk, [{"label": "any", "length": "2MiB"},
                        {"label": "fixed", "offset": "1MiB", "length": "2MiB"}]).expect(200)
    assert places(active_disk) == {"any": (3, 2), "fixed": (1, 2)}


def test_growing_keeps_the_data_and_needs_no_confirmation(laid_out):
    laid_out.write(8 * MIB, pattern(4096))
    answer = apply(laid_out, [TWO[0], {"label": "logs", "length": "16MiB"}]).expect(200)
    assert (actions(answer), answer["loses_data"]) == (["band.update"], False)
    assert laid_out.read(8 * MIB, 4096) == pattern(4096)


@pytest.mark.parametrize("bands, lost_mib", [
    (TWO[:1], 4),
    ([{"label": "db", "length": "6MiB"}, TWO[1]], 2),
    ([TWO[0], {**TWO[1], "offset": "9MiB"}], 1),
    (TWO + [{"label": "over-data", "offset": "40MiB", "length": "3MiB"}], 3),
])
def test_no_step_runs_unless_the_loss_is_confirmed(laid_out, bands, lost_mib):
    laid_out.write(40 * MIB, pattern(4096))
    bands = [{"label": "harmless", "offset": "60MiB", "length": "1MiB"}] + bands
    with unchanged(laid_out):
        apply(laid_out, bands).refused("confirmation_required")
        apply(laid_out, bands, confirm="another").refused("confirmation_required")
        plan = laid_out.put("/layout?dry_run=true", bands=bands).expect(200)
    assert sum(step["lost_bytes"] for step in plan["steps"]) == lost_mib * MIB
    assert apply(laid_out, bands, confirm=laid_out.id).expect(200)["steps"] == plan["steps"]
    assert apply(laid_out, bands).expect(200)["changed"] is False


def test_a_band_waits_for_the_one_in_its_way(laid_out):
    apply(laid_out, [{"label": "db", "length": "12MiB"}, {**TWO[1], "offset": "20MiB"}],
          confirm=laid_out.id).expect(200)
    assert places(laid_out) == {"db": (0, 12), "logs": (20, 4)}


@pytest.mark.parametrize("bands, code, mention", [
    ([TWO[0], {**TWO[0], "offset": "32MiB"}], "invalid_request", "twice"),
    ([{"label": "db", "length": "9MiB"}, TWO[1]], "overlap", "db"),
    ([{**TWO[0], "offset": "4MiB"}, {**TWO[1], "offset": 0}], "overlap", "two layouts"),
    (TWO + [{"label": "odd", "length": 1000}], "misaligned", "bands[2]"),
    (TWO + [{"label": "huge", "length": "1TiB"}], "out_of_range", "bands[2]"),
    (TWO + [{"length": "1MiB"}], "invalid_request", "label"),
    (TWO + [{"label": "x", "length": "1MiB", "size": 1}], "invalid_request", "size"),
])
def test_a_bad_layout_changes_nothing(laid_out, bands, code, mention):
    with unchanged(laid_out):
        apply(laid_out, bands, confirm=laid_out.id).refused(code, mention)


def test_the_global_bands_label_is_taken(active_disk):
    active_disk.patch("/bands/0", label="db").expect(200)
    apply(active_disk, TWO).refused("invalid_request", "db", "global band")


def test_the_plan_names_a_band_without_a_label(active_disk):
    plan = apply(active_disk, [{"offset": 0, "length": MIB}], dry_run=True).expect(200)
    assert plan["steps"][0]["summary"].startswith("create a band at offset 0 ")


def test_locks_change_only_where_the_layout_names_them(laid_out):
    laid_out.post("/bands/db/lock").expect(200)
    answer = apply(laid_out, [TWO[0], {**TWO[1], "write_lock": "locked", "auto_unlock": False}])
    assert actions(answer.expect(200)) == ["band.lock", "band.update"]
    assert not laid_out.can_read(0)
    assert laid_out.can_read(8 * MIB) and not laid_out.can_write(8 * MIB)
    assert laid_out.band("logs")["auto_unlock"] is False


def test_a_band_whose_key_a_caller_holds_stops_the_layout_early(active_disk):
    active_disk.create_band(label="held", length=MIB, key="a long secret")
    with unchanged(active_disk):
        apply(active_disk, [{"label": "new", "offset": "8MiB", "length": "1MiB"},
                            {"label": "held", "length": "2MiB"}]).refused("conflict", "held")
