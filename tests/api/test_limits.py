"""Past each limit a quick, clear refusal; below it, room for what users bring."""

import http.client
import select
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest

from support import GIB, KIB, MIB, wait_until
from support.hold import changes_held
from support.util import DEADLINE_S

PLAN = "/v1/tokens?dry_run=true&role=viewer"


@pytest.fixture
def connect():
    """connect(daemon, first bytes) gives a socket, which is closed when the test ends."""
    with ExitStack() as stack:
        def make(daemon, data=b""):
            address = ("127.0.0.1", urlsplit(daemon.url).port)
            client = stack.enter_context(socket.create_connection(address, DEADLINE_S))
            client.sendall(data)
            return client

        yield make


def announce(token, size_bytes):
    return (f"POST {PLAN} HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\n"
            f"Content-Length: {size_bytes}\r\n\r\n").encode()


def begin_upload(daemon, connect, token, framing="Transfer-Encoding: chunked"):
    """Returns once the daemon has accepted the headers."""
    client = connect(daemon, announce(token, 0).replace(
        b"Content-Length: 0", f"Expect: 100-continue\r\n{framing}".encode()))
    assert client.recv(100).startswith(b"HTTP/1.1 100")
    return client


def answer(client):
    response = http.client.HTTPResponse(client)
    response.begin()
    return response.status, response.read().decode()


def is_closed(client):
    try:
        return bool(select.select([client], [], [], 0)[0]) and not client.recv(4096)
    except ConnectionError:
        return True


def test_body_size(new_daemon, connect):
    daemon = new_daemon({"limits": {"body_size": "64KiB"}})
    daemon.api.post(PLAN, b" " * 64 * KIB).expect(200)
    daemon.api.post(PLAN, b" " * (64 * KIB + 1)).refused("too_large", "64 KiB", "body_size")
    daemon.api.post(PLAN, b" " * 40 * MIB).refused("too_large")
    assert answer(connect(daemon, announce(daemon.token, 1 << 60)))[0] == 413
    assert answer(connect(daemon, announce("bad", 60 * KIB)))[0] == 401

    chunked = daemon.api.connect()
    chunked.request("POST", PLAN, iter([b" " * KIB] * 65),
                    {"Authorization": f"Bearer {daemon.token}"})
    assert chunked.getresponse().status == 413


def test_json_depth(api):
    def nested(depth):
        return b'{"name":' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"

    api.post(PLAN, nested(32)).refused("invalid_request", "must be text")
    api.post(PLAN, nested(33)).refused("invalid_request", "32 levels")
    api.post(PLAN, b"[" * MIB).refused("invalid_request", "32 levels")
    api.post(PLAN, name='\\"' + "[" * 40).expect(200)


def test_header_size(shared_daemon, connect):
    request = b"GET /healthz HTTP/1.1\r\nHost: x\r\nFiller: %s\r\n\r\n"
    assert answer(connect(shared_daemon, request % (b"x" * 12 * KIB)))[0] == 200
    assert answer(connect(shared_daemon, request % (b"x" * 33 * KIB)))[0] == 431


def test_a_trim_of_65536_ranges_fits(new_disk):
    ranges = [{"offset": i * 65536, "length": 4096} for i in range(65536)]
    plan = new_disk(4 * GIB).post("/trim?dry_run=true", ranges=ranges).expect(200)
    assert plan["steps"][0]["lost_bytes"] == 65536 * 4096


def test_bodies_share_a_budget_that_small_ones_bypass(new_daemon, connect):
    daemon = new_daemon({"limits": {"body_size": "1MiB", "request_memory": "1MiB"}})
    hog = begin_upload(daemon, connect, daemon.token, f"Content-Length: {MIB}")
    refusal = daemon.api.post(PLAN, b" " * 20 * KIB)
    refusal.refused("busy", "request_memory")
    assert refusal.headers["Retry-After"] == "1"
    daemon.api.post(PLAN, name="small").expect(200)
    hog.close()
    wait_until(lambda: daemon.api.post(PLAN, b" " * 900 * KIB).status == 200)


def test_a_flood_stays_under_a_memory_cap(new_daemon):
    """Unchecked, each of these bodies would take about 300 MiB to parse."""
    cap = {"ASAN_OPTIONS": "hard_rss_limit_mb=200:quarantine_size_mb=8"}
    daemon = new_daemon({"limits": {"body_size": "4MiB", "request_memory": "16MiB"}}, env=cap)
    body = b'{"disks":[' + b"{}," * 1300000 + b"{}]}"
    with ThreadPoolExecutor(32) as pool:
        statuses = set(pool.map(lambda _: daemon.api.post(PLAN, body).status, range(64)))
    assert 413 in statuses and statuses <= {413, 503}
    daemon.api.post(PLAN, body).refused("too_large", "of memory")
    with open(f"/proc/{daemon.pid}/status") as status:
        assert next(int(line.split()[1]) for line in status if "VmHWM" in line) < 200 * KIB


