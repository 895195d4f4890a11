"""Switchable misbehaviour."""

import pytest

from opalsim.errors import Nvme, SimulatorError, Tcg
from opalsim.faults import Fault, LinkCut

from . import host as h


def test_fault_strikes_count_matches_from_the_nth(host):
    host.arm("fail", method="Set", target="Range[12]", nth=2, count=2, value=0x3F)
    with host.session():
        for number in (1, 3, 2, 1, 1):
            try:
                host.set(h.RANGE0 + number, {h.READ_LOCKED: 1})
            except h.MethodError:
                pass
    statuses = [entry["status"] for entry in host.tper.history]
    assert statuses[-5:] == [0, 0, 0x3F, 0x3F, 0]
    assert not host.drive.state.ranges[2].read_locked


def test_busy_spends_no_try_and_can_pick_an_authority(host):
    host.arm("busy", target="Admin1")
    with h.refused(Tcg.SP_BUSY):
        host.log_in(h.ADMIN1, b"wrong")
    host.log_in(h.SID, h.OWNER)
    assert not host.tper.counters.failed_authentications


@pytest.mark.parametrize("authority, target, method, arguments", [
    (h.ADMIN1, h.RANGE0 + 1, h.SET, [(1, [(h.READ_LOCKED, 1)])]),
    (h.ADMIN1, h.KEY0 + 1, h.GEN_KEY, []), (h.ADMIN1, h.THIS_SP, h.REVERT_SP, []),
    (h.SID, h.ADMIN_SP, h.REVERT, [])])
def test_ignore_reports_success_and_does_nothing(host, authority, target, method, arguments):
    before = host.drive.state.to_json()
    host.arm("ignore", count=1)
    for changed in (False, True):
        with host.session(authority):
            host.call(target, method, *arguments)
        assert (host.drive.state.to_json() != before) == changed


@pytest.mark.parametrize("kind, pin", [("cut-before", h.OWNER), ("cut-after", b"new")])
def test_cut_decides_which_pin_is_stored(host, make_host, kind, pin):
    host.arm(kind, method="Set")
    with pytest.raises(LinkCut):
        host.set_as_admin(h.PIN_ADMIN1, {h.PIN: b"new"})
    restarted = make_host()
    restarted.log_in(h.ADMIN1, pin)
    assert not restarted.tper.counters.failed_authentications


def test_torn_write_keeps_half_and_loses_power(host):
    host.arm("torn-write")
    with host.session(), pytest.raises(LinkCut):
        host.call(h.DATASTORE, h.SET, (0, 1), (1, b"abcd"))
    assert host.drive.byte_tables["DataStore"].read(0, 5) == b"\0ab\0\0"
    assert host.drive.state.ranges[1].denies_read


def test_io_can_fail_or_be_ignored(host):
    host.arm("ignore", method="Write")
    host.arm("fail", method="Read", count=1)
    host.write(0)
    with h.refused(Nvme.INTERNAL_ERROR):
        host.read(0)
    assert host.read(0) == bytes(4096)


def test_block_sid_outlasts_a_power_cycle_but_spares_an_owner(host):
    host.arm("block-sid")
    with host.session(h.SID):
        host.call(h.ADMIN_SP, h.REVERT)
    host.tper.power_cycle()
    with h.refused(Tcg.NOT_AUTHORIZED):
        host.own()
    assert host.drive.state.authorities["SID"].tries == 0


@pytest.mark.parametrize("kind, settings, named", [
    ("slow", {}, "slow"), ("ignore", {"method": "Get"}, "Get"), ("busy", {"nth": 0}, "nth is 0"),
    ("busy", {"value": 3}, "no value"), ("block-size", {}, "value is None"),
    ("block-sid", {"count": 1}, "until cleared"), ("torn-write", {"target": "Range1"}, "Range1")])
def test_senseless_faults_are_refused(kind, settings, named):
    with pytest.raises(SimulatorError, match=named):
        Fault(kind, **settings)
