"""Drives as other tools leave them."""

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.kdf.pbkdf2 import PBKDF2HMAC

from opalsim.errors import Nvme, SimulatorError
from opalsim.presets import SHADOW_SECTOR, apply_preset, derive_pin

from . import host as h


def test_sedutil_salts_with_the_serial_field_as_the_drive_reports_it(make_host):
    host = make_host(serial="S1")
    field = host.command(host.admin, 6, 4096, 1)[4:24]
    expected = PBKDF2HMAC(hashes.SHA1(), 32, field, 75000).derive(b"secret")
    assert derive_pin(b"secret", "sedutil-sha1", "S1") == expected


def test_cryptsetup_preset_gives_range_2_to_user_3(make_host):
    host = make_host()
    apply_preset(host.drive, "cryptsetup", h.OWNER, [(0, 0), (64, 64)], False, locked=True)
    with h.refused(Nvme.ACCESS_DENIED):
        host.read(64)
    pin = bytes.fromhex(host.drive.state.authorities["User3"].pin_hex)
    with host.session(h.USER0 + 3, pin):
        host.set(h.RANGE0 + 2, {h.READ_LOCKED: 0, h.WRITE_LOCKED: 0})
        assert host.get(h.RANGE0 + 2, 3, 8) == {3: 64, 4: 64, 5: 1, 6: 1, 7: 0, 8: 0}


def test_global_preset_keeps_data_behind_the_shadow(make_host):
    host = make_host()
    host.write(4096)
    apply_preset(host.drive, "sedutil", h.OWNER, [], shadow_mbr=True, locked=True)
    assert host.read(0, 512) == SHADOW_SECTOR
    assert host.read(4096) == bytes(4096)
    host.set_as_admin(h.GLOBAL_RANGE, {h.READ_LOCKED: 0})
    assert host.read(4096) == h.DATA


@pytest.mark.parametrize("tool, ranges, named", [
    ("bitlocker", [], "bitlocker"), ("cryptsetup", [], "at least one"),
    ("nvme-cli", [(0, 8)], "only the global"), ("owner-only", [(0, 8)], "locking off"),
    ("sedutil", [(0, 16), (8, 8)], "overlaps range 1"), ("sedutil", [(1, 8)], "misaligned"),
    ("cryptsetup", [(0, 0)] * 7 + [(0, 8)], "User9")])
def test_refused_preset_changes_nothing(make_host, tool, ranges, named):
    drive = make_host().drive
    before = drive.state.to_json()
    with pytest.raises(SimulatorError, match=named):
        apply_preset(drive, tool, h.OWNER, ranges, False, False)
    assert drive.state.to_json() == before
