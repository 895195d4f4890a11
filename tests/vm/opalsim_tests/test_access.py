"""Who may read and change which cells."""

import pytest

from opalsim.errors import Tcg

from . import host as h

USER1, USER2 = h.USER0 + 1, h.USER0 + 2


@pytest.fixture
def granted(host):
    """User1 holds range 1's read lock, and nothing else."""
    host.add_user(1, b"one")
    host.add_user(2, b"two")
    host.set_as_admin(h.ACE_READ_LOCKED0 + 1, {h.EXPRESSION: [h.authority_term(USER1)]})
    return host


@pytest.mark.parametrize("target, method, arguments", [
    (h.RANGE0 + 1, h.SET, [(1, [(h.READ_LOCKED, 1), (h.WRITE_LOCKED, 1)])]),
    (h.RANGE0 + 1, h.SET, [(1, [(h.READ_LOCK_ENABLED, 0)])]),
    (h.RANGE0 + 2, h.SET, [(1, [(h.READ_LOCKED, 1)])]),
    (h.PIN_USER0 + 2, h.SET, [(1, [(h.PIN, b"x")])]),
    (h.PIN_ADMIN1, h.SET, [(1, [(h.PIN, b"x")])]),
    (h.ACE_WRITE_LOCKED0 + 1, h.SET, [(1, [(h.EXPRESSION, [h.authority_term(USER1)])])]),
    (USER2, h.SET, [(1, [(h.ENABLED, 0)])]),
    (h.MBR_CONTROL, h.SET, [(1, [(2, 1)])]),
    (h.DATASTORE, h.GET, [[(1, 0), (2, 9)]]),
    (h.DATASTORE, h.SET, [(1, b"x")]),
    (h.KEY0 + 1, h.GEN_KEY, []),
    (h.THIS_SP, h.REVERT_SP, []),
    (h.ADMIN_SP, h.REVERT, []),
])
def test_user_gets_nothing_beyond_its_grant(granted, target, method, arguments):
    before = granted.drive.state.to_json()
    with granted.session(USER1, b"one"), h.refused(Tcg.NOT_AUTHORIZED):
        granted.call(target, method, *arguments)
    assert granted.drive.state.to_json() == before


def test_user_uses_its_grant_and_admin_keeps_the_lock(granted):
    with granted.session(USER1, b"one"):
        granted.set(h.RANGE0 + 1, {h.READ_LOCKED: 1})
        granted.set(h.PIN_USER0 + 1, {h.PIN: b"mine"})
    granted.log_in(USER1, b"mine")
    with granted.session():
        assert granted.get(h.RANGE0 + 1, h.READ_LOCKED) == {h.READ_LOCKED: 1}
        granted.set(h.RANGE0 + 1, {h.READ_LOCKED: 0})


@pytest.mark.parametrize("operator, visible", [("or", {h.START: 64}), ("and", {})])
def test_expressions_are_evaluated(granted, operator, visible):
    expression = [h.authority_term(USER1), h.authority_term(USER2), h.operator_term(operator)]
    with granted.session():
        granted.set(h.ACE_GET0 + 1, {h.EXPRESSION: expression})
        assert granted.get(h.ACE_GET0 + 1, h.EXPRESSION) == {h.EXPRESSION: expression}
    with granted.session(USER2, b"two"):
        assert granted.get(h.RANGE0 + 1, h.START) == visible


@pytest.mark.parametrize("target, cells, status", [
    (h.ACE_GET0, {3: [h.authority_term(USER1), h.authority_term(USER2)]}, Tcg.INVALID_PARAMETER),
    (h.ACE_GET0, {3: [h.authority_term(USER1), h.operator_term("or")]}, Tcg.INVALID_PARAMETER),
    (h.ACE_GET0, {3: [h.authority_term(h.USER0 + 9)]}, Tcg.INVALID_PARAMETER),
    (h.PIN_ADMIN1, {h.PIN: bytes(33)}, Tcg.INVALID_PARAMETER),
    (h.RANGE0 + 1, {h.READ_LOCKED: 1, h.WRITE_LOCKED: 2}, Tcg.INVALID_PARAMETER),
    (h.GLOBAL_RANGE, {h.START: 8}, Tcg.NOT_AUTHORIZED),
    (h.RANGE0 + 9, {h.START: 8}, Tcg.NOT_AUTHORIZED),
    (h.ADMIN1, {h.ENABLED: 0}, Tcg.NOT_AUTHORIZED),
    (h.PIN_SID, {h.PIN: b"x"}, Tcg.NOT_AUTHORIZED),
])
def test_even_admin_is_refused(host, target, cells, status):
    before = host.drive.state.to_json()
    with h.refused(status):
        host.set_as_admin(target, cells)
    assert host.drive.state.to_json() == before


def test_no_pin_but_the_msid_can_be_read(host):
    with host.session(h.SID):
        assert host.get(h.PIN_SID, h.PIN) == {}
    with host.session():
        assert host.get(h.PIN_ADMIN1, h.PIN) == {}


def test_psid_can_only_revert(host):
    with host.session(h.PSID, host.drive.config.psid.encode()):
        with h.refused(Tcg.NOT_AUTHORIZED):
            host.set(h.PIN_SID, {h.PIN: b"x"})
        host.call(h.ADMIN_SP, h.REVERT)
        assert host.end() is None
    host.own()


def test_datastore_has_bounds(host):
    last = host.drive.config.datastore_bytes - 1
    with host.session():
        host.call(h.DATASTORE, h.SET, (0, last), (1, b"z"))
        with h.refused(Tcg.INVALID_PARAMETER):
            host.call(h.DATASTORE, h.SET, (0, last), (1, b"ab"))
        with h.refused(Tcg.RESPONSE_OVERFLOW):
            host.call(h.DATASTORE, h.GET, [(1, 0), (2, 2000)])
        assert host.call(h.DATASTORE, h.GET, [(1, last - 1)]) == [b"\0z"]
