from pathlib import Path

import pytest

from support import MIB, pattern
from web.browser import chromium, page  # noqa: F401


@pytest.fixture(scope="module")
def module_daemon(new_module_daemon):
    return new_module_daemon()


@pytest.fixture
def daemon(module_daemon, page):  # noqa: F811
    """Shared by a file's tests, and without disks at the start of each."""
    yield module_daemon
    page.close()  # before it can ask for a disk that has gone
    for disk in module_daemon.api.get("/v1/disks").expect()["disks"]:
        module_daemon.disk(disk["id"]).delete(confirm=disk["id"]).expect(204)
    module_daemon.check()


@pytest.fixture
def disk(daemon):
    """d0: 64 MiB, whose band "db" covers 16 to 32 MiB and starts with 4 MiB of data."""
    disk = daemon.create_disk("d0", activate=True)
    disk.create_band(label="db", offset=16 * MIB, length=16 * MIB)
    disk.write(16 * MIB, pattern(4 * MIB))
    return disk


@pytest.fixture
def roomy_daemon(new_daemon):
    """Keeps its disks on tmpfs, since ext4 has no files above 16 TiB."""
    return new_daemon(parent_dir=Path("/dev/shm"))
