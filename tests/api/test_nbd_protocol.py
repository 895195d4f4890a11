"""Malformed, pipelined and stalled NBD traffic, and locks that race it."""

import errno
import re
import struct
import threading
from contextlib import ExitStack
from pathlib import Path

import nbd
import pytest

from support import KIB, MIB, pattern, raw_nbd, wait_until
from support.raw_nbd import CMD_READ, CMD_WRITE, RawNbd, request


def string(text):
    return struct.pack(">I", len(text)) + text


def test_bad_options_are_refused_and_the_handshake_goes_on(disk):
    allocation = struct.pack(">I", 1) + string(b"base:allocation")
    with RawNbd(disk) as client:
        client.greet()
        for option, data, expected in [
            (raw_nbd.OPT_STARTTLS, b"", raw_nbd.ERR_UNSUP),
            (12345, b"anything", raw_nbd.ERR_UNSUP),
            (raw_nbd.OPT_LIST, b"x", raw_nbd.ERR_INVALID),
            (raw_nbd.OPT_STRUCTURED_REPLY, b"x", raw_nbd.ERR_INVALID),
            (raw_nbd.OPT_GO, b"", raw_nbd.ERR_INVALID),
            (raw_nbd.OPT_GO, b"\xff" * 6, raw_nbd.ERR_INVALID),
            (raw_nbd.OPT_GO, bytes(7), raw_nbd.ERR_INVALID),
            (raw_nbd.OPT_GO, string(b"other") + bytes(2), raw_nbd.ERR_UNKNOWN),
            (raw_nbd.OPT_GO, string(disk.id.encode() + b"\0") + bytes(2), raw_nbd.ERR_UNKNOWN),
            (raw_nbd.OPT_GO, bytes(MIB), raw_nbd.ERR_TOO_BIG),
            (raw_nbd.OPT_SET_META_CONTEXT, string(b"") + allocation, raw_nbd.ERR_INVALID),
            (raw_nbd.OPT_SET_META_CONTEXT, string(b"") + b"\xff" * 4, raw_nbd.ERR_INVALID),
            (raw_nbd.OPT_INFO, bytes(6), raw_nbd.REP_ACK),
            (raw_nbd.OPT_GO, string(disk.id.encode()) + bytes(2), raw_nbd.REP_ACK),
        ]:
            assert client.option(option, data) == expected, (option, data[:20])
        assert client.read(0, 8) == bytes(8)


@pytest.mark.parametrize("offend", [
    pytest.param(lambda client: client.greet(flags=4), id="unknown flag"),
    pytest.param(lambda client: client.greet().send(bytes(16)), id="option without magic"),
    pytest.param(lambda client: client.greet().send_option(raw_nbd.OPT_EXPORT_NAME, b"other"),
                 id="unknown name"),
    pytest.param(lambda client: client.greet().option(raw_nbd.OPT_ABORT), id="abort"),
    pytest.param(lambda client: client.go().send(bytes(28)), id="request without magic"),
    pytest.param(lambda client: client.go().send(request(raw_nbd.CMD_DISC)), id="goodbye"),
])
def test_what_ends_a_connection(disk, offend):
    with RawNbd(disk) as client:
        offend(client)
        assert client.is_dropped()
    assert disk.can_read(0)


def test_bad_requests_are_refused_and_change_nothing(disk):
    end = 64 * MIB
    with RawNbd(disk) as client:
        client.go()
        for command, offset, size, flags, expected in [
            (99, 0, 1, 0, errno.EINVAL),
            (CMD_READ, 0, 0, 0, errno.EINVAL),
            (CMD_READ, end, 1, 0, errno.EINVAL),
            (CMD_READ, 2**64 - 1, 2, 0, errno.EINVAL),
            (CMD_READ, 0, 32 * MIB + 1, 0, errno.EINVAL),
            (CMD_WRITE, 0, 32 * MIB + 1, 0, errno.EINVAL),
            (CMD_WRITE, 0, 512, 0x8000, errno.EINVAL),
            (CMD_WRITE, end - 1, 2, 0, errno.ENOSPC),
            (CMD_WRITE, end - 1, MIB, 0, errno.ENOSPC),
            (raw_nbd.CMD_WRITE_ZEROES, end - 1, 2, 0, errno.ENOSPC),
            (raw_nbd.CMD_TRIM, 0, 2**32 - 1, 0, errno.EINVAL),
            (raw_nbd.CMD_BLOCK_STATUS, 0, 512, 0, errno.EINVAL),
        ]:
            client.send(request(command, offset, size, flags))
            client.send(b"x" * size if command == CMD_WRITE else b"")
            assert client.reply(offset) == expected, (command, offset, size, flags)
        assert client.read(end - 8, 8) == bytes(8)
    assert disk.extents() == []


