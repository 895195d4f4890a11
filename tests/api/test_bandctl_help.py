"""bandctl's help, manual page and completion, against each other and against the API."""

import re
import runpy
import shlex
import subprocess

import pytest

from support import CHECKOUT, MIB
from support.bandctl import PROGRAM, Bandctl
from support.openapi import document

MANUAL = CHECKOUT / "docs/man/bandctl.1"
DASHBOARD_ROUTES = {"GET /", "GET /{file}"}
tool = runpy.run_path(str(CHECKOUT / "client/update_manual.py"))


@pytest.fixture(scope="module")
def helps():
    names = [name for name, _ in tool["entries"](tool["read_help"](PROGRAM, ""), "Commands")]
    return {name: tool["read_help"](PROGRAM, name) for name in names}


def test_every_route_has_a_command_and_the_reverse(helps):
    routes = {f"{method.upper()} {path}" for path, item in document()["paths"].items()
              for method in item if method in ("get", "put", "post", "patch", "delete")}
    assert {line.strip() for text in helps.values()
            for line in tool["section"](text, "Route").split("\n")} == routes - DASHBOARD_ROUTES


def test_the_manual_page_agrees_with_the_help(helps):
    page = MANUAL.read_text()
    assert tool["updated"](PROGRAM, page) == page, "run client/update_manual.py"
    shown = subprocess.run(["man", "--warnings", "--local-file", MANUAL], check=True, text=True,
                           capture_output=True, env={"MANWIDTH": "200", "PATH": "/usr/bin:/bin"})
    assert not shown.stderr
    for text in helps.values():
        assert text.splitlines()[0].removeprefix("usage: ") in shown.stdout
        assert set(re.findall(r"--[a-z-]+", text)) <= set(re.findall(r"--[a-z-]+", shown.stdout))


def test_the_guide_has_the_same_exit_statuses():
    documented = re.findall(r"^\| (\d+) \|", (CHECKOUT / "docs/bandctl.md").read_text(), re.M)
    listed = tool["entries"](tool["read_help"](PROGRAM, ""), "Exit status")
    assert documented == [status for status, _ in listed]


def test_examples_use_only_their_commands_options(helps):
    common = tool["read_help"](PROGRAM, "")
    for name, text in helps.items():
        known = {term.split()[0] for source in (text, common)
                 for term, _ in tool["entries"](source, "Options")}
        examples = re.findall(rf"bandctl {name}\b([^|>$\n]*)", tool["section"](text, "Examples"))
        assert examples and set(re.findall(r"--[a-z-]+", " ".join(examples))) <= known, name


def test_bash_completes_commands_options_and_names(shared_daemon, active_disk):
    active_disk.create_band(length=MIB, label="my $(label)")
    script = ('. "$0"; COMP_LINE=$1 COMP_POINT=${#1}; _bandctl; printf "%s\\n" "${COMPREPLY[@]}"')

    def complete(line):
        return shlex.split(subprocess.run(
            ["bash", "-c", script, CHECKOUT / "etc/bandctl.bash", "bandctl " + line], check=True,
            env=Bandctl(shared_daemon.state_dir).env, capture_output=True, text=True).stdout)

    assert complete("ba") == ["band", "backup"]
    assert complete("--json band l") == ["list", "lock"]
    assert complete("band unlock d0 db --pe") == ["--persistent"]
    assert complete("token create --role=o") == ["operator"]
    assert active_disk.id in complete("map ")
    assert complete(f"band lock {active_disk.id} ") == ["0", "my $(label)"]
    assert complete(f"band erase {active_disk.id} 0 --confirm ") == []
