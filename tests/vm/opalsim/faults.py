"""Misbehaviour that is switched on and off at run time."""
from fnmatch import fnmatchcase

from .errors import SimulatorError, check_integer
from .uids import METHODS

IO_REQUESTS = ("Read", "Write", "WriteZeroes", "Deallocate", "Flush", "GetLBAStatus")
_CALLS = tuple(METHODS.values())
_OPAL_REQUESTS = ("Discovery", "EndSession", *_CALLS)
_CHANGES = ("Set", "GenKey", "Revert", "RevertSP", "Activate")

# Kind to (the requests that it can strike, those that it strikes unless one is named).
KINDS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "busy": (_CALLS, ("StartSession",)),
    "fail": (("Discovery", *_CALLS, *IO_REQUESTS), _CALLS),
    "hang": (_OPAL_REQUESTS + IO_REQUESTS, _OPAL_REQUESTS),
    "cut-before": (_OPAL_REQUESTS + IO_REQUESTS, _CALLS),
    "cut-after": (_OPAL_REQUESTS + IO_REQUESTS, _CALLS),
    "ignore": ((*_CHANGES, "Write", "WriteZeroes", "Deallocate"), _CHANGES),
    "torn-write": (("Set",), ("Set",)),
    "block-sid": ((), ()),
    "block-size": ((), ()),
}
_ONE_SHOT = ("cut-before", "cut-after", "torn-write")
_VALUE_BOUNDS = {"fail": (1, 0x7FF), "torn-write": (0, 2048), "block-size": (0, (1 << 32) - 1)}


class Hang(Exception):
    """The command gets no answer until the faults are cleared."""


class LinkCut(Exception):
    """The command gets no answer, and every connection drops."""


class Fault:
    """Strikes the `nth` matching request and those after it, `count` in all (0: no end)."""

    def __init__(self, kind: str, method: str | None = None, target: str | None = None,
                 nth: int = 1, count: int | None = None, value: int | None = None) -> None:
        if kind not in KINDS:
            raise SimulatorError(f"there is no fault {kind!r}; use one of {', '.join(KINDS)}")
        possible, usual = KINDS[kind]
        if not possible and (method, target, nth, count) != (None, None, 1, None):
            raise SimulatorError(f"{kind} holds until cleared; drop method, target, nth and count")
        if method is not None and method not in possible:
            raise SimulatorError(
                f"{kind} cannot strike {method!r}; use one of {', '.join(possible)}")
        if kind == "torn-write" and target not in (None, "DataStore", "MBR"):
            raise SimulatorError(f"torn-write cannot strike {target!r}; use DataStore or MBR")
        if value is not None and kind not in _VALUE_BOUNDS:
            raise SimulatorError(f"{kind} takes no value; drop {value!r}")
        if value is not None or kind == "block-size":
            check_integer("value", value, *_VALUE_BOUNDS[kind])
        self.kind, self.value, self.nth = kind, value, nth
        self.methods = (method,) if method else usual
        self.target = target or ("DataStore" if kind == "torn-write" else "*")
        self.count = int(kind in _ONE_SHOT) if count is None else count
        check_integer("nth", self.nth, 1, 1 << 31)
        check_integer("count", self.count, 0, 1 << 31)
        self.seen = self.fired = 0

    def is_due(self, method: str, target: str) -> bool:
        """Count a request if it matches, and say whether this fault wants it."""
        if method not in self.methods or not fnmatchcase(target, self.target):
            return False
        self.seen += 1
        return self.seen >= self.nth and (self.count == 0 or self.fired < self.count)


class Faults:
    """The armed faults, oldest first."""

    def __init__(self) -> None:
        self.armed: list[Fault] = []

    def standing(self, kind: str) -> Fault | None:
        """The newest fault of a kind that is a condition rather than an event."""
        return next((fault for fault in reversed(self.armed) if fault.kind == kind), None)

    def strike(self, method: str, target: str = "") -> Fault | None:
        """Announce a request. Raises if it is not to run; else returns its fault, if any."""
        due = [fault for fault in self.armed if fault.is_due(method, target)]
        if not due:
            return None
        fault = due[0]
        fault.fired += 1
        if fault.kind == "hang":
            raise Hang
        if fault.kind == "cut-before":
            raise LinkCut
        return fault


def cut_if_due(fault: Fault | None) -> None:
    """Call this once a request has taken effect."""
    if fault and fault.kind == "cut-after":
        raise LinkCut