def test_connections(new_daemon, connect):
    daemon = new_daemon({"limits": {"connections": 2}})
    held = [connect(daemon, announce(daemon.token, 0)) for _ in range(2)]
    assert [answer(client)[0] for client in held] == [200, 200]
    daemon.api.get("/healthz").refused("busy", "2 connections")
    held[0].close()
    wait_until(lambda: daemon.api.get("/healthz").status == 200)


def test_silent_strangers_give_way(new_daemon, connect):
    daemon = new_daemon({"limits": {"connections": 2, "idle_timeout": "1h"}})
    strangers = []
    for _ in range(2):
        strangers.append(connect(daemon, b"GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"))
        assert answer(strangers[-1])[0] == 200
    wait_until(lambda: daemon.api.get("/v1/whoami").status == 200)
    assert any(map(is_closed, strangers))


def test_idle_and_dripping_clients_are_cut_off(new_daemon, connect):
    daemon = new_daemon({"limits": {"idle_timeout": "1s"}})
    idle = connect(daemon)
    dripping = [connect(daemon, b"GET /healthz HTTP/1.1\r\nFiller: "),
                connect(daemon, announce(daemon.token, MIB))]

    def drip():
        for client in dripping:
            if is_closed(client):
                dripping.remove(client)
            else:
                client.send(b" ")
        return not dripping

    wait_until(drip, "the slow clients to be cut off")
    wait_until(lambda: is_closed(idle))


def test_waiting_for_a_disk_is_not_idling(new_daemon, connect):
    daemon = new_daemon({"limits": {"idle_timeout": "2s"}})
    disk = daemon.create_disk("d0")
    waiting = daemon.api.connect()
    with changes_held(daemon):
        waiting.request("POST", f"{disk.path}/activate",
                        headers={"Authorization": f"Bearer {daemon.token}"})
        idle = connect(daemon)
        wait_until(lambda: is_closed(idle))
    assert waiting.getresponse().status == 200


def test_a_client_that_does_not_read_cannot_hold_up_a_stop(daemon, connect):
    disks = [f"{number:063}" for number in range(4096)]
    for _ in range(32):
        daemon.client("viewer", disks=disks)
    request = f"GET /v1/tokens HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {daemon.token}\r\n\r\n"
    client = connect(daemon, request.encode())
    assert client.recv(12) == b"HTTP/1.1 200"
    daemon.stop()


def test_a_token_revoked_during_its_upload_is_refused(shared_daemon, connect):
    token = shared_daemon.client("admin", name="uploader").token
    client = begin_upload(shared_daemon, connect, token, "Content-Length: 2")
    shared_daemon.api.delete("/v1/tokens/uploader").expect(204)
    client.sendall(b"{}")
    assert answer(client)[0] == 401


def test_a_token_revoked_before_its_empty_body_is_refused(shared_daemon, connect):
    client = begin_upload(shared_daemon, connect, shared_daemon.client("admin", name="slow").token)
    shared_daemon.api.delete("/v1/tokens/slow").expect(204)
    client.sendall(b"0\r\n\r\n")
    assert answer(client)[0] == 401


def test_a_successor_with_its_name_does_not_revive_a_token(shared_daemon, connect):
    old = shared_daemon.api.post("/v1/tokens", role="admin").expect(201)
    client = begin_upload(shared_daemon, connect, old["token"])
    shared_daemon.api.delete(f"/v1/tokens/{old['id']}").expect(204)
    shared_daemon.client("viewer", name=old["name"])
    client.sendall(b"2\r\n{}\r\n0\r\n\r\n")
    assert answer(client)[0] == 401


def test_unread_answers_share_a_budget_that_small_ones_bypass(new_daemon, connect):
    daemon = new_daemon({"limits": {"body_size": "1MiB", "request_memory": "1MiB"}})
    disk = daemon.create_disk("d0", 1024 * GIB, slab_size=16 * KIB)
    viewer = daemon.client("viewer")
    bitmap = f"{disk.path}/allocation?format=bitmap"
    hog = connect(daemon, f"GET {bitmap} HTTP/1.1\r\nHost: x\r\n"
                          f"Authorization: Bearer {viewer.token}\r\n\r\n".encode())
    assert hog.recv(12) == b"HTTP/1.1 200"
    refusal = viewer.get(bitmap)
    assert refusal.status == 503
    refusal.refused("busy", "request_memory")
    assert refusal.headers["Retry-After"] == "1"
    disk.post("/activate").expect(200)
    viewer.get("/openapi.yaml").expect(200)
    hog.close()
    wait_until(lambda: viewer.get(bitmap, length="64GiB").status == 200)


def test_queue_depth(new_daemon):
    daemon = new_daemon({"limits": {"queue_depth": 2}})
    disk = daemon.create_disk("d0", activate=True)
    hurried = disk.using(daemon.api.with_headers({"Prefer": "respond-async"}))
    with changes_held(daemon):
        statuses = [hurried.post("/bands", length=MIB).status for _ in range(4)]
        assert statuses[0] == 202 and statuses[-1] == 503
        refusal = wait_until(lambda: (r := hurried.post("/bands", length=MIB)).status == 503 and r)
        refusal.refused("busy", "waiting")
        assert refusal.headers["Retry-After"] == "1"
        disk.get().expect(200)
