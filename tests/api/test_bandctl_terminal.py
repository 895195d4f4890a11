"""bandctl with a person at a terminal."""

from contextlib import ExitStack

import pytest

from support import GIB, MIB, pattern, unchanged
from support.bandctl import Bandctl, Terminal
from support.hold import changes_held

CTRL_C = "\x03"


@pytest.fixture
def ctl(shared_daemon):
    return Bandctl(shared_daemon.state_dir)


def test_a_new_key_is_typed_twice_and_never_shown(ctl, active_disk):
    create = ("band", "create", active_disk.id, "db", "--length", "1M", "--ask-key")
    for again, status in (("correct hoarse", 2), ("correct horse", 0)):
        with Terminal(ctl, *create) as terminal:
            terminal.expect("New key: ", "correct horse\n")
            terminal.expect("again: ", again + "\n")
            assert "correct" not in terminal.finish(status)
    active_disk.post("/bands/db/lock", key="correct horse").expect(200)

    with Terminal(ctl, "band", "unlock", active_disk.id, "db") as terminal:
        terminal.expect("Key: ", "correct horse\n")
        assert "correct" not in terminal.finish()
    assert active_disk.can_read(0)


def test_metadata_asks_for_a_key_that_is_not_stored(ctl, active_disk, tmp_path):
    active_disk.create_band(length=MIB, label="db", key="correct horse")
    (tmp_path / "bytes").write_text("hello")
    with Terminal(ctl, "metadata", "set", active_disk.id, "db", tmp_path / "bytes") as terminal:
        terminal.expect("Key: ", "correct horse\n")
        assert "correct" not in terminal.finish()
    assert active_disk.get("/bands/db/metadata").body.rstrip(b"\0") == b"hello"


def test_ctrl_c_at_a_prompt_restores_the_echo(ctl, active_disk):
    with Terminal(ctl, "band", "lock", active_disk.id, 0, "--key-stdin") as terminal:
        terminal.expect("Key: ")
        assert not terminal.echoes
        terminal.expect("Key: ", CTRL_C)
        terminal.finish(130)
        assert terminal.echoes


@pytest.mark.parametrize("words", ["band erase {} db", "trim {} --entire"])
def test_destruction_needs_the_disks_id_typed(ctl, active_disk, words):
    active_disk.create_band(length=MIB, label="db")
    active_disk.write(0, pattern(4096))
    words = words.format(active_disk.id).split()
    for answer, status in (("yes\n", 9), (CTRL_C, 130)):
        with unchanged(active_disk), Terminal(ctl, *words) as terminal:
            terminal.expect("go ahead: ", answer)
            assert "LOSES DATA" in terminal.finish(status)
    with Terminal(ctl, *words) as terminal:
        terminal.expect("go ahead: ", active_disk.id + "\n")
        terminal.finish()
    assert active_disk.read(0, 4096) != pattern(4096)


def test_revoking_the_last_admin_token_needs_its_id_typed(daemon):
    token = daemon.api.get("/v1/tokens").expect()["tokens"][0]["id"]
    with Terminal(Bandctl(daemon.state_dir), "token", "revoke", "admin") as terminal:
        terminal.expect(f"Type {token} to go ahead: ", token + "\n")
        assert "Revoked" in terminal.finish()


def test_bytes_become_a_dump(ctl, active_disk):
    active_disk.put("/bands/0/metadata", b"\x1b[2Jhello").expect(204)
    with Terminal(ctl, "metadata", "get", active_disk.id, 0) as terminal:
        assert "1b 5b 32 4a" in terminal.finish() and b"\x1b" not in terminal.raw


def test_ctrl_c_cancels_the_job_and_a_second_one_leaves_it(daemon):
    ctl, disk = Bandctl(daemon.state_dir), daemon.create_disk("d0", size=8 * GIB)
    ranges = [f"{64 * i}K:4K" for i in range(40000)]
    disk.write(8 * GIB - 4096, pattern(4096))
    with ExitStack() as stack:
        # The hold stops the cancellation too, so long work ahead of the job gives that time.
        with changes_held(daemon):
            ctl("trim", "d0", *ranges, "--no-wait")
            terminal = stack.enter_context(Terminal(ctl, "trim", "d0", f"{8 * GIB - 4096}:4K"))
            terminal.expect("queued", CTRL_C)
            terminal.expect("cancelling")
        terminal.finish(130)
    assert daemon.api.get("/v1/jobs").json["jobs"][0]["state"] == "cancelled"
    assert disk.read(8 * GIB - 4096, 4096) == pattern(4096)

    with changes_held(daemon), Terminal(ctl, "trim", "d0", "0:1M") as terminal:
        terminal.expect("disk.trim", CTRL_C)
        terminal.expect("cancelling", CTRL_C)
        assert "may still be running" in terminal.finish(130)
