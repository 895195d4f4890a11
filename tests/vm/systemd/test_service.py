"""The package under real systemd: `./dev package`, then `rig test --systemd tests/vm/systemd`.

The tests are one host's life, from installing to purging, and run in order.
"""

import json
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from opalsim.config import Config
from opalsim.guest import attached
from rig.inside import VIRTIO_SERIAL, sh
from support import CHECKOUT, MIB, pattern, wait_until

STATE = Path("/var/lib/bandd")
CONFIG = Path("/etc/bandd/bandd.conf")
DPKG = Path("/var/lib/dpkg")
PLAIN = "/dev/vda"


def run_manual(page, heading=None):
    """Runs the sh blocks of a page, or of one section, and returns what they print."""
    text = (CHECKOUT / "docs" / page).read_text()
    if heading:
        text = text.split(f"# {heading}\n")[1].split("\n##")[0]
    blocks = re.findall(r"^```sh\n(.*?)^```", text, re.M | re.S)
    assert blocks
    return sh("bash", "-euxo", "pipefail", "-c", "".join(blocks))


def bandctl(*words):
    return json.loads(sh("bandctl", *words, "--json"))


def show(name, unit="bandd"):
    return sh("systemctl", "show", "--value", "-p", name, unit).strip()


def journal(unit):
    return sh("journalctl", "-o", "cat", "-u", unit)


def configure(text):
    CONFIG.write_text(CONFIG.read_text() + text)


def is_free(device):
    """The kernel grants this only if no mount in any namespace has the device."""
    try:
        os.close(os.open(device, os.O_RDONLY | os.O_EXCL))
    except OSError:
        return False
    return True


def nbd_devices():
    return list(Path("/sys/block").glob("nbd*/pid"))


@pytest.fixture(scope="module")
def drive():
    # In the guest's overlay only: drop a container's ban on starting services, and slow triggers.
    Path("/usr/sbin/policy-rc.d").unlink(missing_ok=True)
    Path("/etc/dpkg/dpkg.cfg.d/rig").write_text("no-triggers\n")
    # dpkg keeps what is installed, but not the packages' file lists, which take long to read.
    installed = (DPKG / "status").read_bytes()
    sh("mount", "-t", "tmpfs", "dpkg", DPKG)
    for name in ("info", "updates", "triggers"):
        (DPKG / name).mkdir()
    (DPKG / "info/format").write_text("1\n")
    (DPKG / "status").write_bytes(installed)
    with attached("/run/drive", Config(serial="S4EWNX0N123456", size_bytes=128 * MIB)) as disk:
        yield disk


@pytest.fixture(autouse=True)
def log_on_failure(request, capsys, drive):
    failed_before = request.session.testsfailed
    yield
    if request.session.testsfailed > failed_before:
        with capsys.disabled():
            print(sh("journalctl", "-n", 40, "-o", "cat"))


def test_the_walk_through_drives_opal(drive):
    output = run_manual("first-drive.md")
    assert "The drive refuses to read." in output
    assert "the first record" in output
    assert bandctl("band", "show", "ssd", "db")["read_lock"] == "locked"
    assert show("UnitFileState") == "enabled"


def test_the_daemon_is_confined_and_can_still_protect_keys():
    process = Path("/proc", show("MainPID"))
    status = (process / "status").read_text()
    assert "Seccomp:\t2" in status
    assert "CapEff:\t0000000000220005" in status
    assert os.statvfs(process / "root/etc").f_flag & os.ST_RDONLY
    assert "bandd_memory_lockable 1" in sh("bandctl", "metrics")
    # It warns here if it cannot overwrite the kernel's copy of the key.
    assert not bandctl("band", "rekey", "ssd", "db").get("warnings")


def test_the_master_key_comes_from_a_credential():
    run_manual("operations.md", "The master key as a credential")
    assert bandctl("master-key", "show")["source"] == "credential"
    assert not (STATE / "master.key").exists()


def test_a_mount_from_before_the_start_is_trimmed_and_let_go():
    sh("modprobe", "virtio_blk")
    wait_until(lambda: os.path.exists(PLAIN), PLAIN)
    sh("mkfs.ext4", "-q", PLAIN)
    sh("mount", "--mkdir", PLAIN, "/home/early")
    configure(f"[disk plain]\nserial = {VIRTIO_SERIAL}\n"
              "[nbd]\nsocket_dir = /run/bandd\ngroup = bandd\n")
    sh("systemctl", "restart", "bandd")
    [trimmed] = bandctl("trim-free-space", "plain")["filesystems"]
    assert trimmed["mount_point"] == "/home/early" and trimmed["trimmed_bytes"] > 0
    assert not is_free(PLAIN)
    sh("umount", "/home/early")
    wait_until(lambda: is_free(PLAIN), "the sandbox to let go")


def test_a_later_mount_is_guarded_trimmed_and_let_go():
    sh("mount", "--mkdir", PLAIN, "/tmp/late")
    os.chown("/tmp/late", 1, 1)
    os.chmod("/tmp/late", 0o700)
    with pytest.raises(RuntimeError, match="exited with 7.*/tmp/late"):
        sh("bandctl", "trim", "plain", "8MiB:1MiB")
    [trimmed] = bandctl("trim-free-space", "plain")["filesystems"]
    assert trimmed["mount_point"] == "/tmp/late" and trimmed["trimmed_bytes"] > 0
    sh("umount", "/tmp/late")
    wait_until(lambda: is_free(PLAIN), "the sandbox to let go")