def test_pipelined_requests_take_effect_and_are_answered_in_order(new_disk):
    disk = new_disk(8 * MIB, activate=True)
    disk.create_band(offset=7 * MIB, length=MIB, write_lock="locked")
    model = bytearray(7 * MIB)
    sizes = [1, 64 * KIB, 64 * KIB + 1, 256 * KIB, MIB, 2 * MIB, MIB + 3, MIB, 5, 5 * MIB, MIB, MIB]
    offsets = [7 * MIB if index == 7 else index * 1001 for index in range(len(sizes))]
    stream = b""
    for offset, size in zip(offsets, sizes):
        data = pattern(size, offset)
        stream += request(CMD_WRITE, offset, size) + data
        if offset < len(model):
            model[offset:offset + size] = data
    with RawNbd(disk) as client:
        client.go().send(stream + request(CMD_READ, 0, len(model)))
        assert [client.reply(offset) for offset in offsets] == [
            0 if offset < len(model) else errno.EPERM for offset in offsets]
        assert client.reply() == 0
        assert client.receive(len(model)) == model


def test_pipelined_reads_see_exactly_the_writes_before_them(new_disk):
    disk = new_disk(8 * MIB, activate=True)
    disk.create_band(offset=7 * MIB, length=MIB, read_lock="locked")
    model = bytearray(pattern(4 * MIB))
    disk.write(0, bytes(model))
    reads = [(1, MIB), (2, 2 * MIB), (7 * MIB, MIB), (3, 256 * KIB), (4, 5), (5, MIB), (6, MIB)]
    stream = b"".join(request(CMD_READ, offset, size) for offset, size in reads)
    with RawNbd(disk) as client:
        client.go().send(stream + request(CMD_WRITE, 100, 3) + b"new" + stream)
        for is_first_pass in (True, False):
            for offset, size in reads:
                assert client.reply(offset) == (0 if offset < len(model) else errno.EPERM)
                if offset < len(model):
                    assert client.receive(size) == model[offset:offset + size]
            if is_first_pass:
                assert client.reply(100) == 0
                model[100:103] = b"new"
        # Leaving with reads under way must not harm the daemon.
        client.send(stream)
        assert client.reply(1) == 0
    assert disk.read(100, 3) == b"new"


def test_half_a_write_changes_nothing(disk):
    with RawNbd(disk) as client:
        client.go().send(request(CMD_WRITE, 0, MIB) + pattern(MIB - 1))
        client.socket.shutdown(1)
        assert client.is_dropped()
    assert disk.extents() == []


def test_a_lock_does_not_wait_for_stalled_clients(active_disk):
    active_disk.create_band(offset=0, length=32 * MIB, label="a")
    with RawNbd(active_disk) as reader, RawNbd(active_disk) as writer:
        reader.go().send(request(CMD_READ, 0, 16 * MIB) + request(CMD_READ, 1, 1))
        assert reader.reply() == 0
        writer.go().send(request(CMD_WRITE, 0, MIB) + pattern(MIB - 1))

        active_disk.post("/bands/a/lock").expect(200)

        writer.send(b"x")
        assert writer.reply() == errno.EPERM
        assert reader.receive(16 * MIB) == bytes(16 * MIB)
        assert reader.reply(1) == errno.EPERM
    active_disk.post("/bands/a/unlock").expect(200)
    assert active_disk.read(0, MIB) == bytes(MIB)


