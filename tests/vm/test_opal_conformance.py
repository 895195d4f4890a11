"""The conformance suite on the simulated drive, and the runner that takes it to real ones."""

import subprocess
import sys

import pytest

from conformance.suite import BandSuite
from opal_bench import EXHAUSTIVE, exhaustive_only, start_bench
from opalsim.config import Config
from opalsim.guest import attached
from support import CHECKOUT

GEOMETRIES = {"512": Config(serial="C512", lowest_aligned_lba=8, align_blocks=16, ranges=4)}
if EXHAUSTIVE:
    GEOMETRIES["4Kn"] = Config(serial="C4KN", block_bytes=4096)


class TestOpal(BandSuite):
    @pytest.fixture(scope="class", params=GEOMETRIES)
    def target(self, request, new_module_daemon, tmp_path_factory):
        with attached(tmp_path_factory.mktemp("drive"), GEOMETRIES[request.param]) as disk:
            bench = start_bench(new_module_daemon, disk)
            yield bench
            bench.daemon.stop()


def run_on_spare_drive(*arguments):
    return subprocess.run([sys.executable, CHECKOUT / "tests/conformance/real_drive.py",
                           "--serial", Config().serial, *arguments],
                          stdin=subprocess.DEVNULL, capture_output=True, text=True)


def test_the_runner_needs_a_confirmation_and_leaves_the_drive_unowned(drive):
    refused = run_on_spare_drive()
    assert refused.returncode == 2 and "--confirm" in refused.stderr, refused
    assert drive.sim.counters()["sessions"] == 0

    done = run_on_spare_drive("--confirm", Config().serial, "-k", "activation or retires")
    assert done.returncode == 0, done
    assert "1 passed, 1 partly run, 0 failed" in done.stdout
    assert "opalsim drive" in done.stdout and Config().serial not in done.stdout
    assert not drive.sim.state()["owned"]


@exhaustive_only
def test_the_runner_resets_an_owned_drive_and_reports_its_faults(drive, tmp_path):
    drive.sim.preset("nvme-cli", "a password")
    refused = run_on_spare_drive("--confirm", Config().serial)
    assert refused.returncode == 2 and "--psid-file" in refused.stderr, refused

    (tmp_path / "psid").write_text(Config().psid + "\n")
    drive.sim.set_fault("ignore", method="GenKey")
    done = run_on_spare_drive("--confirm", Config().serial, "--psid-file", tmp_path / "psid",
                              "-k", "retires or erasure", "--power-cycle",
                              f"{sys.executable} -m opalsim power-cycle {drive.sim.directory}")
    assert done.returncode == 1 and "not_verified" in done.stdout, done
    assert "passed  a rekey keeps" in done.stdout and "FAILED  an erasure" in done.stdout
    assert drive.sim.counters()["power_cycles"] == 1
