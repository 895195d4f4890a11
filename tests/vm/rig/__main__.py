"""The command line: `python3 -m rig test|run|fetch`."""

import argparse
import os
import signal
import sys
from pathlib import Path

from .guest import GuestFailed, run
from .kernel import Unavailable, cached_kernel
from .spec import Disk, Forward, Spec
from .suite import run_tests

EXIT_RIG_FAILED = 125


def _disk(text: str) -> Disk:
    image, *pairs = text.split(",")
    options = dict(pair.partition("=")[::2] for pair in pairs)
    try:
        disk = Disk(Path(image), options.pop("bus", "virtio"), options.pop("serial", ""),
                    int(options.pop("sector", "512")))
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    if options:
        raise argparse.ArgumentTypeError(f"unknown option {min(options)!r}: "
                                         "use bus, serial or sector")
    return disk


def _forward(text: str) -> Forward:
    host, _, guest = text.partition(":")
    try:
        return Forward(int(host), int(guest or host))
    except ValueError as error:
        raise argparse.ArgumentTypeError(f"{text!r} is not HOST_PORT[:GUEST_PORT]: {error}")


def _directory(text: str) -> Path:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a directory")
    return Path(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="rig", description="A throw-away Linux 6.12 guest.")
    actions = parser.add_subparsers(dest="action", required=True)
    actions.add_parser("fetch", help="fill the kernel cache")
    test = actions.add_parser("test", help="run pytest in the guest", allow_abbrev=False,
                              epilog="Every other argument goes to pytest.")
    one = actions.add_parser("run", help="run a command in the guest")
    for action in (test, one):
        action.add_argument("--systemd", action="store_true",
                            help="boot systemd as PID 1, over a writable overlay of the root")
    one.add_argument("--disk", type=_disk, action="append", default=[],
                     metavar="IMAGE[,bus=virtio|nvme|scsi][,serial=TEXT][,sector=512|4096]")
    one.add_argument("--forward", type=_forward, action="append", default=[],
                     metavar="HOST_PORT[:GUEST_PORT]", help="loopback to loopback")
    one.add_argument("--visible", type=_directory, action="append", default=[], metavar="DIR",
                     help="a host directory under /tmp or /run that the guest may read")
    one.add_argument("--writable", type=_directory, metavar="DIR",
                     help="a host directory that the guest may write")
    one.add_argument("--memory", type=int, default=Spec.memory_mib, metavar="MIB")
    one.add_argument("--cpus", type=int, default=Spec.cpus)
    one.add_argument("--timeout", type=float, metavar="SECONDS")
    one.add_argument("command", nargs="+", help="put -- before it")
    return parser


def _act(args: argparse.Namespace, pytest_args: list[str]) -> int:
    if args.action == "test":
        return run_tests(pytest_args, args.systemd)
    if args.action == "fetch":
        print(cached_kernel().image)
        return 0
    spec = Spec(args.command, disks=args.disk, forwards=args.forward, visible=args.visible,
                writable=args.writable, systemd=args.systemd, memory_mib=args.memory,
                cpus=args.cpus)
    return run(spec, args.timeout)


def main() -> int:
    parser = _parser()
    args, rest = parser.parse_known_args()
    if rest and args.action != "test":
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        return _act(args, rest)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (Unavailable, GuestFailed) as error:
        if isinstance(error, Unavailable) and args.action == "test" \
                and os.environ.get("CI") != "true":
            print(f"{'!' * 79}\nSKIPPED: NO TEST RAN ON A REAL KERNEL: {error}\n{'!' * 79}",
                  file=sys.stderr)
            return 0
        print(f"rig: {error}", file=sys.stderr)
        return EXIT_RIG_FAILED


if __name__ == "__main__":
    sys.exit(main())
