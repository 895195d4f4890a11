"""Runs the conformance suite on a real spare drive, destroying all its data, and prints a report.

    ./dev conformance --serial SERIAL
"""

import argparse
import os
import platform
import subprocess
import sys
from pathlib import Path
from typing import Any, Optional

TESTS = Path(__file__).resolve().parents[1]
# The optimised build, since this is about the drive. Both must precede the imports below.
os.environ.setdefault("BANDD_BUILD_DIR", "build")
os.environ.setdefault("BANDD_VALIDATE", "0")
sys.path[0] = str(TESTS)

import pytest  # noqa: E402

from conformance.targets import DISK_ID, DriveTarget  # noqa: E402
from support import Daemon, wait_until  # noqa: E402

# Public, so that a run that was cut short never leaves a drive whose key is lost.
ADMIN_KEY = "bandd-conformance"
EXIT_FAILED, EXIT_REFUSED = 1, 2


class Refusal(Exception):
    """The run cannot start, and nothing was changed."""


class SpareDrive(DriveTarget):
    def __init__(self, daemon: Daemon, power_command: Optional[str]) -> None:
        super().__init__(daemon, self.node, self._run_power_command)
        self._power_command = power_command

    def node(self) -> str:
        """Asked anew for each access, because a power cycle may rename the drive."""
        info = self.disk.info()
        if info["state"] != "ready":
            raise OSError(f"the drive is {info['state']}: {info.get('error')}")
        return str(info["path"])

    def activate(self) -> None:
        self.disk.post("/activate", key=ADMIN_KEY).expect(200)

    def power_cycle(self) -> None:
        if not self._power_command:
            pytest.skip("passed as far as the power cycle; give --power-cycle to go on")
        super().power_cycle()

    def _run_power_command(self) -> None:
        subprocess.run(str(self._power_command), shell=True, check=True)


class Recorder:
    """A pytest plug-in that hands the drive to the suite, and keeps each test's outcome."""

    def __init__(self, drive: SpareDrive) -> None:
        self._drive = drive
        self.outcomes: dict[str, tuple[str, str]] = {}

    @pytest.fixture
    def target(self) -> SpareDrive:
        return self._drive

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        name = report.nodeid.rpartition("::test_")[2].replace("_", " ")
        if report.failed:
            self.outcomes[name] = "FAILED", report.longreprtext
        elif isinstance(report.longrepr, tuple):
            self.outcomes[name] = "partly", report.longrepr[2].removeprefix("Skipped: ")
        elif report.when == "call":
            self.outcomes[name] = "passed", ""


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="./dev conformance", description="Runs the band conformance suite on a spare Opal "
        "drive and prints a report. DESTROYS ALL DATA on that drive.")
    parser.add_argument("--serial", required=True, help="the drive's serial number")
    parser.add_argument("--confirm", metavar="SERIAL", help="the serial again, instead of a prompt")
    parser.add_argument("--power-cycle", metavar="COMMAND",
                        help="a shell command that cuts the drive's power and ends once it is back")
    parser.add_argument("--psid-file", type=Path, metavar="FILE",
                        help="holds the PSID on the label, to reset a drive that has an owner")
    parser.add_argument("-k", metavar="WORDS", default="", help="run only the tests that match")
    return parser.parse_args()


def check_drive(drive: SpareDrive, has_psid: bool) -> Any:
    info = drive.disk.info()
    if info["state"] != "ready":
        raise Refusal(f"the drive cannot be used: {info.get('error')}")
    if info["band_provider"] != "opal":
        raise Refusal(f"{info['path']} offers no usable Opal: {info['capabilities']}")
    if info["activated"] and not has_psid:
        raise Refusal(f"{info['path']} has an owner; give --psid-file to reset it first")
    try:
        os.close(os.open(info["path"], os.O_RDONLY | os.O_EXCL))
    except OSError as error:
        raise Refusal(f"{info['path']} is in use ({error.strerror}); choose a spare") from None
    return info


