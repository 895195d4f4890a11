"""`cmake --install` and the .deb. What needs them really installed is in tests/vm/systemd."""

import gzip
import json
import os
import re
import subprocess

import pytest

from support import CHECKOUT, wait_until


@pytest.fixture(scope="module")
def unpacked(run, package):
    run("dpkg-deb", "--raw-extract", package, package.parent / "root")
    return package.parent / "root"


def test_an_installed_copy_does_the_main_job(run, prefix, tmp_path):
    state = tmp_path / "state"

    def bandctl(*words):
        return json.loads(run(prefix / "bin/bandctl", *words, "--json", cwd="/",
                              env={"BANDD_STATE_DIR": str(state)}))

    with subprocess.Popen([prefix / "sbin/bandd", "--config", prefix / "etc/bandd/bandd.conf",
                           "--state-dir", state, "--listen", "https://127.0.0.1:0"],
                          cwd="/", env={}) as daemon:
        try:
            wait_until((state / "url").exists, "the daemon")
            uri = bandctl("disk", "create", "d0", "--size", "16MiB")["nbd_uri"]
            bandctl("disk", "activate", "d0")
            bandctl("band", "create", "d0", "db", "--offset", "0", "--length", "1MiB")
            run("qemu-io", "-f", "raw", uri, "-c", "write -P 7 0 64k")
            assert bandctl("allocation", "d0")["allocated_bytes"] == 65536
            bandctl("band", "lock", "d0", "db")
            with pytest.raises(AssertionError, match="not permitted"):
                run("qemu-io", "-f", "raw", uri, "-c", "read 0 64k")
            bandctl("band", "unlock", "d0", "db")
            run("qemu-io", "-f", "raw", uri, "-c", "read -P 7 0 64k")
        finally:
            daemon.terminate()
    assert daemon.returncode == 0


def test_installing_again_keeps_the_configuration(install, tmp_path):
    install(tmp_path)
    config = tmp_path / "etc/bandd/bandd.conf"
    config.write_text("[daemon]\nlog_level = debug\n")
    install(tmp_path)
    assert config.read_text() == "[daemon]\nlog_level = debug\n"


def test_the_package_has_its_parts_and_no_state(unpacked):
    for path in ("usr/sbin/bandd", "usr/bin/bandctl", "usr/lib/sysusers.d/bandd.conf",
                 "usr/share/man/man8/bandd.8.gz", "usr/share/man/man1/bandctl.1.gz",
                 "usr/share/bash-completion/completions/bandctl",
                 "usr/share/bandd/prometheus-rules.yml", "usr/share/doc/bandd/copyright",
                 "usr/share/bandd/ansible/layout.yml", "usr/share/doc/bandd/docs/first-drive.md"):
        assert (unpacked / path).is_file(), path
    assert {path.name for path in unpacked.iterdir()} == {"DEBIAN", "etc", "usr"}
    assert (unpacked / "DEBIAN/conffiles").read_text() == "/etc/bandd/bandd.conf\n"


def test_the_packages_units_name_its_own_files(unpacked):
    units = "".join(unit.read_text() for unit in unpacked.glob("usr/lib/systemd/system/*"))
    paths = set(re.findall(r"[= ](/\S*band(?:d|d\.conf|ctl|-device))\s", units))
    assert {"/usr/sbin/bandd", "/etc/bandd/bandd.conf", "/usr/libexec/bandd/band-device"} <= paths
    for path in paths - {"/var/lib/bandd"}:
        assert (unpacked / path[1:]).exists(), path


def test_the_package_depends_on_every_library_that_it_loads(run, package, unpacked):
    depends = set(re.findall(r"[\w.+-]+", run("dpkg-deb", "--field", package, "Depends")))
    headers = run("objdump", "-p", unpacked / "usr/sbin/bandd", unpacked / "usr/bin/bandctl")
    libraries = set(re.findall(r"NEEDED\s+(\S+)", headers))
    owners = run("dpkg-query", "--search", *(f"*-linux-*/{name}" for name in libraries))
    assert {line.split(":")[0] for line in owners.splitlines()} <= depends


def test_the_builder_names_the_maintainer(run, package, unpacked, tmp_path):
    maintainer = "Storage team <it@example.org>"
    assert run("dpkg-deb", "--field", package, "Maintainer").strip() == maintainer
    changelog = gzip.decompress((unpacked / "usr/share/doc/bandd/changelog.gz").read_bytes())
    assert f" -- {maintainer}  " in changelog.decode()
    with pytest.raises(AssertionError, match="<no address>.*DEBEMAIL"):
        run(CHECKOUT / "etc/debian/build.sh", CHECKOUT / "build", tmp_path,
            env={**os.environ, "DEBEMAIL": "no address"})


def test_a_build_with_fault_points_is_not_packed(run, tmp_path):
    for name in ("bandd", "bandctl"):
        (tmp_path / name).touch(0o755)
    (tmp_path / "CMakeCache.txt").write_text("BANDD_TESTING:BOOL=ON\n")
    with pytest.raises(AssertionError, match="is a test build"):
        run(CHECKOUT / "etc/debian/build.sh", tmp_path)
