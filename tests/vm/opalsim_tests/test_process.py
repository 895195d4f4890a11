"""The drive as a process: its command line, control socket and TCP port."""

import io
import json
import socket
import struct
import sys
from pathlib import Path

import pytest

from opalsim import cli
from opalsim.client import Simulator
from opalsim.config import Config
from opalsim.drive import Drive
from opalsim.errors import Nvme, SimulatorError


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Simulator(tmp_path_factory.mktemp("sim") / ("deeper-than-sun-path" * 6)) as sim:
        yield sim


@pytest.fixture
def sim(running):
    running.factory_reset()
    return running


def connect(sim, nqn):
    """Returns the status of an NVMe Connect."""
    entry = struct.pack("<BxHI24xI28x", 0x7F, 7, 1, 1024)
    with socket.create_connection(("127.0.0.1", sim.port), timeout=60) as link:
        link.sendall(struct.pack("<BBBBI", 4, 0, 72, 72, 1096) + entry
                     + struct.pack("256x768s", nqn.encode()))
        with link.makefile("rb") as stream:
            return struct.unpack("<22xH", stream.read(24))[0] >> 1 & 0x7FF


def test_port_is_bound_to_loopback_and_checks_the_nqn(sim):
    sockets = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    listeners = [row[1] for row in sockets if row[3] == "0A" and row[1][9:] == f"{sim.port:04X}"]
    assert listeners == [f"0100007F:{sim.port:04X}"]
    assert connect(sim, "nqn.other") == Nvme.CONNECT_INVALID_PARAMETERS
    assert connect(sim, sim.state()["nqn"]) == 0


def test_other_protocols_are_dropped(sim):
    with socket.create_connection(("127.0.0.1", sim.port), timeout=60) as link:
        link.sendall(b"GET / HT")
        assert link.recv(1) == b""
    assert connect(sim, sim.state()["nqn"]) == 0


def test_command_line_controls_the_drive(sim, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"secret\n")))
    for command, *options in (["preset", "cryptsetup", "--range", "2K:0x10"], ["power-cycle"],
                              ["set-range", "1", "--read-locked", "false"], ["shadow-mbr"],
                              ["set-fault", "busy", "--count", "2"], ["state"]):
        assert cli.main([command, sim.directory, *options]) == 0
    state = json.loads(capsys.readouterr().out)
    assert state["authorities"]["Admin1"]["pin_hex"] == b"secret".hex()
    assert [state["ranges"][1][name] for name in
            ("start_lba", "blocks", "read_locked", "write_locked")] == [2048, 16, False, True]
    assert (state["mbr"]["enabled"], state["faults"][0]["count"]) == (True, 2)


def test_killed_drive_returns_on_its_port_with_its_state(sim):
    sim.preset("nvme-cli", "secret")
    sim.write_datastore(3, b"label")
    port = sim.port
    sim.stop()
    with pytest.raises(SimulatorError, match="no drive answers"):
        sim.state()
    sim.start()
    assert (sim.port, sim.read_datastore(3, 5)) == (port, b"label")
    assert sim.state()["ranges"][0]["read_locked"]


@pytest.mark.parametrize("attempt, named", [
    (lambda sim: sim.set_fault("ignore", target="Rnage1"), "Rnage1"),
    (lambda sim: sim.preset("nvme-cli", "other"), "already has an owner"),
    (lambda sim: sim.preset("sedutil", "x", scheme="md5"), "md5"),
    (lambda sim: sim.set_range(1, start_lba=3, read_locked=True), "misaligned"),
    (lambda sim: sim.set_range(1, blocks=8, colour=True), "colour"),
    (lambda sim: sim.write_datastore(sim.config.datastore_bytes, b"x"), "size in bytes is 1"),
    (lambda sim: sim.request("explode"), "explode"),
    (lambda sim: sim.request("state", verbose=1), "malformed"),
    (lambda sim: Drive(sim.directory, sim.config), "already serves"),
])
def test_bad_requests_are_named_and_change_nothing(sim, attempt, named):
    sim.preset("nvme-cli", "secret")
    before = sim.state()
    with pytest.raises(SimulatorError, match=named):
        attempt(sim)
    assert sim.state() == before


@pytest.mark.parametrize("settings, named", [
    ({"block_bytes": 1024}, "block_bytes is 1024"), ({"size_bytes": 5000}, "multiple of 512"),
    ({"serial": "x" * 21}, "at most 20"), ({"lowest_aligned_lba": 8}, "from 0 to 7"),
    ({"nqn": "nqn.a,traddr=b"}, "no comma")])
def test_impossible_drives_are_not_made(tmp_path, settings, named):
    with pytest.raises(SimulatorError, match=named):
        Drive(str(tmp_path / "drive"), Config(**settings))
    assert not list(tmp_path.iterdir())


def test_directories_are_not_overwritten(tmp_path):
    directory = tmp_path / "drive"
    Drive(str(directory), Config()).close()
    with pytest.raises(SimulatorError, match="holds other files"):
        Drive(str(tmp_path), Config())
    with pytest.raises(SimulatorError, match="made with block_bytes 512"):
        Drive(str(directory), Config(block_bytes=4096))
    (directory / "state.json").write_text("{")
    with pytest.raises(SimulatorError, match="is damaged"):
        Drive(str(directory), Config())
    assert (directory / "state.json").read_text() == "{"
