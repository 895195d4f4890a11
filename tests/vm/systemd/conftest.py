"""These tests install the package, so they exist only in a guest that runs systemd."""

from pathlib import Path

from rig import in_guest


def pytest_collection_modifyitems(config, items):
    if in_guest() and Path("/run/systemd/system").is_dir():
        return
    ours = [item for item in items if item.path.parent == Path(__file__).parent]
    items[:] = [item for item in items if item not in ours]
    config.hook.pytest_deselected(items=ours)
