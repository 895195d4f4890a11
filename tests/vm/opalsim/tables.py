"""The drive's state seen as rows of numbered columns, as Get and Set address it."""
from dataclasses import replace

from .access import is_well_formed
from .config import MAX_PIN_BYTES
from .drive import Drive
from .errors import MethodError, Tcg, require
from .state import POWER_CYCLE, MbrControl, Range
from .tokens import Value, as_bool, as_bytes, as_int, as_list, as_uid, uid_bytes
from .uids import AUTHORITY_TERM, OPERATOR_TERM, OPERATORS, Names, split

Cells = dict[int, Value]

_MANUFACTURED_INACTIVE, _MANUFACTURED = 8, 9
_RESET_TYPES = (POWER_CYCLE, 1, 3)  # also hardware reset and programmatic reset


def _as_reset_types(value: Value) -> list[int]:
    types = sorted({as_int(item) for item in as_list(value)})
    require(all(item in _RESET_TYPES for item in types), Tcg.INVALID_PARAMETER)
    return types


_RANGE_COLUMNS = {
    3: ("start_lba", as_int), 4: ("blocks", as_int),
    5: ("read_lock_enabled", as_bool), 6: ("write_lock_enabled", as_bool),
    7: ("read_locked", as_bool), 8: ("write_locked", as_bool),
    9: ("lock_on_reset", _as_reset_types)}
_MBR_COLUMNS = {1: ("enabled", as_bool), 2: ("done", as_bool),
                3: ("done_on_reset", _as_reset_types)}


def _cells_of(row: Range | MbrControl) -> Cells:
    columns = _RANGE_COLUMNS if isinstance(row, Range) else _MBR_COLUMNS
    return {column: getattr(row, name) for column, (name, _) in columns.items()}


def _fill(row: Range | MbrControl, cells: Cells) -> None:
    columns = _RANGE_COLUMNS if isinstance(row, Range) else _MBR_COLUMNS
    for column, value in cells.items():
        name, convert = columns[column]
        setattr(row, name, convert(value))


class Tables:
    """Reads and writes rows. Access control is the caller's job."""

    def __init__(self, drive: Drive, names: Names) -> None:
        self._drive, self._names = drive, names
        self._state, self._config = drive.state, drive.config

    def get(self, target: str) -> Cells:
        """Every cell that the simulator models."""
        return {0: uid_bytes(self._names.uids[target]), **self._cells(target)}

    def _cells(self, target: str) -> Cells:
        state, config = self._state, self._config
        kind, number = split(target)
        if kind == "Range":
            return {**_cells_of(state.ranges[number]),
                    10: uid_bytes(self._names.uids[f"Key{number}"])}
        if target in ("AdminSP", "LockingSP"):
            active = target == "AdminSP" or state.activated
            return {6: _MANUFACTURED if active else _MANUFACTURED_INACTIVE}
        if target == "C_PIN_MSID":
            return {3: config.msid.encode()}
        if target.startswith("C_PIN_"):
            tries = state.authorities[target.removeprefix("C_PIN_")].tries
            return {5: config.try_limit, 6: tries, 7: config.persistent_tries}
        if target.startswith("Table_"):
            return {7: self._drive.byte_tables[target.removeprefix("Table_")].size_bytes}
        if target in state.aces:
            return {3: [self._encode_term(term) for term in state.aces[target]]}
        if target == "MBRControl":
            return _cells_of(state.mbr)
        if target == "LockingInfo":
            return {3: 1, 4: config.ranges, 7: config.align_blocks > 1, 8: config.block_bytes,
                    9: config.align_blocks, 10: config.lowest_aligned_lba}
        return {5: state.authorities[target].enabled}

    def set(self, target: str, cells: Cells) -> None:
        """Change all of the cells or none; they must be ones that access control can grant."""
        state = self._state
        kind, number = split(target)
        if kind == "Range":
            row = replace(state.ranges[number])
            _fill(row, cells)
            problem = state.bounds_problem(number, row.start_lba, row.blocks)
            require(problem is None, Tcg.INVALID_PARAMETER)
            state.ranges[number] = row
        elif target == "MBRControl":
            control = replace(state.mbr)
            _fill(control, cells)
            state.mbr = control
        elif target.startswith("C_PIN_"):
            pin = as_bytes(cells[3])
            require(len(pin) <= MAX_PIN_BYTES, Tcg.INVALID_PARAMETER)
            authority = state.authorities[target.removeprefix("C_PIN_")]
            authority.pin_hex, authority.tries = pin.hex(), 0
        elif target in state.aces:
            expression = [self._decode_term(term) for term in as_list(cells[3])]
            require(is_well_formed(expression), Tcg.INVALID_PARAMETER)
            state.aces[target] = expression
        else:
            state.authorities[target].enabled = as_bool(cells[5])

    def _encode_term(self, term: str) -> Value:
        if term in OPERATORS:
            return OPERATOR_TERM, OPERATORS.index(term)
        return AUTHORITY_TERM, uid_bytes(self._names.uids[term])

    def _decode_term(self, term: Value) -> str:
        if not isinstance(term, tuple):
            raise MethodError(Tcg.INVALID_PARAMETER)
        if term[0] == OPERATOR_TERM:
            return OPERATORS[as_bool(term[1])]
        name = self._names.name(as_uid(term[1]))
        is_authority = split(name)[0] in ("Anybody", "Admins", "Users", "Admin", "User")
        require(term[0] == AUTHORITY_TERM and is_authority, Tcg.INVALID_PARAMETER)
        return name
