"""The server's certificate, its reload, and client certificates."""

import shutil
import signal
import socket
import ssl
import subprocess
from urllib.parse import urlsplit

import pytest

from support import wait_until
from support.pki import issue


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    directory = tmp_path_factory.mktemp("pki")
    for name in ("ca", "other-ca"):
        issue(directory, name)
    for name in ("server1", "server2"):
        issue(directory, name, "subjectAltName=IP:127.0.0.1")
    for name in ("Fleet Agent", "unmapped"):
        issue(directory, name, "extendedKeyUsage=clientAuth", issuer="ca")
    issue(directory, "foreign", issuer="other-ca", common_name="Fleet Agent")
    issue(directory, "web", "extendedKeyUsage=serverAuth", issuer="ca", common_name="Fleet Agent")
    return directory


@pytest.fixture(scope="module")
def secure(new_module_daemon, pki):
    return new_module_daemon(client_config(pki / "ca.crt"), scheme="https")


def client_config(ca):
    return {"tls": {"client_ca": ca}, "client Fleet Agent": {"role": "operator", "disks": "a, b"}}


def holder_of(daemon, pki, name):
    context = ssl.create_default_context(cafile=daemon.certificate)
    context.load_cert_chain(pki / f"{name}.crt", pki / f"{name}.key")
    return daemon.api.with_token(None).with_tls(context)


def handshake(daemon, context, name="localhost"):
    with socket.create_connection(("127.0.0.1", urlsplit(daemon.url).port)) as plain:
        with context.wrap_socket(plain, server_hostname=name) as tls:
            return tls.version()


def served(daemon):
    return ssl.get_server_certificate(("127.0.0.1", urlsplit(daemon.url).port))


def test_curl_verifies_the_generated_certificate(secure):
    done = subprocess.run(["curl", "-sS", "--noproxy", "*", "--cacert", secure.certificate,
                           f"{secure.url}/healthz"], capture_output=True, text=True)
    assert done.stdout == '{"status":"ok"}\n', done.stderr
    assert (secure.state_dir / "tls.key").stat().st_mode & 0o777 == 0o600


def test_it_names_this_host_and_no_other(secure):
    context = ssl.create_default_context(cafile=secure.certificate)
    for name in ("localhost", "127.0.0.1", "::1", socket.gethostname()):
        assert handshake(secure, context, name) == "TLSv1.3"
    with pytest.raises(ssl.SSLCertVerificationError):
        handshake(secure, context, "other.example")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_tls_1_2_is_the_oldest_version(secure):
    context = ssl.create_default_context(cafile=secure.certificate)
    context.set_ciphers("ALL:@SECLEVEL=0")
    context.minimum_version = ssl.TLSVersion.TLSv1
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    assert handshake(secure, context) == "TLSv1.2"
    context.maximum_version = ssl.TLSVersion.TLSv1_1
    with pytest.raises((ssl.SSLError, ConnectionError)):
        handshake(secure, context)


def test_it_is_kept_until_the_address_changes(new_daemon):
    daemon = new_daemon(scheme="https")
    first = served(daemon)
    daemon.restart()
    assert served(daemon) == first
    daemon.listen = "https://127.0.0.2:0"
    daemon.restart()
    daemon.api.get("/v1/whoami").expect(200)


def test_a_reload_swaps_the_certificate_unless_it_is_broken(new_daemon, pki, tmp_path):
    certificate = shutil.copy(pki / "server1.crt", tmp_path / "crt")
    key = shutil.copy(pki / "server1.key", tmp_path / "key")
    daemon = new_daemon({"tls": {"certificate": certificate, "key": key}}, scheme="https")
    earlier = daemon.api.with_tls(pki / "server1.crt").connect()
    earlier.connect()

    shutil.copy(pki / "server2.crt", certificate)
    daemon.send_signal(signal.SIGHUP)
    daemon.wait_for_log("must be a PEM certificate and its unencrypted key")
    assert served(daemon) == (pki / "server1.crt").read_text()

    shutil.copy(pki / "server2.key", key)
    daemon.send_signal(signal.SIGHUP)
    wait_until(lambda: served(daemon) == (pki / "server2.crt").read_text())
    earlier.request("GET", "/healthz")
    assert earlier.getresponse().status == 200


