"""What systemd can tell about the units without running them."""

import os
import re

import pytest

BAND_MOUNT = """[Unit]
Requires={unit}
After={unit}
[Mount]
What=/dev/mapper/example
Where=/srv/data
"""


def plan_boot(run, prefix, directory, unit):
    """Has systemd order a boot in which a local file system needs the unit."""
    (directory / "srv-data.mount").write_text(BAND_MOUNT.format(unit=unit))
    (directory / "local-fs.target.requires").mkdir()
    (directory / "local-fs.target.requires/srv-data.mount").symlink_to("../srv-data.mount")
    path = f"{directory}:{prefix}/lib/systemd/system:/lib/systemd/system"
    return run("sh", "-c", "systemd-analyze verify --man=no multi-user.target || true",
               env={**os.environ, "SYSTEMD_UNIT_PATH": path})


def test_systemd_finds_no_fault_in_the_units(run, prefix):
    report = run("systemd-analyze", "verify", "--man=no", *prefix.glob("lib/systemd/system/*"))
    assert "bandd" not in report


def test_the_exposure_is_at_most_three(run, prefix):
    report = run("systemd-analyze", "security", "--offline=true",
                 prefix / "lib/systemd/system/bandd.service")
    assert float(re.search(r"exposure level for bandd.service: ([\d.]+)", report)[1]) <= 3.0


@pytest.mark.parametrize("unit", ["bandd-map@d0:data.service", "bandd-unlocked@d0:data.service"])
def test_a_local_mount_can_wait_for_a_band(run, prefix, tmp_path, unit):
    report = plan_boot(run, prefix, tmp_path, unit)
    assert "ordering cycle" not in report and "bandd" not in report


def test_that_would_be_a_cycle_for_an_ordinary_service(run, prefix, tmp_path):
    (tmp_path / "bandd.service.d").mkdir()
    (tmp_path / "bandd.service.d/late.conf").write_text("[Unit]\nDefaultDependencies=yes\n")
    assert "ordering cycle" in plan_boot(run, prefix, tmp_path, "bandd-map@d0:data.service")


@pytest.mark.parametrize("instance", ["d0", "d0:", "d0:two\\x20words", "d0:a/b"])
def test_a_malformed_instance_is_explained(run, prefix, instance):
    with pytest.raises(AssertionError, match="is not DISK:BAND"):
        run(prefix / "libexec/bandd/band-device", "wait", instance)
