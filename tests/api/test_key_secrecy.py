"""Keys stay out of everything that the daemon writes or says."""

import base64
import os
from pathlib import Path

from support import MIB, ioctl

MARKER = "MaRkEr-9f3a-c0ffee"


def spellings():
    plain = MARKER.encode()
    # Base64 has a spelling for each of three alignments; the ends depend on the neighbours.
    shifted = [base64.b64encode(bytes(shift) + plain)[4:-4] for shift in range(3)]
    return [plain, plain.hex().encode(), plain.hex().upper().encode(), *shifted]


def use_keys_everywhere(disk):
    """Yields each response. The stored keys at the end all hold the marker."""
    admin, first, second, wrong = (f"{MARKER}-{name}" for name in ("admin", "1", "2", "wrong"))
    confirm = {"confirm": disk.id}
    steps = [
        (200, "/activate", {"key": admin}),
        (201, "/bands", {"length": MIB, "label": "db", "key": first}),
        (409, "/bands", {"offset": 0, "length": MIB, "key": first}),
        (400, "/bands", {"length": MIB, "key": first * 100}),
        (400, "/bands", {"length": MIB, "key_base64": first + "!"}),
        (400, "/bands", {"length": MIB, "key": [first]}),
        (400, "/bands", {"length": MIB, "password": first}),
        (400, "/bands", b'{"key": "%s\\x"}' % first.encode()),
        (400, "/bands", b'{"key" "%s"}' % MARKER.encode()),
        (400, f"/bands/db/lock?key={first}", {}),
        (403, "/bands/db/lock", {"key": wrong}),
        (200, "/bands/db/lock", {"key_base64": base64.b64encode(first.encode()).decode()}),
        (200, "/bands/db/unlock?dry_run=true", {"key": first}),
        (200, "/bands/db/rekey", {"key": first, "new_key": second}),
        (200, "/bands/db/import-key", {"key": second}),
        (200, "/bands/db/erase", {"new_key": first, **confirm}),
        (403, "/revert", {"key": wrong, **confirm}),
        (501, "/revert", {"psid": wrong, **confirm}),
        (200, "/rekey-admin", {"new_key": admin + "2"}),
    ]
    for index, (status, path, body) in enumerate(steps):
        response = disk.api.request("POST", disk.path + path, body,
                                    headers={"Idempotency-Key": f"step-{index}"})
        response.expect(status)
        yield response
    yield disk.patch("/bands/db", length=2 * MIB, key=first)
    yield disk.send_ioctl(ioctl.set_security(1, first.encode(), second.encode()))
    yield disk.send_ioctl(ioctl.set_security(1, wrong.encode(), StructSize=1))


def test_marker_key_appears_nowhere(new_daemon):
    daemon = new_daemon({"daemon": {"log_level": "debug"}})
    disk = daemon.create_disk(size=4 * MIB)
    responses = list(use_keys_everywhere(disk))
    audit = daemon.api.get("/v1/audit")
    assert "band.rekey" in audit.text
    views = [daemon.api.get(path) for path in ("/metrics", "/v1/disks", "/v1/receipts")]
    assert {view.status for view in views} == {200}
    responses += [audit, *views]
    places = {repr(response): response.body + response.headers.as_bytes() for response in responses}
    places["arguments"] = Path(f"/proc/{daemon.pid}/cmdline").read_bytes()
    daemon.kill()  # so that the database's write-ahead log is left to be searched
    places.update({path: path.read_bytes() for path in daemon.directory.rglob("*")
                   if path.is_file()})
    assert " debug: " in daemon.log
    assert [place for place, content in places.items()
            if any(spelling in content for spelling in spellings())] == []


def test_core_dumps_are_off(shared_daemon):
    limits = Path(f"/proc/{shared_daemon.pid}/limits").read_text()
    line = next(line for line in limits.splitlines() if line.startswith("Max core file size"))
    assert line.split()[4:6] == ["0", "0"]


def test_zero_memlock_limit_is_reported(new_daemon):
    wrapper = ["prlimit", "--memlock=0:0"]
    if os.geteuid() == 0:
        # Root's CAP_IPC_LOCK would override the limit.
        wrapper += ["setpriv", "--inh-caps=-ipc_lock", "--bounding-set=-ipc_lock"]
    daemon = new_daemon(wrapper=wrapper)
    assert any("warning" in line and "memlock" in line.lower() for line in daemon.log.splitlines())
    assert "\nbandd_memory_lockable 0\n" in daemon.api.get("/metrics").text
    assert daemon.create_disk(activate=True).create_band(length=MIB)["key_stored"]
