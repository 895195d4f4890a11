"""Keeps the tests in this directory, which format and trim block devices, off the host."""

from pathlib import Path

import pytest

from rig import in_guest


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    # Runs before any fixture. Subdirectories hold tools whose own tests touch no device.
    if item.path.parent == Path(__file__).parent and not in_guest():
        pytest.fail("this test changes block devices and runs only in the guest: "
                    f"./dev test vm {item.nodeid}", pytrace=False)
