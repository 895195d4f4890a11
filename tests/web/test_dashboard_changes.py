"""Every change, from its dialog to the disk's data."""

import json
import subprocess

from selenium.webdriver import Keys

from support import MIB, pattern

KEY, NEW_KEY = " a key, with spaces ", "another long key"


def test_from_no_disk_to_a_band_and_back(page, daemon):
    page.allow_status(400)
    page.open(daemon)
    page.click("Create disk")
    page.fill({"Id": "fresh", "Size": "12 parsecs" + Keys.ENTER})
    page.see("12 parsecs", within="dialog .notice")
    page.fill({"Size": "1 GiB" + Keys.ENTER})
    page.see("create a virtual disk of 1 GiB", within=".plan")
    assert daemon.api.get("/v1/disks").expect()["disks"] == []
    page.click("Create disk")

    page.click("Activate")
    page.see("No data is lost", within=".plan")
    page.click("Activate")
    page.see("Activated fresh")
    page.click("Create band")
    page.fill({"Label": "logs", "Length": "64 MiB" + Keys.ENTER})
    page.see("length 67108864", within=".plan")
    page.fill({"Length": "32 MiB"})
    assert not page.offers("Create band") and not page.text(".plan")
    page.click("Preview")
    page.click("Create band")
    page.see("logs unlocked 0 B – 32 MiB", within="table")
    assert daemon.disk("fresh").band("logs")["length"] == 32 * MIB

    page.click("Delete logs")
    page.fill({"Type the disk's id": "fresh" + Keys.ENTER})
    page.see("Erase receipt", within="dialog")
    page.click("Close")
    assert len(daemon.disk("fresh").bands()) == 1
    page.allow_status(404)  # the deletion's event can arrive before its answer
    page.click("Delete disk")
    page.fill({"Type the disk's id": "fresh" + Keys.ENTER})
    page.see("There are no disks yet")


def test_lock_and_unlock_by_keyboard(page, daemon, disk):
    def focused():
        return page.driver.switch_to.active_element.accessible_name

    page.open(daemon, "/disks/d0")
    page.see("db unlocked", within="table")
    page.wait(lambda: page.press(Keys.TAB) or focused() == "Lock db", "Tab to reach Lock")
    page.press(Keys.ENTER)
    page.see("leaving read locked and write locked", within=".plan")
    assert disk.can_read(16 * MIB)
    page.press(Keys.TAB, Keys.TAB, Keys.ENTER)
    page.see("db locked", within="table")
    assert not disk.can_read(16 * MIB)

    assert focused() == "Unlock db"
    page.press(Keys.ENTER)
    page.fill({"For": "Reading only"})
    page.click("Preview")
    page.click("Unlock")
    page.see("db write-locked", within="table")
    assert disk.can_read(16 * MIB) and not disk.can_write(16 * MIB)


def test_caller_held_keys(page, daemon, disk):
    page.allow_status(403)
    page.open(daemon, "/disks/d0")
    page.click("Create band")
    page.fill({"Label": "own", "Length": "1 MiB", "New key": "A key", "Key": KEY,
               "Key again": "a slip" + Keys.ENTER})
    assert page.field("Key again").get_property("validationMessage") == "The two keys differ."
    page.fill({"Key again": KEY + Keys.ENTER})
    page.click("Create band")
    page.see("1 MiB caller-held", within="table")

    page.click("Rekey own")
    page.fill({"Current key": KEY, "Key": NEW_KEY, "Key again": NEW_KEY + Keys.ENTER})
    page.click("Rekey")
    page.see("Rekeyed own")
    page.click("Lock own")
    page.fill({"Current key": KEY + Keys.ENTER})
    page.see("key", within="dialog .notice")
    assert not page.offers("Lock") and disk.can_read(0)
    page.fill({"Current key": NEW_KEY + Keys.ENTER})
    page.click("Lock")
    page.see("own locked", within="table")
    assert not page.run("return document.querySelector('input[type=password]')")
    assert not disk.post("/bands/own/unlock", key=NEW_KEY).expect()["key_stored"]


def test_erase_needs_the_typed_id_and_gives_a_receipt_that_verifies(page, daemon, disk, tmp_path):
    page.open(daemon, "/disks/d0")
    page.click("Erase db")
    page.see("Any data in 16 MiB will be lost", within=".plan")
    page.fill({"Type the disk's id": "db" + Keys.ENTER})
    assert not page.offers("Erase")
    assert disk.read(16 * MIB, 4096) == pattern(4 * MIB)[:4096]
    page.fill({"Type the disk's id": "d0"})
    page.click("Erase")
    page.see("Erased db on d0", within="dialog")
    assert disk.read(16 * MIB, 4096) != pattern(4 * MIB)[:4096]

    page.click("Download")
    number = daemon.api.get("/v1/receipts").expect()["receipts"][0]["id"]
    receipt, key = page.downloads / f"receipt-{number}.json", tmp_path / "key.json"
    page.wait(lambda: receipt.exists() and receipt.stat().st_size, "the download")
    key.write_text(json.dumps(daemon.api.get("/v1/receipt-key").expect()))
    subprocess.run([daemon.binary, "verify-receipt", "--public-key", key, receipt], check=True)

    page.click("Close")
    page.click("Receipts")
    page.click(f"Receipt {number}")
    page.see(json.loads(receipt.read_text())["signature"], within="dialog")


def test_trimming_everything_needs_the_typed_id_and_respects_locks(page, daemon, disk):
    page.allow_status(423)
    disk.post("/bands/db/lock").expect()
    page.open(daemon, "/disks/d0")
    page.click("Trim")
    page.fill({"What": "The entire"})
    page.click("Preview")
    page.see("write-locked", within="dialog .notice")
    disk.post("/bands/db/unlock").expect()
    page.click("Preview")
    page.see("Any data in 64 MiB will be lost", within=".plan")
    assert not page.offers("Trim")
    page.fill({"Type the disk's id": "d0" + Keys.ENTER})
    page.see("succeeded disk.trim", within=".jobs")
    assert disk.extents() == []
