"""Offers the Opal fixtures, and keeps these tests, which change block devices, off the host."""

from pathlib import Path

import pytest

from opal_bench import bench, blank, drive, shared_opal_drive  # noqa: F401
from rig import in_guest


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    # Runs before any fixture. Subdirectories hold tools whose own tests touch no device.
    if item.path.parent == Path(__file__).parent and not in_guest():
        pytest.fail("this test changes block devices and runs only in the guest: "
                    f"./dev test vm {item.nodeid}", pytrace=False)