def test_a_reload_goes_on_when_the_admin_token_cannot_be_replaced(new_daemon):
    daemon = new_daemon(scheme="https")
    first = served(daemon)
    daemon.certificate.unlink()
    (daemon.state_dir / "admin.token").unlink()
    daemon.faults.arm("audit.outcome.before_commit", "enospc")
    daemon.send_signal(signal.SIGHUP)
    wait_until(lambda: served(daemon) != first)
    assert "admin.token was not replaced" in daemon.log
    daemon.send_signal(signal.SIGHUP)
    wait_until((daemon.state_dir / "admin.token").exists)
    daemon.api.get("/v1/tokens").expect(200)


def test_a_client_certificate_has_its_role_and_disks(secure, pki):
    agent = holder_of(secure, pki, "Fleet Agent")
    caller = agent.get("/v1/whoami").expect()
    assert (caller["name"], caller["role"]) == ("cert:Fleet Agent", "operator")
    assert caller["disks"] == ["a", "b"]
    agent.get("/v1/disks/c").refused("forbidden")
    assert agent.with_token(secure.token).get("/v1/whoami").expect()["name"] == "token:admin"
    agent.with_token("bad").get("/v1/whoami").refused("unauthorized")


@pytest.mark.parametrize("name, reason", [("unmapped", "[client unmapped]"),
                                          ("foreign", "not from a trusted CA"),
                                          ("web", "not meant for clients")])
def test_other_certificates_are_refused(secure, pki, name, reason):
    holder_of(secure, pki, name).get("/v1/whoami").refused("unauthorized", reason)


def test_another_site_cannot_borrow_a_browsers_certificate(secure, pki):
    agent = holder_of(secure, pki, "Fleet Agent")
    agent.with_headers({"Origin": secure.url}).get("/v1/whoami").expect(200)
    foreign = agent.with_headers({"Origin": "https://other.example"})
    foreign.get("/v1/whoami").refused("unauthorized", "another site")


def revocation_list(pki, name):
    (pki / "index").write_text("")
    (pki / "ca.cnf").write_text("[ca]\ndefault_ca=c\n[c]\ndatabase=index\ndefault_md=sha256\n")
    command = ["openssl", "ca", "-config", "ca.cnf", "-cert", "ca.crt", "-keyfile", "ca.key"]
    subprocess.run([*command, "-revoke", f"{name}.crt"], cwd=pki, check=True, capture_output=True)
    return subprocess.check_output([*command, "-gencrl", "-crldays", "1"], cwd=pki, text=True)


def test_a_revocation_shuts_out_open_connections(new_daemon, pki, tmp_path):
    ca = shutil.copy(pki / "ca.crt", tmp_path / "ca")
    daemon = new_daemon(client_config(ca), scheme="https")
    agent = holder_of(daemon, pki, "Fleet Agent")
    connection, listener = agent.connect(), agent.connect()
    listener.request("GET", "/v1/events")
    stream = listener.getresponse()

    def status():
        connection.request("GET", "/v1/whoami")
        response = connection.getresponse()
        response.read()
        return response.status

    assert (status(), stream.status) == (200, 200)
    slow = agent.connect()
    slow.request("GET", "/v1/events", headers={"Content-Length": "2", "Expect": "100-continue"})
    assert slow.sock.recv(100).startswith(b"HTTP/1.1 100")
    ca.write_text(ca.read_text() + revocation_list(pki, "Fleet Agent"))
    daemon.send_signal(signal.SIGHUP)
    stream.read()
    assert status() == 401
    slow.send(b"{}")
    assert slow.getresponse().status == 401
    agent.get("/v1/whoami").refused("unauthorized", "revoked")
