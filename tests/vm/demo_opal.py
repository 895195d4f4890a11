"""`./dev demo --opal`: the daemon and a simulated Opal drive in the guest, its API on loopback."""

import argparse
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from opalsim.config import Config
from opalsim.guest import attached
from rig import Forward, Guest, Spec, in_guest
from rig.guest import GuestFailed
from rig.kernel import Unavailable
from rig.spec import CHECKOUT

DISK_ID = "opal0"
DRIVE = Config(serial="OPALSIMDEMO", size_bytes=1 << 30)
GUEST_PORT = 7443
READY = "the demo is ready"
START_TIMEOUT_S = 600
POLL_S = 0.2

INSTRUCTIONS = """
bandd runs in a throw-away guest, on a simulated 1 GiB Opal drive. Ctrl-C ends it.

  URL         {url}
  Token file  {shared}/admin.token
  PSID        {psid}

  api() {{ curl -sS -H "Authorization: Bearer $(cat {shared}/admin.token)" \\
    "{url}/v1/disks/{disk}$1" "${{@:2}}"; }}

  api ''
  api /activate -d '{{}}'
  api /bands -d '{{"label": "data", "length": "256MiB"}}'
  api /bands/data/lock -d '{{}}'
  api /bands/data/unlock -d '{{}}'
  api /bands/data/rekey -d '{{}}'
  touch {shared}/power-cycle     # unplugs the drive, cuts its power, and plugs it in again
  api /bands
  api /revert -d '{{"psid": "{psid}", "confirm": "{disk}"}}'
"""


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def serve_in_guest(shared: Path, binary: Path) -> int:
    state_dir = Path("/run/bandd")
    with attached("/run/drive", DRIVE) as drive, subprocess.Popen(
            [binary, "--state-dir", state_dir, "--listen", f"http://127.0.0.1:{GUEST_PORT}",
             "--disk", f"{DISK_ID}={drive.path}"]) as daemon:
        while daemon.poll() is None and not is_listening(GUEST_PORT):
            time.sleep(POLL_S)
        if daemon.poll() is None:
            os.umask(0o077)
            (shared / "admin.token").write_text((state_dir / "admin.token").read_text())
            print(READY, flush=True)
        while daemon.poll() is None:
            time.sleep(1)
            if "power-cycle" in os.listdir(shared):
                drive.detach()
                drive.sim.power_cycle()
                print(f"the drive was power-cycled, and is back as {drive.attach()}", flush=True)
                (shared / "power-cycle").unlink()
        return daemon.returncode


def wait_until_ready(guest: Guest) -> None:
    output, deadline_s = "", time.monotonic() + START_TIMEOUT_S
    while READY not in output:
        ended = not guest.running()
        output += guest.read()
        if ended or time.monotonic() > deadline_s:
            raise GuestFailed(f"the guest did not get ready; it printed:\n{output}")
        time.sleep(POLL_S)


def choose_port(wanted: int) -> int:
    with socket.socket() as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            listener.bind(("127.0.0.1", wanted))
        except (OSError, OverflowError) as error:
            raise Unavailable(f"cannot listen on port {wanted} ({error}); "
                              "choose another with --port") from None
        return int(listener.getsockname()[1])


def run_on_host(port: int, binary: Path) -> int:
    if not binary.exists():
        raise Unavailable(f"{binary} is missing; run ./dev build")
    print("Booting the guest, which takes a while without KVM...", flush=True)
    with tempfile.TemporaryDirectory(prefix="bandd-demo-") as shared:
        command = ["/usr/bin/python3", str(Path(__file__).resolve()), "--inside", shared,
                   "--binary", str(binary)]
        with Guest(Spec(command, cwd=CHECKOUT, forwards=[Forward(port, GUEST_PORT)],
                        writable=Path(shared))) as guest:
            wait_until_ready(guest)
            print(INSTRUCTIONS.format(url=f"http://127.0.0.1:{port}", shared=shared, disk=DISK_ID,
                                      psid=DRIVE.psid), flush=True)
            return guest.wait()


def main() -> int:
    parser = argparse.ArgumentParser(prog="./dev demo --opal", description=__doc__)
    parser.add_argument("--port", type=int, default=7443, help="on 127.0.0.1; 0 picks a free one")
    parser.add_argument("--binary", type=Path, default=CHECKOUT / "build/bandd")
    parser.add_argument("--inside", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.inside:
        if not in_guest():
            parser.error("--inside attaches a drive to the running kernel, so only in the guest")
        return serve_in_guest(arguments.inside, arguments.binary)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        return run_on_host(choose_port(arguments.port), arguments.binary.resolve())
    except KeyboardInterrupt:
        print("\nThe guest and its drive are gone.")
        return 0
    except (Unavailable, GuestFailed) as error:
        print(f"demo: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
