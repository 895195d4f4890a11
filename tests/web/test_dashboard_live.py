"""What reaches the page by itself: events, jobs and the audit log."""

from support import GIB, MIB, TIB

MARKUP = "<img src=x><b>&amp;"


def test_changes_by_others_appear_and_labels_stay_text(page, daemon, disk):
    page.open(daemon, "/disks/d0")
    page.see("db unlocked", within="table")
    disk.create_band(label=MARKUP, length=16 * MIB)
    for place in (".band-bar", "button.link", ".audit"):
        page.see(MARKUP, within=place)
    assert not page.run("return document.querySelector('main img')")

    for _ in range(5):
        disk.post("/bands/db/rekey").expect()
    page.wait(lambda: "band.create" not in page.text(".audit"), "the audit log to move on")
    page.click("Next")
    page.see("band.create", within=".audit")
    page.click("Previous")
    page.see("band.rekey", within=".audit")


def test_the_page_recovers_from_a_restart(page, new_daemon):
    daemon = new_daemon()
    disk = daemon.create_disk("d0", activate=True)
    disk.create_band(label="db", length=MIB)
    daemon.listen = daemon.url
    page.open(daemon, "/activity")
    page.see("band.create", within=".audit")
    daemon.kill()
    page.see("reconnecting", within="header")
    daemon.start()
    daemon.disk("d0").post("/bands/db/rekey").expect()
    page.see("succeeded band.rekey", within=".audit")
    # This page does not poll, so only the new stream can bring the next change.
    disk.post("/bands/db/lock").expect()
    page.see("succeeded band.lock", within=".audit")
    assert "started" not in page.text(".audit")


def test_a_job_shows_progress_and_can_be_cancelled(page, roomy_daemon):
    # Far more than can be trimmed before the test's deadline.
    disk = roomy_daemon.create_disk("vast", 2 ** 19 * TIB, slab_size=GIB)
    background = disk.using(disk.api.with_headers({"Prefer": "respond-async"}))
    page.open(roomy_daemon, "/activity")
    page.see("No job has run")
    background.post("/write-zeroes", ranges=[{"offset": 1, "length": 1}]).expect(202)
    page.see("disk.write_zeroes failed: ranges[0]", within=".toasts")

    job = background.post("/trim", entire=True, confirm="vast").expect(202)
    page.see("running disk.trim", within=".jobs")
    page.wait(lambda: page.run("return document.querySelector('progress')?.value"), "progress")
    page.click("Cancel job")
    page.see("cancelled disk.trim", within=".jobs")
    assert disk.api.get(f"/v1/jobs/{job['id']}").expect()["state"] == "cancelled"
