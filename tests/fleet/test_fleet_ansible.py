"""The role in etc/ansible, run by real ansible-core."""

import json
import os
import re
import subprocess

import yaml

from support import CHECKOUT, GIB, MIB, pattern, unchanged

EXAMPLE = CHECKOUT / "etc/ansible"


def test_the_role_checks_provisions_and_then_changes_nothing(new_daemon, tmp_path):
    daemon = new_daemon(scheme="https")
    settings = yaml.safe_load((EXAMPLE / "inventory.example.yml").read_text())["all"]["vars"]
    settings.update(bandd_url=daemon.url, bandd_ca_file=str(daemon.certificate),
                    bandd_token_file=str(daemon.state_dir / "admin.token"),
                    ansible_python_interpreter="/usr/bin/python3")
    # By default Ansible spins while it waits for a task.
    (tmp_path / ".ansible.cfg").write_text("[defaults]\ninternal_poll_interval = 0.02\n")

    def play(*options, succeeds=True):
        """Returns the number of changes, and the output."""
        (tmp_path / "settings.json").write_text(json.dumps(settings))
        done = subprocess.run(
            ["ansible-playbook", "-vvvv", "-i", "localhost,", "-c", "local",
             "-e", f"@{tmp_path}/settings.json", *options, EXAMPLE / "layout.yml"],
            env={"PATH": os.defpath, "HOME": tmp_path, "LC_ALL": "C.UTF-8",
                 "ANSIBLE_PIPELINING": "1", "ANSIBLE_REMOTE_TMP": tmp_path},
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        assert (done.returncode == 0) == succeeds, done.stdout[-4000:]
        assert daemon.token not in done.stdout
        return int(re.findall(r"changed=(\d+)", done.stdout)[-1]), done.stdout

    assert play("--check")[0] == 1
    assert daemon.api.get("/v1/disks").expect()["disks"] == []
    assert play()[0] == 3
    disk = daemon.disk("scratch")
    assert [(band["label"], band["length"]) for band in disk.bands()[1:]] == [
        ("db", 2 * GIB), ("logs", 512 * MIB)]

    settings["bandd_token"] = daemon.token
    disk.write(2 * GIB, pattern(4096))
    with unchanged(disk):
        assert play()[0] == 0
        settings["bandd_disks"][0]["bands"].pop()
        assert "this layout loses data" in play(succeeds=False)[1]
        changes, output = play("--check", "-e", "bandd_confirm=scratch")
        assert changes == 1 and "erase and delete" in output