def test_a_trim_reaches_the_disk():
    data = pattern(2 * MIB)
    Path(PLAIN).write_bytes(data)
    bandctl("trim", "plain", "1MiB:1MiB")
    with open(PLAIN, "rb") as device:
        assert device.read(2 * MIB) == data[:MIB] + bytes(MIB)


def test_an_opal_mount_waits_for_its_band(drive):
    run_manual("operations.md", "An Opal band")
    assert os.path.ismount("/srv/db")
    sh("systemctl", "stop", "/srv/db")
    bandctl("band", "lock", "ssd", "db")
    sh("systemctl", "start", "--no-block", "/srv/db")
    wait_until(lambda: "it is locked" in journal("bandd-unlocked@ssd:db"), "the unit to wait")
    assert not os.path.ismount("/srv/db")
    bandctl("band", "unlock", "ssd", "db")
    wait_until(Path("/srv/db/record").exists, "the mount")


def test_an_opal_mount_outlives_the_daemon_and_returns_after_a_power_cut(drive):
    sh("systemctl", "stop", "bandd")
    assert os.path.ismount("/srv/db")
    sh("systemctl", "stop", "/srv/db")
    drive.detach()
    drive.sim.power_cycle()
    drive.attach()
    sh("udevadm", "settle")
    assert not os.path.exists("/dev/disk/by-label/db")
    sh("systemctl", "start", "/srv/db")
    assert Path("/srv/db/record").read_text() == "the first record\n"
    sh("systemctl", "stop", "/srv/db")


def test_a_software_mount_stops_before_the_daemon_and_starts_it():
    run_manual("operations.md", "A software band")
    assert Path("/run/bandd/d0.sock").group() == "bandd"
    assert sh("dmsetup", "table", "bandd-d0:data").split()[1::3] == ["131072", "2048"]
    # Only an unmount that comes before the daemon's end gets this out of the page cache.
    Path("/srv/data/record").write_bytes(pattern(MIB))
    sh("systemctl", "stop", "bandd")
    assert not os.path.ismount("/srv/data") and not nbd_devices()
    assert show("Result") == "success"
    sh("systemctl", "start", "/srv/data")
    assert Path("/srv/data/record").read_bytes() == pattern(MIB)


def test_a_crash_unmounts_and_the_daemon_comes_back():
    os.kill(int(show("MainPID")), signal.SIGKILL)
    wait_until(lambda: not os.path.ismount("/srv/data") and not nbd_devices(), "the unmount")
    wait_until(lambda: show("SubState") == "running", "the restart")
    sh("systemctl", "start", "/srv/data")
    assert Path("/srv/data/record").read_bytes() == pattern(MIB)


def test_a_restart_mounts_again():
    Path("/srv/data/record").write_bytes(pattern(MIB, seed=1))
    sh("systemctl", "restart", "bandd")
    wait_until(Path("/srv/data/record").exists, "the mount")
    assert Path("/srv/data/record").read_bytes() == pattern(MIB, seed=1)
    assert len(nbd_devices()) == 1


def test_a_band_that_does_not_exist_fails_at_once():
    with pytest.raises(RuntimeError):
        sh("systemctl", "start", "bandd-map@d0:typo")
    wait_until(lambda: "cannot use band typo of d0" in journal("bandd-map@d0:typo"), "the reason")


def test_an_upgrade_interrupts_nothing():
    process, settings = show("MainPID"), CONFIG.read_text()
    assert "not restarted" in sh("dpkg", "-i", *CHECKOUT.glob("build/bandd_*.deb"))
    assert (show("MainPID"), CONFIG.read_text()) == (process, settings)
    assert os.path.ismount("/srv/data")


def test_the_watchdog_is_petted():
    process, ready_us = show("MainPID"), int(show("ActiveEnterTimestampMonotonic"))
    # Becoming ready sets the time too.
    wait_until(lambda: int(show("WatchdogTimestampMonotonic")) > ready_us + 10**7, "a sign of life")
    assert show("MainPID") == process


def test_a_reload_keeps_the_process():
    process = show("MainPID")
    (STATE / "admin.token").unlink()
    sh("systemctl", "reload", "bandd")
    wait_until((STATE / "admin.token").exists, "the reload to replace the admin token")
    assert (show("MainPID"), show("ActiveState")) == (process, "active")


def test_purging_keeps_every_key():
    settings = CONFIG.read_text()
    sh("dpkg", "--purge", "bandd")
    assert not shutil.which("bandd") and not CONFIG.exists()
    assert not os.path.ismount("/srv/data") and not nbd_devices()
    assert (STATE / "bandd.conf.removed").read_text() == settings

    # What is left is enough to open both kinds of band again.
    sh("systemd-creds", "decrypt", "--name=master-key", "/etc/bandd/master-key.cred",
       "/run/master-key")
    with subprocess.Popen([CHECKOUT / "build/bandd", "--config", STATE / "bandd.conf.removed"],
                          env={"CREDENTIALS_DIRECTORY": "/run"}, stderr=subprocess.PIPE) as daemon:
        try:
            assert any(b"is listening" in line for line in daemon.stderr)
            for disk, band in (("ssd", "db"), ("d0", "data")):
                sh(CHECKOUT / "build/bandctl", "band", "rekey", disk, band)
        finally:
            daemon.terminate()
