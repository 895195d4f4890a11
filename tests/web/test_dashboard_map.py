"""The band bar and the heat map."""

from selenium.webdriver import ActionChains, Keys

from support import KIB, MIB, TIB, pattern

PIXEL = """
const canvas = document.querySelector("canvas");
const x = arguments[0] * canvas.width + 3, copy = new OffscreenCanvas(1, 1).getContext("2d");
copy.drawImage(canvas, -x, -4);
return `rgb(${copy.getImageData(0, 0, 1, 1).data.slice(0, 3).join(", ")})`;
"""


def shows_heat(page, across, level):
    swatch = page.run(f"return getComputedStyle(document.querySelector('.heat-{level}'))"
                      ".backgroundColor")
    return page.run(PIXEL, across) == swatch


def test_data_is_painted_under_its_band_in_both_themes(page, daemon, disk):
    page.open(daemon, "/disks/d0")
    page.see("4 MiB allocated in 64 MiB (6%)")
    band, canvas = page.find(".segment.unlocked").rect, page.find("canvas").rect
    assert abs(band["x"] - canvas["x"] - canvas["width"] / 4) <= 1
    assert abs(band["width"] - canvas["width"] / 4) <= 1
    assert shows_heat(page, 0.25, 5) and shows_heat(page, 0, 0) and shows_heat(page, 0.5, 0)

    light = page.run(PIXEL, 0.25)
    page.click("Switch between light and dark")
    page.wait(lambda: page.run(PIXEL, 0.25) != light and shows_heat(page, 0.25, 5), "dark heat")
    page.driver.refresh()
    page.see("4 MiB allocated")
    assert page.run(PIXEL, 0.25) != light


def test_a_dragged_selection_trims_exactly_its_bytes(page, daemon, disk):
    page.open(daemon, "/disks/d0")
    page.see("4 MiB allocated")
    canvas = page.find("canvas")
    column_px, edge_px = canvas.rect["width"] / 64, canvas.rect["height"] / 2 - 3
    (ActionChains(page.driver, duration=0)
     .move_to_element_with_offset(canvas, (17.5 - 32) * column_px, -edge_px).click_and_hold()
     .move_to_element_with_offset(canvas, (18.5 - 32) * column_px, edge_px).release().perform())
    page.see("Selected 2 MiB 17 MiB – 19 MiB in db")
    page.click("Trim selection")
    page.see("Any data in 2 MiB will be lost", within=".plan")
    assert disk.extents() == [(16 * MIB, 4 * MIB)]
    page.click("Trim")
    page.see("2 MiB allocated in 64 MiB")
    data = pattern(4 * MIB)
    assert disk.read(16 * MIB, 4 * MIB) == data[:MIB] + bytes(2 * MIB) + data[3 * MIB:]


def test_keys_zoom_pan_and_select(page, daemon, disk):
    page.open(daemon, "/disks/d0")
    page.see("4 MiB allocated")
    page.find("canvas").send_keys("+")
    page.see("4 MiB allocated in 16 MiB – 48 MiB")
    page.press(Keys.ARROW_DOWN)
    page.see("100% allocated · db", within="#map-help")
    page.press(Keys.SHIFT, Keys.ARROW_DOWN, Keys.ARROW_DOWN)
    page.see("Selected 192 KiB")
    page.click("Create band here")
    assert page.field("Offset").get_property("value") == f"{16 * 1024 + 64} KiB"
    page.allow_status(409)
    page.see("db", within="dialog .notice")
    page.press(Keys.ESCAPE)
    page.find("canvas").send_keys(Keys.PAGE_DOWN)
    page.see("0 B allocated in 32 MiB – 64 MiB")
    page.press("0")
    page.see("4 MiB allocated in 64 MiB")


def test_one_slab_of_a_64_tib_disk_is_shown_and_can_be_reached(page, roomy_daemon):
    disk = roomy_daemon.create_disk("huge", 64 * TIB, activate=True)
    disk.create_band(label="tail", offset=48 * TIB, length=32 * MIB)
    disk.write(48 * TIB, pattern(4 * KIB))
    page.open(roomy_daemon, "/disks/huge")
    page.see("64 KiB allocated in 64 TiB (<1%)")
    assert shows_heat(page, 0.75, 1)
    page.click("tail")
    page.see("64 KiB a cell")
    page.wait(lambda: shows_heat(page, 0, 5), "the slab")


def test_a_map_of_several_pages_adds_up(page, daemon, disk):
    first = {"extents": [{"offset": 0, "length": MIB}], "next_offset": 17 * MIB}
    query = f"offset=0&length={64 * MIB}&limit=20000"
    page.replace_answers({f"{disk.path}/allocation?{query}": first})
    page.open(daemon, "/disks/d0")
    page.see("4 MiB allocated in 64 MiB")
    assert shows_heat(page, 0, 5) and shows_heat(page, 16 / 64, 0) and shows_heat(page, 17 / 64, 5)


def test_a_disk_that_cannot_report_allocation_gets_no_map(page, daemon, disk):
    document = disk.info()
    document["capabilities"].update(allocation=False, allocation_source=None)
    page.replace_answers({disk.path: document})
    page.open(daemon, "/disks/d0")
    page.see("This disk cannot report what is allocated")
    page.see("db unlocked", within=".band-bar")
    assert not page.texts("canvas") and "allocated in" not in page.text()


def test_a_narrow_screen_needs_no_sideways_scrolling(page, daemon, disk):
    disk.create_band(label="W" * 32, length=MIB)
    page.resize(320, 640)
    page.open(daemon)
    for route, text in (("/disks", "1–1"), ("/disks/d0", "allocated in"), ("/activity", "WWW")):
        page.go(route)
        page.see(text)
        assert page.run("return document.documentElement.scrollWidth") <= 320, route
