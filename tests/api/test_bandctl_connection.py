"""Whom bandctl trusts, what it sends to whom, and how it copes with a bad connection."""

import json
import re
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from support import MIB
from support.bandctl import Bandctl, Terminal
from support.pki import issue


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    """agent.crt is its own authority."""
    directory = tmp_path_factory.mktemp("pki")
    subprocess.run("openssl req -x509 -newkey ed25519 -noenc -subj /CN=agent -out agent.crt "
                   "-keyout agent.key".split(), cwd=directory, check=True, capture_output=True)
    return directory


@pytest.fixture(scope="module")
def secure(new_module_daemon, pki):
    return new_module_daemon({"tls": {"client_ca": pki / "agent.crt"},
                              "client agent": {"role": "viewer"}}, scheme="https")


@pytest.fixture
def stand_in():
    """A server whose `answer(request, body)` gives (status, document), or None to hang up."""
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests.append(self.headers)
            answer = server.answer(self, self.rfile.read(int(self.headers["Content-Length"] or 0)))
            if answer:
                self.send_response(answer[0])
                self.send_header("Location", "/elsewhere")
                self.end_headers()
                self.wfile.write(json.dumps(answer[1]).encode())

        do_POST = do_GET

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.url = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def test_the_state_directory_is_enough(secure, stand_in, tmp_path):
    ctl = Bandctl(tmp_path, BANDD_URL=stand_in.url, BANDD_TOKEN="other", https_proxy=stand_in.url)
    assert ctl.json("whoami", "--state-dir", secure.state_dir)["name"] == "token:admin"
    assert Bandctl(secure.state_dir, BANDD_URL=secure.url + "/").json("whoami")["role"] == "admin"
    assert not stand_in.requests
    assert "--url" in Bandctl(tmp_path).fails(4, "whoami")


def test_the_admin_token_goes_to_no_other_url(secure, stand_in):
    stand_in.answer = lambda *request: (200, {})
    ctl = Bandctl(secure.state_dir)
    assert "--token-file" in ctl.fails(5, "disk", "list", "--url", stand_in.url)
    ctl("health", "--url", stand_in.url)
    assert [headers["Authorization"] for headers in stand_in.requests] == [None]


def test_the_certificate_is_verified(secure, pki, tmp_path):
    ctl = Bandctl(tmp_path, BANDD_URL=secure.url, BANDD_TOKEN=secure.token)
    assert "--ca-file" in ctl.fails(4, "whoami")
    ctl.fails(4, "whoami", "--ca-file", pki / "agent.crt")
    ctl("whoami", "--ca-file", secure.certificate)
    # This address reaches the same daemon, but is neither in its certificate nor loopback by name.
    unnamed = secure.url.replace("127.0.0.1", "0.0.0.0")
    refusal = ctl.fails(4, "whoami", "--ca-file", secure.certificate, "--url", unnamed)
    assert "not trusted" in refusal
    assert "in clear" in ctl.fails(2, "whoami", "--url", unnamed.replace("https", "http"))


def test_the_remedy_for_a_configured_certificate_works(new_daemon, tmp_path):
    issue(tmp_path, "ca")
    issue(tmp_path, "own", "subjectAltName=DNS:localhost", issuer="ca")
    daemon = new_daemon({"tls": {"certificate": tmp_path / "own.crt", "key": tmp_path / "own.key"}},
                        scheme="https")
    ctl, authority = Bandctl(daemon.state_dir), ("--ca-file", tmp_path / "ca.crt")
    for options in ((), authority):
        refusal = ctl.fails(4, "whoami", *options)
        url, token = re.search(r"\[tls\].* --url (\S+) .* --token-file (\S+),", refusal).groups()
    assert ctl.json("whoami", "--url", url.replace("NAME", "localhost"), *authority,
                    "--token-file", token)["name"] == "token:admin"


def test_a_client_certificate_replaces_the_token(secure, pki):
    ctl = Bandctl(secure.state_dir, BANDD_CERT=pki / "agent.crt", BANDD_CERT_KEY=pki / "agent.key")
    assert ctl.json("whoami")["name"] == "cert:agent"
    ctl.fails(5, "token", "list")


def test_tokens_as_people_save_them(secure, tmp_path):
    ctl, path = Bandctl(secure.state_dir), tmp_path / "token"
    token = ctl("token", "create", "saved", "--role", "viewer", "--disks", "a,b",
                "--expires-in", "1h").strip()
    assert re.search(r"saved +viewer +a,b +\d{4}-", ctl("token", "list"))
    for saved in (f"  {token}\r\n\r\n".encode("utf-8-sig"), f"{token}\r\n".encode("utf-16"),
                  f"Bearer {token}".encode(), json.dumps({"token": token}).encode()):
        path.write_bytes(saved)
        assert ctl.json("whoami", "--token-file", path)["name"] == "token:saved"
    path.write_text(f"{token}\nPrefer: something")
    assert token not in ctl.fails(2, "whoami", "--token-file", path)
    ctl("token", "revoke", "saved")
    Bandctl(secure.state_dir, BANDD_TOKEN=token).fails(5, "whoami")


