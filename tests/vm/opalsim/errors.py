"""The ways in which a request fails: as a TCG method, as an NVMe command, or as a control call."""
from enum import IntEnum


class Tcg(IntEnum):
    """TCG method status codes."""
    SUCCESS = 0x00
    NOT_AUTHORIZED = 0x01
    SP_BUSY = 0x03
    NO_SESSIONS_AVAILABLE = 0x07
    INVALID_PARAMETER = 0x0C
    TPER_MALFUNCTION = 0x0F
    RESPONSE_OVERFLOW = 0x11
    AUTHORITY_LOCKED_OUT = 0x12
    FAIL = 0x3F


class Nvme(IntEnum):
    """NVMe status code type and status code."""
    INVALID_OPCODE = 0x001
    INVALID_FIELD = 0x002
    INTERNAL_ERROR = 0x006
    INVALID_NAMESPACE = 0x00B
    LBA_OUT_OF_RANGE = 0x080
    CONNECT_INVALID_PARAMETERS = 0x182
    ACCESS_DENIED = 0x286


class MethodError(Exception):
    """A TCG method is refused; the NVMe commands that carry it still succeed."""

    def __init__(self, status: int) -> None:
        super().__init__(f"TCG status {status:#x}")
        self.status = status


class CommandError(Exception):
    """An NVMe command is refused."""

    def __init__(self, status: int) -> None:
        super().__init__(f"NVMe status {status:#x}")
        self.status = status


class SimulatorError(Exception):
    """The simulator cannot do what its user asked; the message says why."""


def require(condition: object, status: Tcg | Nvme) -> None:
    """Refuse the current method or command with `status` unless `condition` holds."""
    if not condition:
        raise MethodError(status) if isinstance(status, Tcg) else CommandError(status)


def check_integer(name: str, value: object, lowest: int, highest: int) -> None:
    """Refuse a user's setting unless it is an integer within the inclusive bounds."""
    if type(value) is not int or not lowest <= value <= highest:
        raise SimulatorError(f"{name} is {value!r}; use an integer from {lowest} to {highest}")
