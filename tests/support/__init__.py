"""Runs the real daemon for tests, and talks to it as its users do.

    def test_lock(active_disk):                    # a fresh disk on the shared daemon
        band = active_disk.create_band(offset=0, length=MIB, key="a long secret")
        active_disk.write(0, pattern(4096))        # through NBD
        active_disk.post(f"/bands/{band['id']}/lock", key="a long secret").expect(200)
        active_disk.post(f"/bands/{band['id']}/unlock", key="not the key").refused("wrong_key")
        assert not active_disk.can_read(0)

    def test_restart(new_daemon):                  # a daemon of one's own
        daemon = new_daemon(config={"limits": {"wrong_keys": 3}}, scheme="https")
        disk = daemon.create_disk("d0", activate=True)
        daemon.faults.arm("some.point", "kill")
        with pytest.raises(ConnectionError):
            disk.post("/bands", length=MIB)
        daemon.expect_killed()
        daemon.start()                             # `disk` and `daemon.api` follow the new port
        daemon.api.get("/v1/disks").expect(200)

The fixtures are in tests/conftest.py and tests/api/conftest.py. `support.ioctl` builds and parses
raw IOCTL buffers. A test fails if its daemon prints a sanitizer report or exits uncleanly, or if
a response does not match api/openapi.yaml.

BANDD_BUILD_DIR names the build to test (default build/asan). BANDD_VALIDATE=0 turns the OpenAPI
check off. Modules that are slow to import in the emulated guest are imported on first use.
"""

from .client import Client, Response
from .daemon import Daemon, DaemonError
from .disk import Disk
from .faults import Faults
from .snapshot import unchanged
from .util import BUILD_DIR, CHECKOUT, GIB, KIB, MIB, TIB, pattern, wait_until

__all__ = ["BUILD_DIR", "CHECKOUT", "GIB", "KIB", "MIB", "TIB", "Client", "Daemon", "DaemonError",
           "Disk", "Faults", "Response", "pattern", "unchanged", "wait_until"]
