"""Where the NBD sockets live, who may use them, and when they go."""

import grp
import os
import socket
import stat
from pathlib import Path

from support import MIB, wait_until
from support.raw_nbd import CMD_READ, RawNbd, request, socket_path


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def test_a_socket_is_private_whatever_the_umask(new_daemon):
    daemon = new_daemon(wrapper=["sh", "-c", 'umask 0; exec "$@"', "sh"])
    path = socket_path(daemon.create_disk("d0"))
    assert path == daemon.state_dir.resolve() / "nbd/d0.sock"
    assert (mode(path), mode(path.parent)) == (0o600, 0o700)
    daemon.stop()
    assert not path.exists()


def test_a_group_and_a_directory_that_needs_escaping(new_daemon):
    group = grp.getgrgid(1 if os.geteuid() == 0 else os.getegid())
    daemon = new_daemon(start=False)
    directory = daemon.directory.resolve() / "a b&c=%41?é"
    daemon.config = {"nbd": {"socket_dir": directory, "group": group.gr_name}}
    disk = daemon.start().create_disk("d0")
    path = directory / "d0.sock"
    assert disk.info()["nbd_uri"].endswith("/a%20b%26c%3D%2541%3F%C3%A9/d0.sock")
    assert (mode(path), mode(directory)) == (0o660, 0o750)
    assert path.stat().st_gid == directory.stat().st_gid == group.gr_gid
    assert disk.can_write(0)


def test_an_unknown_group_stops_the_start(new_daemon):
    daemon = new_daemon({"nbd": {"group": "no-such-group"}}, start=False)
    assert "no such group" in daemon.start_fails()


def test_a_deep_state_directory_gets_a_short_and_lasting_uri(new_daemon, tmp_path):
    daemon = new_daemon(state_dir=tmp_path / ("deep" * 30))
    disk = daemon.create_disk("d" * 63)
    path = socket_path(disk)
    disk.write(0, b"reachable")
    assert (mode(path), mode(path.parent)) == (0o600, 0o700)
    daemon.restart(kill=True)
    assert socket_path(daemon.disk(disk.id)) == path
    assert disk.read(0, 9) == b"reachable"
    daemon.stop()
    assert not path.parent.exists()


def test_a_chosen_directory_that_is_too_deep_is_named(new_daemon, tmp_path):
    daemon = new_daemon({"nbd": {"socket_dir": tmp_path / ("deep" * 20)}})
    daemon.api.post("/v1/disks", id="d" * 30, size=MIB).refused("invalid_request", "socket_dir")
    assert daemon.api.get("/v1/disks").expect()["disks"] == []


def test_only_a_stale_socket_is_replaced(daemon):
    path = daemon.state_dir / "nbd/d0.sock"
    path.write_text("somebody's file")
    daemon.api.post("/v1/disks", id="d0", size=MIB).refused("conflict", "d0.sock")
    assert path.read_text() == "somebody's file"
    path.unlink()

    with socket.socket(socket.AF_UNIX) as other:
        other.bind(str(path))
        other.listen()
        inode = path.stat().st_ino
        daemon.api.post("/v1/disks", id="d0", size=MIB).refused("in_use", "d0.sock")
        assert path.stat().st_ino == inode
    assert daemon.create_disk("d0").can_write(0)


def test_a_disk_cannot_be_deleted_under_a_client(disk):
    path = socket_path(disk)
    with RawNbd(disk) as client:
        client.go()
        disk.delete(confirm=disk.id).refused("in_use", "NBD")
        assert client.read(0, 1) == b"\0"
    disk.delete(confirm=disk.id).expect(204)
    assert not path.exists()


def test_stopping_does_not_wait_for_clients(daemon):
    disk = daemon.create_disk("d0")
    with RawNbd(disk) as silent, RawNbd(disk) as idle, RawNbd(disk) as stalled:
        silent.greet()
        idle.go()
        stalled.go().send(request(CMD_READ, 0, 16 * MIB))
        assert stalled.reply() == 0
        daemon.stop()
        assert silent.is_dropped() and idle.is_dropped()


def test_exports_without_clients_have_no_threads(daemon):
    def thread_count():
        return len(list(Path(f"/proc/{daemon.pid}/task").iterdir()))

    before = thread_count()
    for index in range(10):
        daemon.create_disk(f"d{index}", MIB).write(0, b"x")
    wait_until(lambda: thread_count() <= before, "the threads to end")