def test_a_change_whose_answer_is_lost_acts_once(active_disk, stand_in, shared_daemon, tmp_path):
    def relay(request, body):
        api = active_disk.api.with_headers({"Idempotency-Key": request.headers["Idempotency-Key"]})
        response = api.post(request.path, json.loads(body))
        return (response.status, response.json) if len(stand_in.requests) % 2 == 0 else None

    stand_in.answer = relay
    ctl = Bandctl(tmp_path, BANDD_URL=stand_in.url, BANDD_TOKEN="any")
    create = ("band", "create", active_disk.id, "--length", MIB)
    assert ctl.json(*create)["id"] == 1
    assert len(stand_in.requests) == 2 and len(active_disk.bands()) == 2

    key = re.search(r"--idempotency-key (\w+)", ctl.fails(4, *create, "--retries", 0))[1]
    assert Bandctl(shared_daemon.state_dir).json(*create, "--idempotency-key", key)["id"] == 2
    assert len(active_disk.bands()) == 3


def test_only_a_busy_daemon_is_asked_again(stand_in, tmp_path):
    ctl = Bandctl(tmp_path, BANDD_URL=stand_in.url, BANDD_TOKEN="any")
    for answer, status, attempts in (((503, {"code": "busy", "detail": "full"}), 10, 2),
                                     ((500, {"code": "io_error", "detail": "broke"}), 1, 1),
                                     ((307, {}), 4, 1), ((200, "not bandd"), 4, 1)):
        stand_in.requests.clear()
        stand_in.answer = lambda *request: answer
        ctl.fails(status, "disk", "list", "--retries", 1)
        assert len(stand_in.requests) == attempts


def test_the_map_reads_every_page(stand_in, tmp_path):
    def answer(request, body):
        if "allocation" not in request.path:
            return 200, {"id": "d0", "size": 3 * MIB}
        at = int(match[1]) if (match := re.search(r"offset=(\d+)", request.path)) else 0
        return 200, {"extents": [{"offset": at, "length": 4096}], "slab_size": 4096,
                     "next_offset": at + MIB if at < 2 * MIB else None}

    stand_in.answer = answer
    result = Bandctl(tmp_path, BANDD_URL=stand_in.url, BANDD_TOKEN="any").json("map", "d0")
    assert len(result["extents"]) == 3 and sum(result["cells"]) == 3 * 4096


def test_the_progress_bar_shows_the_jobs_figures(stand_in, tmp_path):
    job = {"id": "ab", "action": "disk.trim", "done_bytes": MIB, "total_bytes": 4 * MIB}
    stand_in.answer = lambda request, body: (202 if body else 200, job)
    ctl = Bandctl(tmp_path, BANDD_URL=stand_in.url, BANDD_TOKEN="any")
    with Terminal(ctl, "trim", "d0", "0:4M") as terminal:
        terminal.expect(f"disk.trim {'█' * 8}{'░' * 25}  25%  1 MiB of 4 MiB")
        job.update(state="succeeded", result={"trimmed_bytes": 4 * MIB}, ended_at="now")
        assert "\r\x1b[KTrimmed 4 MiB" in terminal.finish()


def test_text_from_the_server_cannot_steer_the_terminal(stand_in, tmp_path):
    odd = "seen\x1b[2J\x07\r\n\x7f\x9b\u202e%n"
    row = dict.fromkeys("id label model path error detail read_lock summary".split(), odd)
    document = {**row, odd: odd, "code": odd, "warnings": [odd], "identity": row,
                **dict.fromkeys("disks bands drives entries steps".split(), [row])}
    ctl = Bandctl(tmp_path, BANDD_URL=stand_in.url, BANDD_TOKEN="any")
    for http_status, words in ((200, "disk list"), (200, "disk show d0"), (200, "drive list"),
                               (200, "band list d0"), (200, "band lock d0 1 --dry-run"),
                               (200, "audit list"), (200, "map d0"), (200, "disk list --json"),
                               (200, "__complete band lock d0 s"), (500, "disk list")):
        stand_in.answer = lambda *request: (http_status, document)
        done = ctl.run(*words.split(), status=int(http_status != 200))
        printed = (done.stdout + done.stderr).decode()
        assert "seen" in printed and printed.replace("\n", "").isprintable(), words
