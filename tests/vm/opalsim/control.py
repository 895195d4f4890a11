"""The server side of the control socket: one JSON line in, one JSON line out."""
import fnmatch
import json
import socket
import threading
from contextlib import suppress
from typing import Any

from . import presets
from .errors import SimulatorError, check_integer
from .faults import Fault
from .tper import Tper
from .transport import ADDRESS, Target

_MAX_REQUEST_BYTES = 32 << 20
_LOCK_FLAGS = ("read_lock_enabled", "write_lock_enabled", "read_locked", "write_locked")


class Control:
    """Each do_ method is a request; client.Client documents them."""

    def __init__(self, tper: Tper, target: Target) -> None:
        self._tper, self._target = tper, target
        self._drive, self._state = tper.drive, tper.drive.state
        self._stopping = False
        self.stopped = threading.Event()

    def serve(self, connection: socket.socket) -> None:
        """Answer one request."""
        with suppress(OSError), connection, connection.makefile("rb") as stream:
            reply = self._answer(stream.readline(_MAX_REQUEST_BYTES))
            connection.sendall(reply.encode() + b"\n")
        if self._stopping:
            self.stopped.set()

    def _answer(self, line: bytes) -> str:
        try:
            request = json.loads(line)
            handler = getattr(self, "do_" + request["request"], None)
            if handler is None:
                raise SimulatorError(f"there is no request {request['request']!r}")
            with self._target.lock:
                return json.dumps({"result": handler(**request.get("arguments", {}))})
        except (SimulatorError, OSError) as error:
            return json.dumps({"error": str(error)})
        except (ValueError, TypeError, KeyError) as error:
            return json.dumps({"error": f"malformed request: {error!r}"})

    def _need_activated(self) -> None:
        if not self._state.activated:
            raise SimulatorError("locking is not activated; activate it or apply a preset first")

    def do_stop(self) -> None:
        self._stopping = True

    def do_state(self) -> dict[str, Any]:
        session, config = self._tper.sessions.current, self._drive.config
        return {
            "address": ADDRESS, "port": self._target.port, "nqn": config.subsystem_nqn,
            "config": config._asdict(), "owned": self._state.owned,
            **json.loads(self._state.to_json()),
            "sid_blocked": self._tper.sessions.sid_blocked,
            "session": session and {"sp": session.sp, "authorities": session.authorities},
            "faults": [vars(fault) for fault in self._tper.faults.armed],
            "queues": self._target.connected_queues, "hung_commands": len(self._target.hung)}

    def do_counters(self) -> dict[str, Any]:
        return vars(self._tper.counters)

    def do_history(self) -> list[dict[str, object]]:
        return list(self._tper.history)

    def do_reset_counters(self) -> None:
        self._tper.counters.clear()
        self._tper.history.clear()

    def do_power_cycle(self, cut_link: bool = False) -> None:
        self._tper.power_cycle()
        if cut_link or self._target.hung:  # a command cannot outlive the power
            self._target.cut_link()

    def do_factory_reset(self) -> None:
        self._drive.revert_locking_sp()
        self._state.reset_admin_sp()
        self._drive.media.clear()
        self.do_power_cycle()
        self.do_clear_faults()
        self.do_reset_counters()

    def do_set_fault(self, **settings: Any) -> None:
        fault = Fault(**settings)
        # A misspelt target would never strike, and the test that relies on it would prove nothing.
        if not fnmatch.filter(self._tper.names.uids, fault.target):
            raise SimulatorError(f"no object matches the target {fault.target!r}; use a name such "
                                 "as Range1, Key1, User2, C_PIN_User2, ACE_Range1_* or DataStore")
        self._tper.faults.armed.append(fault)

    def do_clear_faults(self) -> None:
        self._tper.faults.armed.clear()
        self._target.resume()

    def do_preset(self, tool: str, password_hex: str, scheme: str | None, ranges: list[list[int]],
                  shadow_mbr: bool, locked: bool) -> str:
        if not self._drive.config.opal:
            raise SimulatorError("this drive has no Opal; make one with Opal on")
        scheme = scheme or ("sedutil-sha1" if tool == "sedutil" else "raw")
        pin = presets.derive_pin(bytes.fromhex(password_hex), scheme, self._drive.config.serial)
        presets.apply_preset(self._drive, tool, pin, ranges, shadow_mbr, locked)
        self._drive.save()
        return pin.hex()

    def do_shadow_mbr(self, done: bool = False) -> None:
        self._need_activated()
        presets.enable_shadow_mbr(self._drive, bool(done))
        self._drive.save()

    def do_set_range(self, number: int, **changes: Any) -> None:
        self._need_activated()
        check_integer("the range number", number, 0, len(self._state.ranges) - 1)
        row = self._state.ranges[number]
        bounds = changes.pop("start_lba", row.start_lba), changes.pop("blocks", row.blocks)
        for name, value in changes.items():
            if name not in _LOCK_FLAGS or not isinstance(value, bool):
                raise SimulatorError(f"cannot set {name} to {value!r}; give start_lba, blocks, or "
                                     f"true or false for {', '.join(_LOCK_FLAGS)}")
        if bounds != (row.start_lba, row.blocks):
            presets.place_range(self._state, number, *bounds)
        vars(row).update(changes)
        self._drive.save()

    def _check_datastore_span(self, offset_bytes: int, size_bytes: int) -> None:
        limit_bytes = self._drive.config.datastore_bytes
        check_integer("offset_bytes", offset_bytes, 0, limit_bytes)
        check_integer("the size in bytes", size_bytes, 0, limit_bytes - offset_bytes)

    def do_read_datastore(self, offset_bytes: int, size_bytes: int) -> str:
        self._check_datastore_span(offset_bytes, size_bytes)
        return self._drive.byte_tables["DataStore"].read(offset_bytes, size_bytes).hex()

    def do_write_datastore(self, offset_bytes: int, data_hex: str) -> None:
        self._need_activated()
        data = bytes.fromhex(data_hex)
        self._check_datastore_span(offset_bytes, len(data))
        self._drive.byte_tables["DataStore"].write(offset_bytes, data)