def test_nothing_is_written_once_a_lock_has_returned(active_disk):
    """Writers stamp the band again and again; under a write lock it holds one whole stamp."""
    size = 512 * KIB
    active_disk.create_band(offset=0, length=MIB, label="a")
    stop = threading.Event()
    outcomes = []

    def stamp(value):
        with RawNbd(active_disk) as client:
            client.go()
            burst = b"".join(request(CMD_WRITE, 1, size) + bytes([value + step]) * size
                             for step in range(3))
            while not stop.wait(0.001):
                client.send(burst)
                outcomes.extend(client.reply(1) for _ in range(3))

    def wait_for_writes(outcome):
        start = len(outcomes)
        wait_until(lambda: outcomes[start:].count(outcome) >= 12, f"writes that end in {outcome}")

    writers = [threading.Thread(target=stamp, args=[value]) for value in (10, 20, 30)]
    for writer in writers:
        writer.start()
    try:
        with active_disk.nbd() as handle:
            for _ in range(8):
                wait_for_writes(0)
                active_disk.post("/bands/a/lock", read=False, write=True).expect(200)
                frozen = handle.pread(size, 1)
                assert frozen.count(frozen[0]) == size and frozen[0] != 0
                wait_for_writes(errno.EPERM)
                assert handle.pread(size, 1) == frozen
                active_disk.post("/bands/a/unlock").expect(200)
    finally:
        stop.set()
        for writer in writers:
            writer.join()
    assert set(outcomes) == {0, errno.EPERM}


def test_stalled_clients_lose_their_place_but_idle_ones_do_not(daemon):
    """Both limits are 10 s, so one test waits for the two."""
    disk = daemon.create_disk("d0")
    disk.write(0, b"kept")
    with ExitStack() as stack:
        idle, silent, patient, *hoarders = (stack.enter_context(RawNbd(disk)) for _ in range(7))
        idle.go()
        silent.greet()
        patient.go()
        for hoarder in hoarders:
            hoarder.go().send(request(CMD_READ, 0, 16 * MIB))
            assert hoarder.reply() == 0

        assert patient.read(0, 5 * MIB)[:4] == b"kept"
        assert any(len(hoarder.receive(16 * MIB)) < 16 * MIB for hoarder in hoarders)
        assert silent.is_dropped()
        assert idle.read(0, 4) == b"kept"


def mapped_bytes(daemon):
    status = Path(f"/proc/{daemon.pid}/status").read_text()
    return int(re.search(r"VmSize:\s*(\d+) kB", status)[1]) * KIB


def test_connections_beyond_the_private_buffers_borrow_shared_ones(daemon):
    disk = daemon.create_disk("d0")
    data = pattern(MIB)
    with ExitStack() as stack:
        clients = [stack.enter_context(RawNbd(disk)).go() for _ in range(128 + 2)]
        for client in clients[:128]:
            # The read is answered only once the write has its buffer and waits for its payload.
            client.send(request(CMD_READ, 1, 1) + request(CMD_WRITE, 0, 128 * KIB))
            assert client.reply(1) == 0
        writer, reader = clients[128:]
        before = mapped_bytes(daemon)
        writer.send(request(CMD_WRITE, 0, MIB))
        wait_until(lambda: mapped_bytes(daemon) - before > 16 * MIB, "a shared buffer")

        writer.send(data + request(CMD_WRITE, MIB, MIB) + data)
        assert (writer.reply(0), writer.reply(MIB)) == (0, 0)
        assert reader.read(0, 2 * MIB) == data + data


def test_connections_over_the_limit_are_turned_away(new_daemon):
    daemon = new_daemon({"limits": {"nbd_connections": 2}})
    first, second = daemon.create_disk("d0"), daemon.create_disk("d1")
    with first.nbd() as handle, second.nbd():
        with pytest.raises(nbd.Error):
            first.read(0, 1)
        daemon.wait_for_log("nbd_connections")
        assert handle.pread(1, 0) == b"\0"
    assert first.can_read(0)
