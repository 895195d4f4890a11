"""The command line."""
import argparse
import json
import re
import sys
from typing import Any, Callable

from .client import Client
from .config import Config
from .errors import SimulatorError

_PLAIN_COMMANDS = {
    "state": "print the address, settings, tables, session and faults",
    "counters": "print counts of requests, authentications and sessions",
    "history": "print the latest method calls",
    "reset-counters": "clear the counters and the history",
    "clear-faults": "disarm every fault and run the commands that hang",
    "factory-reset": "make the drive as new; destroys its data",
    "stop": "end the drive's process",
}
AddCommand = Callable[[str, str], argparse.ArgumentParser]


def _integer(text: str) -> int:
    match = re.fullmatch(r"(\d+)([KMGT]?)|0x[0-9a-fA-F]+", text)
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is no number; write 4096, 0x1000 or 4K")
    return int(match[1]) << 10 * " KMGT".index(match[2] or " ") if match[1] else int(text, 16)


def _boolean(text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise argparse.ArgumentTypeError(f"{text!r} is neither true nor false")
    return text.lower() == "true"


def _span(text: str) -> tuple[int, int]:
    start, colon, blocks = text.partition(":")
    if not colon:
        raise argparse.ArgumentTypeError(f"{text!r} is no range; write START_LBA:BLOCKS")
    return _integer(start), _integer(blocks)


def _add_serve(add: AddCommand) -> None:
    serve = add("serve", "run the drive in DIRECTORY, making it if there is none")
    serve.add_argument("--watch-stdin", action="store_true", help="stop when standard input ends")
    converters: dict[type, Callable[[str], object]] = {bool: _boolean, int: _integer, str: str}
    for name, default in Config()._asdict().items():
        serve.add_argument("--" + name.replace("_", "-"), type=converters[type(default)],
                           metavar=type(default).__name__.upper(), help=f"default: {default!r}")


def _add_changes(add: AddCommand) -> None:
    add("power-cycle", "lock the ranges, end the session, clear the try counts").add_argument(
        "--cut-link", action="store_true", help="also drop the host's connections")
    add("shadow-mbr", "switch the shadow MBR on").add_argument(
        "--done", action="store_true", help="hide nothing until the next power cycle")
    fault = add("set-fault", "arm a fault")
    fault.add_argument("kind", help="busy, fail, hang, cut-before, cut-after, ignore, torn-write, "
                                    "block-sid or block-size")
    fault.add_argument("--method", help="such as StartSession, Set, GenKey, Discovery or Read")
    fault.add_argument("--target", help="such as Range1, 'C_PIN_*' or DataStore")
    fault.add_argument("--nth", type=_integer, help="the first matching request to strike")
    fault.add_argument("--count", type=_integer, help="how many to strike; 0 for no end")
    fault.add_argument("--value", type=_integer, help="a status, a byte count or a block size")
    preset = add("preset", "set the drive up as another tool would; reads the password from stdin")
    preset.add_argument("tool", help="sedutil, nvme-cli, cryptsetup or owner-only")
    preset.add_argument("--scheme",
                        help="raw, sedutil-sha1, sedutil-sha512 or sedutil-sha512-75000")
    preset.add_argument("--range", dest="ranges", type=_span, action="append",
                        metavar="START_LBA:BLOCKS", help="repeat for ranges 1, 2 and so on")
    preset.add_argument("--shadow-mbr", action="store_true")
    preset.add_argument("--locked", action="store_true")
    change = add("set-range", "change a range behind the host's back")
    change.add_argument("number", type=_integer)
    for name in ("--start-lba", "--blocks"):
        change.add_argument(name, type=_integer)
    for name in ("--read-lock-enabled", "--write-lock-enabled", "--read-locked", "--write-locked"):
        change.add_argument(name, type=_boolean, metavar="BOOL")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="opalsim", description="A simulated TCG Opal 2 drive behind NVMe/TCP on loopback.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, summary: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary,
                                      argument_default=argparse.SUPPRESS)
        command.add_argument("directory", metavar="DIRECTORY", help="where the drive's files are")
        return command

    _add_serve(add)
    add("attach", "connect the drive to this kernel and print its block device")
    _add_changes(add)
    for name, summary in _PLAIN_COMMANDS.items():
        add(name, summary)
    return parser


def _run(command: str, directory: str, **options: Any) -> None:
    client = Client(directory)
    # Imports are local, because each costs noticeable time in an emulated guest.
    if command == "serve":
        from .drive import stored_config
        from .server import serve
        watch_stdin = options.pop("watch_stdin", False)
        serve(directory, (stored_config(directory) or Config())._replace(**options), watch_stdin)
    elif command == "attach":
        from .guest import Disk
        print(Disk(client).attach())
    elif command == "preset":
        password = sys.stdin.buffer.readline().removesuffix(b"\n")
        if not password:
            raise SimulatorError("the password is empty; write it to standard input")
        client.preset(password=password, **options)
    elif (result := client.request(command.replace("-", "_"), **options)) is not None:
        print(json.dumps(result, indent=2))


def main(arguments: list[str]) -> int:
    """Run one command; returns the exit status."""
    try:
        _run(**vars(_parser().parse_args(arguments)))
    except (SimulatorError, OSError) as error:
        print(f"opalsim: {error}", file=sys.stderr)
        return 1
    return 0
