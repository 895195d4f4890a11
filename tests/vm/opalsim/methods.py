"""The methods that a host calls inside a session."""
import os
import time

from .access import ALL_COLUMNS, permitted_columns
from .drive import Drive
from .errors import Tcg, require
from .state import new_media_key
from .tables import Tables
from .tokens import MAX_PACKET_BYTES, Value, as_bool, as_bytes, as_int, as_named
from .uids import Names, split

_KEEP_GLOBAL_RANGE_KEY = 0x060000
_MAX_RANDOM_BYTES = 32
_READ_ONLY = ("Get", "Random", "Authenticate")


class Session:
    """The drive's one open session."""

    def __init__(self, numbers: tuple[int, int], sp: str, writable: bool) -> None:
        self.numbers = numbers  # the drive's and the host's
        self.sp = sp
        self.writable = writable
        self.authorities: list[str] = []
        self.last_used_s = time.monotonic()


class Methods:
    """Checks and runs calls."""

    def __init__(self, drive: Drive, names: Names) -> None:
        self._drive, self._state, self._names = drive, drive.state, names
        self._tables = Tables(drive, names)

    def authorize(self, session: Session, target: str, method: str) -> set[int]:
        """The columns that the session may use; refuses a call that it may not make at all."""
        require(target in self._names.uids, Tcg.NOT_AUTHORIZED)
        require(session.writable or method in _READ_ONLY, Tcg.NOT_AUTHORIZED)
        columns = permitted_columns(self._state, session.sp, session.authorities, target, method)
        require(columns, Tcg.NOT_AUTHORIZED)
        return columns

    def run(self, target: str, method: str, arguments: list[Value],
            columns: set[int]) -> list[Value]:
        """Run an authorized call, and store its effect before returning its results."""
        if method == "Get":
            return self._get(target, arguments, columns)
        if method == "Random":
            require(len(arguments) == 1 and as_int(arguments[0]) <= _MAX_RANDOM_BYTES,
                    Tcg.INVALID_PARAMETER)
            return [os.urandom(as_int(arguments[0]))]
        if method == "Set":
            self._set(target, as_named(arguments), columns)
        elif method == "RevertSP":
            self._revert_sp(as_named(arguments))
        else:
            require(not arguments, Tcg.INVALID_PARAMETER)  # such as single-user mode's
            self._run_plain(target, method)
        self._drive.save()
        return []

    def _run_plain(self, target: str, method: str) -> None:
        if method == "GenKey":
            self._state.ranges[split(target)[1]].key_hex = new_media_key()
        elif method == "Activate":
            self._state.activate()
        else:
            self._drive.revert_locking_sp()
            if target == "AdminSP":
                self._state.reset_admin_sp()

    def _revert_sp(self, options: dict[int, Value]) -> None:
        keep = as_bool(options.pop(_KEEP_GLOBAL_RANGE_KEY, 0))
        require(not options, Tcg.INVALID_PARAMETER)
        # Keeping the key of a locked range would hand its data to anybody.
        row = self._state.ranges[0]
        require(not (keep and row.denies_read and row.denies_write), Tcg.FAIL)
        self._drive.revert_locking_sp(keep)

    def _get(self, target: str, arguments: list[Value], columns: set[int]) -> list[Value]:
        require(len(arguments) == 1, Tcg.INVALID_PARAMETER)
        block = as_named(arguments[0])
        table = self._drive.byte_tables.get(target)
        if table is not None:
            first, last = as_int(block.pop(1, 0)), as_int(block.pop(2, table.size_bytes - 1))
            require(not block and first <= last < table.size_bytes, Tcg.INVALID_PARAMETER)
            require(last - first < MAX_PACKET_BYTES, Tcg.RESPONSE_OVERFLOW)
            return [table.read(first, last - first + 1)]
        first, last = as_int(block.pop(3, 0)), as_int(block.pop(4, ALL_COLUMNS[-1]))
        require(not block and first <= last, Tcg.INVALID_PARAMETER)
        # Cells that the session may not read are left out; that is no error.
        return [[(column, value) for column, value in self._tables.get(target).items()
                 if first <= column <= last and column in columns]]

    def _set(self, target: str, options: dict[int, Value], columns: set[int]) -> None:
        table = self._drive.byte_tables.get(target)
        if table is not None:
            offset, data = as_int(options.pop(0, 0)), as_bytes(options.pop(1, b""))
            require(not options and offset + len(data) <= table.size_bytes, Tcg.INVALID_PARAMETER)
            table.write(offset, data)
            return
        cells = as_named(options.pop(1, []))
        require(not options, Tcg.INVALID_PARAMETER)
        require(columns.issuperset(cells), Tcg.NOT_AUTHORIZED)
        if cells:
            self._tables.set(target, cells)
