"""Fleets of real daemons around a real etcd."""

import itertools
import shutil
import subprocess

import pytest

from support import wait_until
from support.commands import bandd
from support.etcd import Etcd

SERIALS = itertools.count()


class Fleet:
    """Has a prefix of its own, so tests can share an etcd."""

    def __init__(self, etcd, new_daemon, recovery_key):
        self.etcd = etcd
        self.prefix = f"/test{next(SERIALS)}"
        self.secret_key, self.public_key = recovery_key
        self._new_daemon = new_daemon

    def host(self, name, sections=None, state="joined", options=None, **settings):
        """`settings` go into [fleet]. Waits for that state of membership, unless it is None."""
        settings = {"etcd": ",".join(self.etcd.urls), "name": name, "prefix": self.prefix,
                    **settings}
        daemon = self._new_daemon({"fleet": settings, **(sections or {}),
                                   "keys": {"recovery_public_key": self.public_key}},
                                  **(options or {}))
        if state:
            self.wait_for_state(daemon, state)
        return daemon

    def wait_for_state(self, daemon, state):
        return wait_until(lambda: (now := self.membership(daemon))["state"] == state and now, state)

    def membership(self, daemon):
        return daemon.api.get("/v1/membership").expect()

    def states(self, daemon, **query):
        """{name: state} as that daemon lists them; empty while etcd does not answer."""
        response = daemon.api.get("/v1/fleet", **query)
        hosts = [] if response.status == 503 else response.expect()["hosts"]
        return {host["name"]: host["state"] for host in hosts}

    def wait_for_states(self, daemon, **states):
        wait_until(lambda: self.states(daemon) == states, f"the fleet to be {states}")

    def wait_for_bands(self, name):
        """Until that host has published an activated disk."""
        wait_until(lambda: any(disk["bands"] for disk in
                               self.etcd.read(f"{self.prefix}/disks/")[name]["disks"]), "bands")

    def escrowed(self, daemon):
        """Once that daemon has caught up: {"UID/HOST-ID": {(slot, generation)}} of the fleet."""
        wait_until(lambda: not self.membership(daemon)["escrow"]["pending_disks"], "escrow")
        return {name: {(key["slot"], key["generation"]) for key in copy["keys"]}
                for name, copy in self.etcd.read(f"{self.prefix}/escrow/").items()}

    def destroy(self, daemon, disk, image):
        """Leaves nothing of the host but that disk, as the file `image`."""
        path = disk.info()["path"]
        daemon.kill()
        subprocess.run(["cp", "--sparse=always", path, image], check=True)
        shutil.rmtree(daemon.state_dir)

    def invent(self, name, **changes):
        """Writes a host's record as anybody with access to etcd could."""
        record = {"format": 1, "url": "https://127.0.0.1:1", "fingerprint": None, "version": "0",
                  "labels": {}, "updated": "2020-01-01T00:00:00Z", **changes}
        self.etcd.write({f"{self.prefix}/hosts/{name}": record, f"{self.prefix}/disks/{name}":
                         {"format": 1, "disks": [], "truncated": False}})


@pytest.fixture(scope="session")
def recovery_key(tmp_path_factory):
    directory = tmp_path_factory.mktemp("recovery")
    bandd("recovery-keygen", "--secret-key", directory / "key", "--public-key", directory / "pub")
    return directory / "key", directory / "pub"


@pytest.fixture(scope="session")
def shared_etcd():
    with Etcd() as etcd:
        yield etcd


@pytest.fixture
def fleet(shared_etcd, new_daemon, recovery_key):
    return Fleet(shared_etcd, new_daemon, recovery_key)


@pytest.fixture
def fleet_around(new_daemon, recovery_key):
    """fleet_around(etcd), for a test that brings its own."""
    return lambda etcd: Fleet(etcd, new_daemon, recovery_key)
