"""Flags and the configuration file, through --check-config."""

import re
import subprocess

import pytest

from support import BUILD_DIR, CHECKOUT


@pytest.fixture
def check(tmp_path):
    """Runs --check-config on the text, and returns the exit status and all output."""
    def run(text, *flags):
        (tmp_path / "my.conf").write_bytes(text if isinstance(text, bytes) else text.encode())
        done = subprocess.run([BUILD_DIR / "bandd", "--config", "my.conf", "--state-dir", "state",
                               "--check-config", *flags], cwd=tmp_path, text=True,
                              stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        assert "Sanitizer" not in done.stdout
        assert not (tmp_path / "state").exists()
        return done.returncode, done.stdout

    return run


@pytest.mark.parametrize("text, expected", [
    ("[daemon]\n\nlisen = x", "my.conf:3: lisen: unknown setting in [daemon]; did you mean listen"),
    ("[limit]", "my.conf:1: unknown section [limit]; did you mean limits"),
    ("[tls]\nlisten = x", "my.conf:2: listen: this setting belongs under [daemon]"),
    ("listen = x", "my.conf:1: listen: this setting belongs under [daemon]"),
    ("[daemon]\nlisten", "my.conf:2: listen: expected KEY = VALUE"),
    ("[daemon\n", "my.conf:1: a heading is [NAME]"),
    ("[limits]\ndisks = 1\n[limits]\nDisks = 2", "my.conf:4: disks: already set at my.conf:2"),
    ("[limits]\nbody_size = 12 parsecs", 'my.conf:2: body_size: "12 parsecs" is not a size'),
    ("[limits]\nconnections = 0", "my.conf:2: connections: 0 is out of range"),
    ("[limits]\ndisks = 1,000", 'my.conf:2: disks: "1,000" is not a whole number'),
    ("[limits]\nrequest_memory = 1MiB", "my.conf:2: request_memory: this is less than body_size"),
    ("[daemon]\nlisten = http://0.0.0.0:80", "loopback only"),
    ("[daemon]\ncors_origins = example.org", 'my.conf:2: cors_origins: "example.org" is not a URL'),
    ("[tls]\ncertificate = my.conf", "my.conf:2: certificate: also set key"),
    ("[tls]\ncertificate = my.conf\nkey = gone", "my.conf:3: key: cannot read"),
    ("[tls]\ncertificate = my.conf\nkey = my.conf", "must be a PEM certificate"),
    ("[tls]\nclient_ca = my.conf", "holds no PEM certificate"),
    ("[nbd]\ngroup = no-such-group", "my.conf:2: group: this host has no such group"),
    ("[nbd]\nsocket_dir = my.conf/x", "my.conf:2: socket_dir: cannot use"),
    ("[keys]\nmaster_key_file = a\nmaster_key_command = b", "my.conf:3: master_key_command"),
    ("[disk d0]\n[daemon]", "my.conf:1: [disk d0] needs a path, wwid or serial"),
    ("[disk sda]\npath = a", 'my.conf:1: "sda" is a kernel name'),
    ("[disk a]\npath = x\nserial = y", "my.conf:3: serial: a disk takes only one"),
    ("[disk a]\npath = x\n[disk b]\npath = ./x", "is already disk a"),
    ("[client a]\nrole = root", 'my.conf:2: role: "root" is not a role'),
    ("[client a]\nrole = admin\ndisks =", "my.conf:3: disks: name some disks"),
    ("[client a]\nrole = admin", "client_ca: [client] sections need this setting"),
    ("[fleet]\netcd = http://127.0.0.1:1\nname = a/b", 'my.conf:3: name: "a/b" is not a host name'),
    ("[fleet]\netcd = http://127.0.0.1:1\nlabels = a=1, a=2", 'my.conf:3: labels: the label "a"'),
    (b"[daemon]\n# caf\xe9\n", "my.conf: line 2 is not UTF-8"),
])
def test_an_error_names_the_file_line_and_key(check, text, expected):
    status, output = check(text)
    assert status > 0 and expected in output, output


@pytest.mark.parametrize("flags, expected", [
    (["--lisen", "x"], "did you mean --listen"),
    (["--listen"], "--listen needs a value"),
    (["--listen", "http://192.0.2.1:80"], "loopback only"),
    (["--log-level=loud"], "use one of: error warning info debug"),
    (["--disk", "a"], "ID=PATH"),
    (["--disk", "a=x", "--disk", "a=y"], "given twice"),
    (["--disk", "a=."], "is a directory"),
])
def test_an_error_names_the_flag(check, flags, expected):
    status, output = check("", *flags)
    assert status > 0 and expected in output, output


def test_an_absent_disk_is_only_a_warning(check):
    status, output = check("[disk d0]\npath = later.img")
    assert status == 0 and "later.img does not exist" in output


def test_the_sample_is_valid_with_its_limits_uncommented(check):
    sample = (CHECKOUT / "etc/bandd.conf").read_text()
    assert check(sample)[0] == 0
    assert check(re.sub(r"(?m)^#(\w+ = \d\w*)$", r"\1", sample))[0] == 0


def test_the_manual_has_every_setting_and_flag(check):
    manual = (CHECKOUT / "docs/configuration.md").read_text()
    manual += (CHECKOUT / "docs/limits.md").read_text()
    keys = re.findall(r'\{"\w+", "(\w+)", KIND_',
                      (CHECKOUT / "daemon/config/settings.c").read_text())
    status, usage = check("", "--help")
    flags = re.findall(r"(?m)^  (--[a-z-]+)", usage)
    assert status == 0 and len(keys) > 30 and "--state-dir" in flags
    assert [name for name in keys + flags if f"`{name}" not in manual] == []
    sample = (CHECKOUT / "etc/bandd.conf").read_text()
    assert [key for key in keys if f"#{key} = " not in sample] == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_from_windows_takes_effect(new_daemon, encoding):
    daemon = new_daemon(" [LIMITS] \r\n  Body_Size =  2 kib \r\n".encode(encoding))
    daemon.api.post("/v1/tokens", b" " * 2049).refused("too_large", "2 KiB")


def test_the_url_in_use_is_published(daemon):
    assert (daemon.state_dir / "url").read_text() == daemon.url + "\n"
    assert not daemon.url.endswith(":0")


def test_a_port_in_use_is_a_clear_error(shared_daemon, new_daemon):
    second = new_daemon(start=False)
    second.listen = shared_daemon.url
    assert f"cannot listen on {shared_daemon.url}" in second.start_fails()
