"""The sources of the master key, and its rotation."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from support import MIB, pattern

ROTATE = "/v1/master-key/rotate"
OLD_KEY, NEW_KEY = "the old master key " * 2 + "1", "the new master key " * 2 + "2"
DATA = pattern(8192)
POINTS = ["audit.intent.before_commit", "audit.intent.after_commit",
          "master_key.stage.before_commit", "master_key.stage.after_commit",
          "master_key.before_file", "master_key.after_file",
          "master_key.activate.before_commit", "master_key.activate.after_commit",
          "master_key.scrub", "audit.outcome.before_commit", "audit.outcome.after_commit"]


def add_band(daemon):
    disk = daemon.create_disk(activate=True)
    disk.create_band(offset=0, length=MIB)
    disk.write(0, DATA)
    return disk


def assert_keys_work(daemon, disk):
    """Opens the stored key, and seals a new one."""
    daemon.disk(disk.id).post("/bands/1/rekey").expect()
    assert disk.read(0, len(DATA)) == DATA


def status(daemon):
    return daemon.api.get("/v1/master-key").expect()


def outside_source(new_daemon, source, key_file):
    key_file.write_text(OLD_KEY + "\n")
    value = {"file": key_file, "credential": key_file.name, "command": f"cat {key_file}"}[source]
    return new_daemon({"keys": {f"master_key_{source}": value}},
                      env={"CREDENTIALS_DIRECTORY": str(key_file.parent)})


def test_rotation_retires_the_old_key(daemon):
    disk, key_file = add_band(daemon), daemon.state_dir / "master.key"
    old = key_file.read_bytes()
    assert daemon.api.post(ROTATE + "?dry_run=true").expect()["dry_run"]
    assert key_file.read_bytes() == old
    daemon.faults.clear()
    assert daemon.api.post(ROTATE).expect()["generation"] == 2
    assert daemon.faults.trace() == POINTS
    assert_keys_work(daemon, disk)
    daemon.stop()

    new, database = key_file.read_bytes(), (daemon.state_dir / "state.db").read_bytes()
    key_file.write_bytes(old)
    assert "wrong master key" in daemon.start_fails()
    key_file.unlink()
    assert "master.key" in daemon.start_fails()
    assert not key_file.exists() and (daemon.state_dir / "state.db").read_bytes() == database
    key_file.write_bytes(new)
    assert_keys_work(daemon.start(), disk)
    assert daemon.api.get("/v1/audit/verify").expect()["intact"]


@pytest.mark.parametrize("action", ["kill", "enospc", "eio"])
def test_rotation_survives_a_fault_at_every_point(daemon, action):
    disk, key_file = add_band(daemon), daemon.state_dir / "master.key"
    for point in POINTS:
        generation, old = status(daemon)["generation"], key_file.read_bytes()
        daemon.faults.arm(point, action)
        if action == "kill":
            with pytest.raises(ConnectionError):
                daemon.api.post(ROTATE)
            daemon.expect_killed()
        else:
            answer = daemon.api.post(ROTATE)
            assert (answer.status == 200) == point.startswith("audit.outcome"), point
            assert_keys_work(daemon, disk)
            daemon.kill()
        assert not daemon.faults.armed, point
        assert_keys_work(daemon.start(), disk)
        rotated = POINTS.index(point) >= POINTS.index("master_key.after_file")
        assert (key_file.read_bytes() != old) == rotated, point
        assert status(daemon)["generation"] == generation + rotated, point
    assert daemon.api.get("/v1/audit/verify").expect()["intact"]


@pytest.mark.parametrize("source", ["file", "credential", "command"])
def test_an_outside_source_rotates_in_two_steps(new_daemon, tmp_path, source):
    key_file = tmp_path / "key"
    daemon = outside_source(new_daemon, source, key_file)
    disk = add_band(daemon)
    assert status(daemon)["source"] == source and not (daemon.state_dir / "master.key").exists()
    daemon.api.post(ROTATE).refused("conflict", "new_key")
    assert daemon.api.post(ROTATE, new_key=NEW_KEY).expect()["staged"]
    daemon.restart(kill=True)
    assert_keys_work(daemon, disk)

    key_file.write_text(NEW_KEY + "\r\n")
    if source == "credential":
        daemon.restart(kill=True)
    else:
        daemon.api.post(ROTATE).expect()
    assert (status(daemon)["generation"], status(daemon)["staged"]) == (2, False)
    daemon.restart()
    assert_keys_work(daemon, disk)
    daemon.stop()
    key_file.write_text(OLD_KEY)
    assert "wrong master key" in daemon.start_fails()
    assert NEW_KEY not in daemon.log and OLD_KEY not in daemon.log


def test_an_outside_rotation_survives_a_kill_at_every_point(new_daemon, tmp_path):
    daemon = outside_source(new_daemon, "command", tmp_path / "key")
    disk = add_band(daemon)
    points = [point for point in POINTS if point.startswith("master_key") and "file" not in point]
    for generation, point in enumerate(points, 2):
        daemon.api.post(ROTATE, new_key=NEW_KEY + point).expect()
        (tmp_path / "key").write_text(NEW_KEY + point)
        daemon.faults.arm(point, "kill")
        with pytest.raises(ConnectionError):
            daemon.api.post(ROTATE)
        daemon.expect_killed()
        assert_keys_work(daemon.start(), disk)
        assert status(daemon)["generation"] == generation


def test_a_staged_key_can_be_cancelled_or_move_the_source(daemon, tmp_path):
    disk = add_band(daemon)
    (tmp_path / "key").write_text(NEW_KEY)
    moved = {"keys": {"master_key_file": tmp_path / "key"}}
    daemon.api.post(ROTATE, new_key="too short").refused("invalid_request", "32")
    daemon.api.post(ROTATE, new_key=NEW_KEY).expect()
    assert not daemon.api.post(ROTATE, cancel=True).expect()["staged"]
    daemon.stop()
    daemon.config = moved
    assert "wrong master key" in daemon.start_fails()

    daemon.config = {}
    daemon.start().api.post(ROTATE, new_key=NEW_KEY).expect()
    daemon.config = moved
    daemon.restart()
    assert_keys_work(daemon, disk)
    assert (status(daemon)["source"], status(daemon)["generation"]) == ("file", 2)


def test_rotations_race_rekeys(daemon):
    disk = add_band(daemon)
    with ThreadPoolExecutor(3) as pool:
        work = [pool.submit(daemon.api.post, path)
                for _ in range(10) for path in (ROTATE, disk.path + "/bands/1/rekey")]
    assert [done.result().status for done in work] == [200] * 20
    daemon.restart(kill=True)
    assert_keys_work(daemon, disk)
    assert status(daemon)["generation"] == 11


def test_rotation_replaces_a_key_file_lost_while_running(daemon):
    disk = add_band(daemon)
    (daemon.state_dir / "master.key").unlink()
    daemon.api.post(ROTATE).expect()
    daemon.restart(kill=True)
    assert_keys_work(daemon, disk)


@pytest.mark.parametrize("setting, value, cause", [
    ("master_key_command", "exit 3", "status 3"),
    ("master_key_command", "echo short", "has 5"),
    ("master_key_command", "yes", "more than"),
    ("master_key_command", "head -c 32 /dev/urandom", "two different"),
    ("master_key_file", "/nonexistent/key", "/nonexistent/key"),
    ("master_key_credential", "absent", "absent"),
])
def test_a_bad_source_names_the_cause(new_daemon, setting, value, cause):
    daemon = new_daemon({"keys": {setting: value}}, start=False)
    assert cause in daemon.start_fails()
    assert not (daemon.state_dir / "master.key").exists()
