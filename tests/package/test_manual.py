"""Keeps bandd.8 and the operations page in step with the daemon."""

import re

import pytest

from support import CHECKOUT


def found(expression, text):
    return set(re.findall(expression, text, re.M))


def source(path):
    return (CHECKOUT / path).read_text()


@pytest.fixture(scope="module")
def sections(prefix):
    page = (prefix / "share/man/man8/bandd.8").read_text().replace("\\-", "-")
    return dict(part.split("\n", 1) for part in page.split("\n.SH ")[1:])


def entries(section):
    return found(r"^\.TP\n\.BI? (\S+)", section)


def test_the_page_renders_without_warnings(run, prefix):
    assert run("groff", "-man", "-ww", "-z", "-Tutf8", prefix / "share/man/man8/bandd.8") == ""


def test_the_page_has_the_options_and_commands_of_the_help(run, prefix, sections):
    usage = run(prefix / "sbin/bandd", "--help")
    assert entries(sections["OPTIONS"]) == found(r"^  (--[a-z-]+)", usage)
    assert entries(sections["COMMANDS"]) == found(r"^  ([a-z][a-z-]+)", usage)


def test_the_page_has_every_setting(sections):
    documented = {(part.split("]")[0], name) for part in sections["SETTINGS"].split(".SS [")[1:]
                  for name in entries(part)}
    # Sections such as [disk ID] are not in the daemon's table.
    assert {pair for pair in documented if " " not in pair[0]} == found(
        r'^    \{"(\w+)", "(\w+)", KIND_', source("daemon/config/settings.c"))


def test_operations_explains_every_alert():
    assert found(r"`(Bandd\w+)`", source("docs/operations.md")) == found(
        r"alert: (\w+)", source("etc/prometheus-rules.yml"))


def test_operations_explains_every_metric():
    metrics = source("api/resources/metrics.c") + source("daemon/fleet/fleet.c")
    assert found(r"`bandd_(\w+)`", source("docs/operations.md")) == found(
        r'"(?:bandd_)?(\w+)", "(?:gauge|counter|histogram)"', metrics)
