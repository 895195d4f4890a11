"""The demo, used as a newcomer would: every line that it prints is pasted into a shell."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager

from support import BUILD_DIR, CHECKOUT, MIB


@contextmanager
def demo(directory):
    """Yields the commands that the demo prints, and then presses Ctrl-C."""
    env = {**os.environ, "BANDD_BUILD_DIR": str(BUILD_DIR), "BANDD_DEMO_DIR": str(directory),
           "BANDD_DEMO_PORT": "0"}
    # A runner in the background ignores SIGINT, and a shell that inherits that cannot trap it.
    with subprocess.Popen([CHECKOUT / "etc/demo.sh"], env=env, stdout=subprocess.PIPE, text=True,
                          start_new_session=True,
                          preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as shell:
        try:
            lines = []
            for line in shell.stdout:
                lines.append(line)
                if "Ctrl-C" in line:
                    break
            yield [line.strip() for line in lines if line.startswith("  ") and "# " not in line]
        finally:
            os.killpg(shell.pid, signal.SIGINT)
        assert "Stopped." in shell.stdout.read()
        assert shell.wait() == 0


def paste(command):
    return subprocess.run(["bash", "-c", command], capture_output=True, text=True)


def answer(command):
    return json.loads(paste(command).stdout)


def test_the_tour_works_and_a_second_run_finds_everything(tmp_path):
    with demo(tmp_path) as commands:
        (allocation, trim, _, create, write, lock, read, rekey, unlock, _, client) = commands
        before = answer(allocation)["allocated_bytes"]
        assert answer(trim)["trimmed_bytes"] == 4 * MIB
        assert answer(allocation)["allocated_bytes"] == before - 4 * MIB
        assert answer(create)["label"] == "mine"
        assert paste(write).returncode == 0
        assert answer(lock)["read_lock"] == "locked"
        assert "read failed" in paste(read).stdout
        assert answer(rekey)["key_stored"]
        assert answer(unlock)["read_lock"] == "unlocked"
        assert paste(read).returncode == 0
        assert "archive" in paste(client).stdout
        extents = answer(allocation)["extents"]

    with demo(tmp_path) as commands:
        assert answer(commands[0])["extents"] == extents
        assert paste(commands[6]).returncode == 0
        bands = answer(commands[0].replace("/allocation", "/bands"))["bands"]
        assert {band["label"]: band["read_lock"] for band in bands[1:]} == {
            "db": "unlocked", "archive": "locked", "mine": "unlocked"}
    token = (tmp_path / "admin.token").read_text().strip()
    assert token not in (tmp_path / "bandd.log").read_text()


def test_the_commands_of_the_readme_work(tmp_path):
    script = (CHECKOUT / "README.md").read_text().split("```sh\n")[2].split("```")[0]
    (tmp_path / "build").mkdir()
    (tmp_path / "build/bandctl").symlink_to(BUILD_DIR / "bandctl")
    with demo(tmp_path / "build/demo"):
        done = subprocess.run(["bash", "-e", "-O", "expand_aliases"], input=script, cwd=tmp_path,
                              capture_output=True, text=True, check=True)
    assert json.loads(done.stdout.strip().splitlines()[-1])["read_lock"] == "locked"
