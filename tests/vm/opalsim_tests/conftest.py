import pytest

from opalsim.config import Config
from opalsim.drive import Drive

from .host import Host


@pytest.fixture
def make_host(tmp_path):
    """Opens the test's one drive; a second call closes and reopens it."""
    opened = []

    def make(**settings):
        if opened:
            opened.pop().close()
        opened.append(Drive(str(tmp_path / "drive"), Config(**settings)))
        return Host(opened[0])

    yield make
    for drive in opened:
        drive.close()


@pytest.fixture
def host(make_host):
    """An activated drive whose range 1 covers LBAs 64 to 127."""
    host = make_host()
    host.activate()
    host.add_range(1, 64, 64)
    return host
