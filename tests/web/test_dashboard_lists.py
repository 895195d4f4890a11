"""Disks, drives and the fleet. What needs hardware or many hosts is replaced in the browser."""

from selenium.webdriver import Keys

from support import GIB, MIB


def test_a_thousand_disks_are_paged_and_filtered(page, daemon, disk):
    real = disk.info()
    copies = [{**real, "id": f"v{number}", "activated": False} for number in range(999)]
    page.replace_answers({"/v1/disks": {"disks": [*copies, real]}})
    page.open(daemon)
    page.see("1–20 of 1,000 disks")
    page.see("db unlocked", within=".band-bar")
    page.click("Next")
    page.see("21–40")
    assert page.texts(".disks a") == [f"v{number}" for number in range(19, 39)]
    page.fill({"Filter disks": "v99"})
    page.see("1–10 of 10 disks")


def test_an_absent_disk_says_why(page, new_daemon, tmp_path):
    daemon = new_daemon(disks={"gone": tmp_path / "missing.img"})
    page.open(daemon)
    page.see("absent", within=".disks .badge")
    page.click("gone")
    page.see("The disk is absent: cannot find")
    assert not page.texts("canvas") and not page.offers("Activate") and not page.offers("Trim")


def test_hung_disks_do_not_hold_up_the_others(page, daemon, disk):
    real = disk.info()
    hung = {**real, "id": "a-hung", "state": "unresponsive", "error": "the drive does not answer"}
    page.replace_answers({"/v1/disks": {"disks": [hung, {**real, "id": "b-slow"}, real]},
                          "/v1/disks/a-hung": hung, "/v1/disks/b-slow/bands": "hang"})
    page.open(daemon)
    page.see("db unlocked", within=".band-bar")
    page.see("The drive is slow to answer", within=".band-bar")
    page.click("a-hung")
    page.see("The disk is unresponsive: the drive does not answer")
    assert not page.offers("Lock db")


def test_a_lone_daemon_shows_its_drives_and_no_fleet(page, daemon):
    drive = {"path": "/dev/sdq", "vendor": "<i>ACME</i>", "model": "Vault", "serial": "S1",
             "size": 960 * GIB, "transport": "sata", "opal": True, "read_only": False,
             "discard_max_bytes": GIB, "users": [], "disk": "d7",
             "partitions": [{"users": [{"kind": "mount", "name": "/srv"}]}]}
    real = daemon.api.get("/v1/drives").expect()["drives"]
    page.replace_answers({"/v1/drives": {"drives": [*real, drive]}})
    page.open(daemon, "/drives")
    page.see("/dev/sdq <i>ACME</i> Vault S1 960 GiB sata, Opal, trim mount /srv d7")
    assert page.texts("[data-column=Device]")[:-1] == [each["path"] for each in real]
    page.wait(lambda: page.run("""return performance.getEntriesByType("resource")
        .some((entry) => entry.name.includes("/v1/fleet"))"""), "the question")
    assert not page.offers("Fleet")


def test_the_fleet_page_pages_filters_and_distrusts_addresses(page, daemon, disk):
    def host(name, state="alive", url="https://a.example:7443"):
        disks = [{"id": "d0", "size": 64 * MIB, "state": "ready", "band_provider": "software",
                  "activated": True, "bands": disk.bands()}]
        return {"name": name, "state": state, "url": url, "fingerprint": "ab" * 32, "disks": disks,
                "version": "1.0", "labels": {"rack": name}, "updated": "2030-01-31T12:00:00Z"}

    lost = {"hosts": [host("b", "lost", "data:text/plain,no")], "next": None}
    page.replace_answers({"/v1/fleet": {"hosts": [host("a")], "next": "a"},
                          "/v1/fleet?limit=20&after=a": lost,
                          "/v1/fleet?label=rack%3Dz&limit=20": {"hosts": [], "next": None}})
    page.open(daemon)
    page.click("Fleet")
    page.see("a alive rack=a", within=".host")
    page.see("db unlocked", within=".host .band-bar")
    assert page.texts(".host a") == ["https://a.example:7443"]
    page.click("Next")
    page.see("b lost rack=b The host has stopped reporting")
    assert page.texts(".host a") == []
    page.fill({"Filter hosts": "rack=z" + Keys.ENTER})
    page.see("No host matches")