def confirm(info: Any, serial: str, given: Optional[str]) -> None:
    print(f"This DESTROYS ALL DATA on {info['path']}: {info['identity']['model']}, "
          f"serial {serial}, {info['size']:,} bytes.", file=sys.stderr)
    if given is None and sys.stdin.isatty():
        print("Type the serial again to go on: ", end="", file=sys.stderr, flush=True)
        given = sys.stdin.readline().strip()
    if given != serial:
        raise Refusal(f"not confirmed; type the serial again, or give --confirm {serial}")


def reset_with_psid(drive: SpareDrive, psid_file: Path) -> None:
    answer = drive.disk.post("/revert", psid=psid_file.read_text().strip(), confirm=DISK_ID)
    if answer.status != 200:
        raise Refusal(f"the PSID revert failed: {answer.json['detail']}")


def leave_unowned(drive: SpareDrive) -> str:
    """Returns what the report says of the drive's final state."""
    try:
        if not drive.daemon.running:
            drive.restart()
        if drive.disk.info()["activated"]:
            drive.disk.post("/revert", confirm=DISK_ID).expect(200)
    except (AssertionError, OSError) as error:
        return (f"STILL OWNED, with the raw key {ADMIN_KEY!r} for its SID; revert it with that or "
                f"with its PSID ({error})")
    return "reverted to its factory state"


def print_report(info: Any, outcomes: dict[str, tuple[str, str]], final_state: str) -> None:
    """Leaves out the serial number, so that the report can be posted as it is."""
    identity = info["identity"]
    facts = {"drive": f"{identity['model']}, firmware {identity['firmware']}",
             "transport": identity["transport"],
             "geometry": f"{info['size']} bytes in sectors of {info['sector_size']}",
             "kernel": f"{platform.release()} {platform.machine()}",
             "capabilities": info["capabilities"], "left": final_state}
    lines = ["", "bandd conformance report", *(f"{name:13}{fact}" for name, fact in facts.items())]
    lines.append("")
    for name, (outcome, note) in outcomes.items():
        lines += [f"{outcome:8}{name}", *(f"{'':10}{line}" for line in note.splitlines())]
    results = [outcome for outcome, _ in outcomes.values()]
    lines.append(f"\n{results.count('passed')} passed, {results.count('partly')} partly run, "
                 f"{results.count('FAILED')} failed")
    print("\n".join(lines).replace(identity["serial"], "(serial)"))


def run(daemon: Daemon, arguments: argparse.Namespace) -> int:
    drive = SpareDrive(daemon.start(), arguments.power_cycle)
    info = check_drive(drive, bool(arguments.psid_file))
    confirm(info, arguments.serial, arguments.confirm)
    if arguments.psid_file:
        reset_with_psid(drive, arguments.psid_file)
    wait_until(lambda: not drive.disk.info()["activated"], "the drive to have no owner")
    recorder = Recorder(drive)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    try:
        status = pytest.main([str(TESTS / "conformance/suite.py"), "-o", "python_classes=BandSuite",
                              "-q", "-s", "--tb=short", "--no-summary", "-p", "no:cacheprovider",
                              "-k", arguments.k], plugins=[recorder])
    finally:
        final_state = leave_unowned(drive)
        print_report(info, recorder.outcomes, final_state)
    return EXIT_FAILED if status or final_state.startswith("STILL") else 0


def main() -> int:
    arguments = parse_arguments()
    try:
        if os.geteuid() != 0:
            raise Refusal("Opal needs root; run this with sudo")
        with Daemon(disks={DISK_ID: f"serial:{arguments.serial}"}) as daemon:
            return run(daemon, arguments)
    except (Refusal, OSError, AssertionError) as error:
        print(f"conformance: {error}", file=sys.stderr)
        return EXIT_REFUSED


if __name__ == "__main__":
    sys.exit(main())
