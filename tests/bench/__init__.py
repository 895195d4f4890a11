"""Measures bandd beside its peers. docs/performance.md has the method and the figures.

A section is a module with `measure(plan: Plan) -> Iterator[Row]`, named in __main__.py.
"""

import os

# `support` reads these as it is imported: measure the optimised build, with a lean client.
os.environ.setdefault("BANDD_BUILD_DIR", "build")
os.environ["BANDD_VALIDATE"] = "0"
