"""Runs commands and tests on Debian's 6.12 kernel in a throw-away QEMU guest (docs/vm-rig.md)."""

from .guest import Guest, GuestFailed, run
from .inside import in_guest
from .kernel import Unavailable
from .spec import Disk, Forward, Spec

__all__ = ["Disk", "Forward", "Guest", "GuestFailed", "Spec", "Unavailable", "in_guest", "run"]
