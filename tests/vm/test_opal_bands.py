"""Opal bands, and the kernel and other tools around them."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from block_devices import mbr
from opal_bench import DATA, KEY, LENGTH, NEW_KEY, START, Bench, start_bench
from opalsim.config import Config
from opalsim.errors import Tcg
from opalsim.guest import attached
from opalsim.ioctls import Opal, OpalRefusal
from rig.inside import sh
from support import KIB, MIB, ioctl, wait_until


def test_fifty_wrong_keys_do_not_lock_the_user_out(blank):
    blank.activate()
    blank.add_band(key=KEY)
    blank.disk.post("/bands/1/lock", key=KEY).expect(200)
    codes = []
    for attempt in range(50):
        if attempt == 25:
            blank.restart(kill=True)
        codes.append(blank.disk.post("/bands/1/unlock", key=f"wrong key {attempt}").json["code"])
    assert codes == ["wrong_key"] * 3 + ["too_many_attempts"] * 47
    assert blank.failed_logins() == 3 < Config().try_limit
    blank.disk.post("/reset-attempts").expect(200)
    blank.disk.post("/bands/1/unlock", key=KEY).expect(200)

    for _ in range(Config().try_limit):
        with pytest.raises(OpalRefusal):
            Opal(blank.drive.path).range_status(2, b"another tool's guess", 1)
    blank.disk.post("/bands/1/lock", key=KEY).refused("locked_out", "power-cycle")
    blank.drive.power_cycle()
    blank.disk.post("/bands/1/unlock", key=KEY).expect(200)
    assert blank.has_data()


def test_with_the_state_directory_full_no_new_key_reaches_the_drive(new_daemon, drive, tmp_path):
    sh("mount", "-t", "tmpfs", "-o", "size=16m", "state", tmp_path)
    try:
        daemon = new_daemon(disks={"drive": drive.path}, state_dir=tmp_path / "state")
        bench = Bench(daemon, drive)
        bench.activate()
        bench.add_band()
        with pytest.raises(OSError, match="No space"):
            (tmp_path / "filler").write_bytes(bytes(16 * MIB))
        for _ in range(50):  # the database may have some room of its own left
            pin, answer = bench.pin("User2"), bench.disk.post("/bands/1/rekey")
            if answer.status != 200:
                break
        answer.refused("no_space")
        assert bench.pin("User2") == pin

        daemon.kill()
        (tmp_path / "filler").unlink()
        bench.power_cycle()
        assert bench.has_data() and bench.failed_logins() == 0
        daemon.stop()
    finally:
        sh("umount", "--lazy", tmp_path)


def test_a_busy_drive_is_retryable_and_requests_never_overlap(bench):
    bench.sim.set_fault("busy")
    answer = bench.disk.post("/bands/1/lock")
    answer.refused("busy", "retry", status=503)
    assert answer.headers["Retry-After"]
    bench.sim.clear_faults()

    # The cut leaves a session open, which keeps a drive busy until somebody ends it.
    bench.sim.set_fault("cut-before", method="Set", target="Range1")
    assert bench.disk.post("/bands/1/lock").status >= 500
    bench.drive.wait_live()
    assert bench.locks() == ("unlocked", "unlocked") and bench.has_data()

    bench.sim.reset_counters()
    with ThreadPoolExecutor() as pool:
        answers = pool.map(bench.disk.post, ["/bands/1/rekey", "/bands/0/rekey", "/bands/1/lock"])
    assert [answer.status for answer in answers] == [200] * 3
    assert bench.sim.counters()["overlapping_sessions"] == 0 and not bench.can_read(START)


def test_a_drive_that_accepts_and_ignores_a_change_yields_an_error(bench):
    disk, before = bench.disk, bench.disk.bands()
    requests = [
        ("Set", "Range1", lambda: disk.post("/bands/1/lock")),
        ("Set", "Range1", lambda: disk.patch("/bands/1", length=2 * LENGTH, label="longer")),
        ("Set", "Range2", lambda: disk.post("/bands", length=MIB)),
        ("Set", "C_PIN_User2", lambda: disk.post("/bands/1/rekey")),
        ("Set", "C_PIN_Admin1", lambda: disk.post("/rekey-admin")),
        ("Set", "DataStore", lambda: disk.put("/bands/1/metadata", b"notes")),
        ("GenKey", "Key1", lambda: disk.post("/bands/1/erase", confirm=disk.id)),
    ]
    for method, target, request in requests:
        bench.sim.set_fault("ignore", method=method, target=target)
        assert "receipt" not in request().refused("not_verified"), target
        bench.sim.clear_faults()
        assert disk.bands() == before, target
    assert bench.can_write(START + MIB)

    disk.post("/bands/1/lock").expect(200)
    bench.sim.set_fault("ignore", method="Set", target="Range1")
    disk.post("/bands/1/unlock").refused("not_verified", "read_lock locked")
    bench.sim.clear_faults()
    disk.post("/bands/1/unlock").expect(200)
    assert bench.has_data()


def test_a_refusal_that_comes_after_the_drive_took_a_new_key_loses_no_key(bench):
    bench.disk.post("/bands/1/rekey").expect(200)
    calls = [(call["method"], call["target"]) for call in bench.sim.history()]
    end = max(at for at, call in enumerate(calls) if call == ("Get", "DataStore"))
    pin = bench.pin("User2")

    # The first login after the change is complete is the one that reads it back.
    bench.sim.set_fault("fail", method="StartSession", target="Admin1", value=Tcg.NOT_AUTHORIZED,
                        nth=calls[:end].count(("StartSession", "Admin1")) + 1, count=1)
    bench.disk.post("/bands/1/rekey").refused("foreign_owner")
    assert bench.pin("User2") != pin
    bench.power_cycle()
    assert bench.has_data() and bench.failed_logins() == 0


def test_the_kernel_holds_a_key_for_resume_only_while_a_band_is_open(bench):
    assert bench.lock_with_saved_key(1)
    bench.disk.post("/bands/1/unlock").expect(200)
    bench.disk.post("/bands/1/rekey").expect(200)
    assert bench.lock_with_saved_key(1)
    assert not bench.kernel_keyring_opens(2, 1)

    bench.disk.post("/bands/1/unlock").expect(200)
    bench.disk.post("/bands/1/lock").expect(200)
    assert not bench.lock_with_saved_key(1)

    # The check itself: after another tool's key change, the keyring does open the range.
    Opal(bench.drive.path).set_pin(0, bench.pin("Admin1"), 2, NEW_KEY.encode())
    assert bench.kernel_keyring_opens(2, 1)


def test_changes_behind_the_daemons_back_are_reported(bench):
    bench.sim.set_range(1, read_locked=True, write_locked=True)
    assert bench.locks() == ("locked", "locked")
    bench.sim.set_range(1, write_locked=False)
    assert bench.locks() == ("locked", "unlocked")
    bench.disk.post("/bands/1/lock").expect(200)

    def meddle():
        bench.sim.set_range(1, read_locked=False, write_locked=False, read_lock_enabled=False)
        bench.sim.set_range(3, start_lba=32768, blocks=2048)

    bench.restart(meanwhile=meddle)
    assert bench.locks() == ("always_unlocked", "unlocked")
    stranger = bench.disk.band(3)
    assert (stranger["offset"], stranger["length"]) == (16 * MIB, MIB)
    assert not stranger["key_stored"]
    assert "Read" not in bench.sim.counters()["requests"]


def test_a_replugged_drive_is_unlocked_and_saved_for_resume(bench):
    bench.add_band(8 * MIB, auto_unlock=False)
    bench.drive.detach()
    wait_until(lambda: bench.disk.info()["state"] == "absent", "the drive to be missed")
    bench.sim.power_cycle()
    bench.drive.attach()
    wait_until(lambda: bench.can_read(START), "the band to be unlocked")
    assert bench.has_data() and bench.locks(2) == ("locked", "locked")
    assert not bench.can_read(8 * MIB) and not bench.lock_with_saved_key(2)
    assert bench.lock_with_saved_key(1)


def test_partitions_caches_and_mounts(bench, tmp_path):
    disk, partition = bench.disk, bench.drive.path + "p1"
    bench.write(0, mbr([(START, LENGTH)]))
    with open(bench.drive.path, "rb", buffering=0) as cached:
        assert os.pread(cached.fileno(), 512, START) == DATA[:512]
        disk.post("/bands/1/lock").expect(200)
        with pytest.raises(OSError):
            os.pread(cached.fileno(), 512, START)
    assert not os.path.exists(partition)
    assert not disk.post("/bands/1/unlock").expect(200).get("warnings")
    assert os.path.exists(partition)

    bench.add_band(8 * MIB)
    sh("mkfs.ext4", "-q", "-O", "^has_journal", partition)
    sh("mount", partition, tmp_path)
    try:
        disk.post("/bands/1/lock").refused("in_use", tmp_path)
        disk.post("/bands/1/erase", confirm=disk.id).refused("in_use", tmp_path)
        disk.patch("/bands/1", length=MIB, confirm=disk.id).refused("in_use", tmp_path)
        disk.post("/bands/1/rekey").expect(200)
        disk.post("/bands/2/lock").expect(200)
        assert "partition" in str(disk.post("/bands/2/unlock").expect(200)["warnings"])
        (tmp_path / "file").write_bytes(DATA)
    finally:
        sh("umount", tmp_path)
    assert disk.post("/revert", confirm=disk.id).expect(200)["receipt"]
    sh("blockdev", "--rereadpt", bench.drive.path)


def test_what_opal_cannot_do_is_refused_and_the_default_key_works(bench):
    disk = bench.disk
    disk.post("/bands/1/lock", write=False).refused("not_supported", "writable but not readable")
    disk.post("/bands/0/unlock", write=False).refused("not_supported", "writable but not readable")
    disk.post("/bands/1/rekey", new_key="k" * 33).refused("invalid_request", 33, 32)
    assert bench.changes() == []

    shut = ioctl.security(ioctl.PERSISTENT_LOCK, ioctl.PERSISTENT_LOCK)
    disk.ioctl(ioctl.create_band(8 * MIB, MIB)).expect()
    disk.ioctl(ioctl.set_security(2, locks=shut)).expect()
    assert not bench.can_read(8 * MIB)

    answer = disk.delete("/bands/2", confirm=disk.id).expect(200)
    assert answer["receipt"] is None and "unverified" in str(answer["warnings"])


def test_a_4kn_drive_with_odd_alignment_and_few_ranges(new_daemon, tmp_path):
    config = Config(serial="ODD", block_bytes=4096, align_blocks=16, lowest_aligned_lba=3, ranges=1)
    with attached(tmp_path, config) as drive:
        bench = start_bench(new_daemon, drive)
        disk, start = bench.disk, START + 12 * KIB
        bench.activate()
        bench.sim.reset_counters()
        disk.post("/bands", offset=START, length=LENGTH).refused(
            "misaligned", 64 * KIB, start - 64 * KIB, start)
        disk.post("/bands", offset=start, length=68 * KIB).refused("misaligned", 128 * KIB)
        disk.post("/bands", offset=start, length=0).refused("invalid_request")
        disk.post("/bands", offset=start, length=2**63 - 64 * KIB).refused("out_of_range")
        assert bench.changes() == []

        bench.add_band(start)
        row = bench.sim.state()["ranges"][1]
        assert (row["start_lba"], row["blocks"]) == (start // 4096, LENGTH // 4096)
        disk.post("/bands", length=MIB).refused("no_free_band")
        disk.post("/bands/1/lock").expect(200)
        assert [bench.can_read(at) for at in (start - 4096, start, start + LENGTH - 4096,
                                              start + LENGTH)] == [True, False, False, True]
        assert disk.post("/bands/1/erase", confirm=disk.id).expect(200)["receipt"]
        assert not bench.has_data(start)
        bench.daemon.stop()


def test_a_drive_without_opal_says_so(new_daemon, tmp_path):
    with attached(tmp_path, Config(serial="PLAIN", opal=False)) as drive:
        bench = start_bench(new_daemon, drive)
        assert bench.disk.info()["band_provider"] == "none"
        bench.disk.post("/activate", provider="opal").refused("not_supported", "Opal", "software")
        bench.daemon.stop()
