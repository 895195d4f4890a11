"""Sessions, authentication and try limits."""

import struct
import time

import pytest

from opalsim.errors import Tcg

from . import host as h


def guess(host, authority, times):
    for _ in range(times):
        with h.refused(Tcg.NOT_AUTHORIZED):
            host.log_in(authority, b"wrong")


def test_locking_sp_opens_only_after_activation(make_host):
    host = make_host()
    host.own()
    with h.refused(Tcg.INVALID_PARAMETER):
        host.log_in(h.ADMIN1, h.OWNER)
    with host.session(None), h.refused(Tcg.NOT_AUTHORIZED):
        host.call(h.LOCKING_SP, h.ACTIVATE)
    with host.session(h.SID):
        with h.refused(Tcg.INVALID_PARAMETER):
            host.call(h.LOCKING_SP, h.ACTIVATE, (0x060000, []))  # single-user mode
        assert host.get(h.LOCKING_SP, 6) == {6: 8}
        host.call(h.LOCKING_SP, h.ACTIVATE)
        assert host.get(h.LOCKING_SP, 6) == {6: 9}
    host.log_in(h.ADMIN1, h.OWNER)


def test_try_limit_is_per_authority_and_cleared_by_success(host):
    guess(host, h.ADMIN1, 4)
    host.log_in(h.ADMIN1, h.OWNER)
    guess(host, h.ADMIN1, 5)
    with h.refused(Tcg.AUTHORITY_LOCKED_OUT):
        host.log_in(h.ADMIN1, h.OWNER)
    host.log_in(h.SID, h.OWNER)
    assert host.tper.counters.failed_authentications == {"Admin1": 10}


def test_persistent_tries_survive_a_restart(make_host):
    guess(make_host(persistent_tries=True, try_limit=2), h.SID, 2)
    with h.refused(Tcg.AUTHORITY_LOCKED_OUT):
        make_host(persistent_tries=True, try_limit=2).own()
    make_host(try_limit=2).own()


def test_new_pin_ends_a_lockout(host):
    host.add_user(1, b"old")
    guess(host, h.USER0 + 1, 5)
    with host.session():
        assert host.get(h.PIN_USER0 + 1, 3, 6) == {5: 5, 6: 5}
        host.set(h.PIN_USER0 + 1, {h.PIN: b"new"})
    host.log_in(h.USER0 + 1, b"new")


@pytest.mark.parametrize("authority, status", [
    (h.USER0 + 1, Tcg.NOT_AUTHORIZED), (h.USER0 + 9, Tcg.INVALID_PARAMETER),
    (h.USER0, Tcg.INVALID_PARAMETER), (h.SID, Tcg.INVALID_PARAMETER)])
def test_disabled_missing_class_and_foreign_authorities_cannot_log_in(host, authority, status):
    with h.refused(status):
        host.start(h.LOCKING_SP, authority, b"")


def test_authenticate_adds_rights_to_an_open_session(host):
    host.start(h.LOCKING_SP)
    admin = h.uid_bytes(h.ADMIN1)
    assert host.call(h.THIS_SP, h.AUTHENTICATE, admin, (0, b"wrong")) == [0]
    assert host.get(h.RANGE0 + 1, h.START) == {}
    assert host.call(h.THIS_SP, h.AUTHENTICATE, admin, (0, h.OWNER)) == [1]
    assert host.get(h.RANGE0 + 1, h.START) == {h.START: 64}


def test_second_session_is_refused_and_counted_until_a_stack_reset(host):
    host.start(h.LOCKING_SP)
    with h.refused(Tcg.SP_BUSY):
        host.start(h.LOCKING_SP)
    with h.refused(Tcg.NO_SESSIONS_AVAILABLE):
        host.start(h.ADMIN_SP)
    assert host.tper.counters.overlapping_sessions == 2
    host.tper.send(2, h.COM_ID, bytes.fromhex("1000000000000002"))
    assert host.tper.receive(2, h.COM_ID, 512).hex() == "10000000000000020000000400000000"
    assert host.end() is None
    host.log_in(h.ADMIN1, h.OWNER)


def test_idle_session_times_out(make_host):
    host = make_host(session_timeout_ms=1)
    host.start(h.ADMIN_SP)
    time.sleep(0.01)
    host.start(h.ADMIN_SP)
    assert host.tper.counters.sessions == 2


def test_read_only_session_changes_nothing(host):
    host.start(h.LOCKING_SP, h.ADMIN1, h.OWNER, write=0)
    with h.refused(Tcg.NOT_AUTHORIZED):
        host.set(h.RANGE0 + 1, {h.READ_LOCKED: 1})
    assert len(host.call(h.THIS_SP, h.RANDOM, 32)[0]) == 32


def test_reply_waits_for_a_buffer_that_holds_it(host):
    assert dict(host.call(0xFF, 0xFF01)[0])[b"MaxComPacketSize"] == 2048
    call = h.tokens.encode_call(h.Call(0xFF, 0xFF01, []))
    host.tper.send(1, h.COM_ID, h.tokens.wrap(h.COM_ID, h.Packet(0, 0, call)))
    needed_bytes, sent_bytes = struct.unpack(">12xII", host.tper.receive(1, h.COM_ID, 32))
    assert sent_bytes == 0
    assert b"MaxSessions" in host.tper.receive(1, h.COM_ID, needed_bytes)


def test_block_sid_command_holds_until_a_power_cycle(make_host):
    host = make_host()
    host.tper.send(2, 5, b"\0")
    assert host.features()[0x402][0] == 0b10
    with h.refused(Tcg.NOT_AUTHORIZED):
        host.own()
    host.tper.power_cycle()
    host.own()
    assert host.features()[0x402][0] == 0b01
