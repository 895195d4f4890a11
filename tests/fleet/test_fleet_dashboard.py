"""The dashboard's fleet page, with real hosts behind it."""

from support import MIB
from web.browser import chromium, page  # noqa: F401


def test_it_shows_hosts_notices_a_loss_and_filters(fleet, page):  # noqa: F811
    a, b = fleet.host("alpha", labels="rack=r1"), fleet.host("beta", labels="rack=r2")
    b.create_disk("remote0", activate=True).create_band(label="db", length=8 * MIB)
    page.open(a)
    page.click("Fleet")
    page.see("2 hosts on this page, 0 lost")
    page.see("remote0", within=".host")
    b.stop()
    page.see("2 hosts on this page, 1 lost")
    page.fill({"Filter hosts by label": "rack=r1"})
    page.click("Filter")
    page.see("1 host on this page, 0 lost")
    assert "beta" not in page.text(".host")


def test_it_says_what_it_could_not_read(fleet, page):  # noqa: F811
    fleet.invent("newer", format=2)
    fleet.invent("damaged")
    fleet.etcd.write({f"{fleet.prefix}/disks/damaged": "{"})
    page.open(fleet.host("z"), "/fleet")
    page.see("cannot read the record of newer")
    damaged, idle = page.texts(".host")
    assert "may be missing" in damaged and "No disks" not in damaged and "No disks" in idle
