"""Rewrites the reference part of the manual page from bandctl's own help.

usage: python3 client/update_manual.py build/bandctl docs/man/bandctl.1
"""

import re
import subprocess
import sys
from functools import cache
from pathlib import Path

MARKER = '.\\" client/update_manual.py writes everything from here on.\n'


@cache
def read_help(program: str, command: str) -> str:
    return subprocess.run([program, "help", *command.split()], check=True, text=True,
                          stdout=subprocess.PIPE).stdout


def section(text: str, heading: str) -> str:
    found = re.search(rf"^{heading}:\n(.*?)\n\n", text, re.M | re.S)
    return found[1] if found else ""


def entries(text: str, heading: str) -> list[tuple[str, str]]:
    """The terms of a section, each with its description on one line."""
    joined = re.sub(r"\n {3,}", "  ", section(text, heading))
    pairs = (line.strip().partition("  ") for line in joined.splitlines())
    return [(term, " ".join(description.split())) for term, _, description in pairs]


def escape(text: str) -> str:
    for letter, code in (("\\", r"\e"), ("-", r"\-"), ("'", r"\(aq"), ("`", r"\(ga")):
        text = text.replace(letter, code)
    return text


def tagged(pairs: list[tuple[str, str]]) -> str:
    return "".join(f".TP\n.B {escape(term)}\n{escape(text)}\n" for term, text in pairs)


def describe(program: str, command: str) -> str:
    text = read_help(program, command)
    usage, summary = text.split("\n\n")[:2]
    examples = "".join(escape(line.strip()) + "\n"
                       for line in section(text, "Examples").splitlines())
    return (f".SS {escape(usage.removeprefix('usage: '))}\n{escape(summary)}\n"
            + tagged(entries(text, "Arguments") + entries(text, "Options"))
            + f".PP\n.EX\n{examples}.EE\n")


def updated(program: str, page: str) -> str:
    overview = read_help(program, "")
    commands = "".join(describe(program, name) for name, _ in entries(overview, "Commands"))
    return (page[:page.index(MARKER)] + MARKER
            + ".SH OPTIONS\n" + tagged(entries(overview, "Options"))
            + ".SH COMMANDS\n" + commands
            + ".SH EXIT STATUS\n" + tagged(entries(overview, "Exit status"))
            + ".SH SEE ALSO\n.BR bandd (8)\n")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    path = Path(sys.argv[2])
    path.write_text(updated(sys.argv[1], path.read_text()))
