"""The guest is what the other tests here take it for."""

import errno
import os
from pathlib import Path

import pytest


def test_kernel_is_6_12():
    assert os.uname().release.startswith("6.12.")


def test_checkout_is_read_only():
    with pytest.raises(OSError) as refusal:
        Path(__file__).with_name("written-by-the-guest").touch()
    assert refusal.value.errno == errno.EROFS
