"""Runs the examples of docs/api.md and docs/automation.md, and compares the answers shown."""

import json
import os
import re
import subprocess

from support import CHECKOUT

EXAMPLE = re.compile(r"```sh\n(.*?)```(?:\n```json\n(.*?)```)?", re.DOTALL)


def reduced(answer, shown):
    """The answer without the fields that the guide leaves out."""
    if isinstance(shown, dict):
        return {name: reduced(answer[name], shown[name]) for name in shown}
    if isinstance(shown, list):
        return [reduced(*pair) for pair in zip(answer, shown, strict=True)]
    return answer


def test_examples(new_daemon):
    daemon = new_daemon(scheme="https")
    pages = "".join((CHECKOUT / f"docs/{name}.md").read_text() for name in ("api", "automation"))
    (prelude, _), *examples = EXAMPLE.findall(pages)
    assert len(examples) > 10
    for script, shown in examples:
        if "/v1/events" in script:  # it never ends
            continue
        done = subprocess.run(["bash", "-eo", "pipefail", "-c", prelude + script], text=True,
                              capture_output=True, timeout=120,
                              env={"PATH": os.environ["PATH"], "STATE": str(daemon.state_dir)})
        assert (done.returncode != 0) == ('"code"' in shown), (script, done.stdout, done.stderr)
        assert ('"code":' in done.stdout) == ('"code"' in shown), (script, done.stdout)
        if shown:
            answer, expected = json.loads(done.stdout.splitlines()[-1]), json.loads(shown)
            assert reduced(answer, expected) == expected, script
