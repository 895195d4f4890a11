"""Fresh virtual disks on the shared daemon, which cost far less than a daemon of one's own."""

import pytest

import raw


@pytest.fixture
def api(shared_daemon):
    """A client of the shared daemon, with the admin token."""
    return shared_daemon.api


@pytest.fixture
def new_disk(shared_daemon):
    """new_disk(size=64 MiB, activate=False, **fields); each is deleted when the test ends."""
    disks = []

    def make(size=64 << 20, activate=False, **fields):
        disks.append(shared_daemon.create_disk(fields.pop("id", None), size, activate, **fields))
        return disks[-1]

    yield make
    for disk in disks if shared_daemon.running else ():
        # The test may have deleted it, or left an NBD client connected.
        response = disk.delete(confirm=disk.id)
        assert response.status in (204, 404, 409), response


@pytest.fixture
def disk(new_disk):
    """64 MiB, with 4096-byte sectors and 64 KiB slabs, not activated."""
    return new_disk()


@pytest.fixture
def active_disk(new_disk):
    """The same, activated."""
    return new_disk(activate=True)


@pytest.fixture
def raw_disk(disk):
    """The same, activated through the raw route: every key is the default key."""
    return raw.activated(disk)
