"""Who may do what: the Opal SSC's preconfigured AccessControl and ACE tables."""
from typing import Collection

from .state import State
from .uids import OPERATORS, split

ALL_COLUMNS = range(32)
_NAME_COLUMNS = (0, 2)
_PIN_COLUMN = (3,)
_PIN_COUNTER_COLUMNS = (0, 5, 6, 7)

# Who (an authority, a class, or the name of a changeable ACE) and which columns.
Grant = tuple[str, Collection[int]]

# (kind of object, method) to grants, any of which suffices. {} is the object's number.
_ADMIN_SP: dict[tuple[str, str], list[Grant]] = {
    ("ThisSP", "Authenticate"): [("Anybody", ALL_COLUMNS)],
    ("ThisSP", "Random"): [("Anybody", ALL_COLUMNS)],
    ("AdminSP", "Get"): [("Anybody", ALL_COLUMNS)],
    ("AdminSP", "Revert"): [("SID", ALL_COLUMNS), ("PSID", ALL_COLUMNS)],
    ("LockingSP", "Get"): [("Anybody", ALL_COLUMNS)],
    ("LockingSP", "Activate"): [("SID", ALL_COLUMNS)],
    ("LockingSP", "Revert"): [("SID", ALL_COLUMNS)],
    ("C_PIN_MSID", "Get"): [("Anybody", (0, 3))],
    ("C_PIN_SID", "Get"): [("SID", _PIN_COUNTER_COLUMNS)],
    ("C_PIN_SID", "Set"): [("SID", _PIN_COLUMN)],
}
_LOCKING_SP: dict[tuple[str, str], list[Grant]] = {
    ("ThisSP", "Authenticate"): [("Anybody", ALL_COLUMNS)],
    ("ThisSP", "Random"): [("Anybody", ALL_COLUMNS)],
    ("ThisSP", "RevertSP"): [("Admins", ALL_COLUMNS)],
    ("Table_MBR", "Get"): [("Anybody", ALL_COLUMNS)],
    ("Table_DataStore", "Get"): [("Anybody", ALL_COLUMNS)],
    ("LockingInfo", "Get"): [("Anybody", ALL_COLUMNS)],
    ("ACE", "Get"): [("Admins", ALL_COLUMNS)],
    ("ACE", "Set"): [("Admins", (3,))],
    ("Admin", "Get"): [("Admins", ALL_COLUMNS), ("Anybody", _NAME_COLUMNS)],
    ("Admin", "Set"): [("Admins", (5,))],
    ("Admin1", "Set"): [],  # the first admin cannot be disabled
    ("User", "Get"): [("Admins", ALL_COLUMNS), ("Anybody", _NAME_COLUMNS)],
    ("User", "Set"): [("Admins", (5,))],
    ("C_PIN_Admin", "Get"): [("Admins", _PIN_COUNTER_COLUMNS)],
    ("C_PIN_Admin", "Set"): [("Admins", _PIN_COLUMN)],
    ("C_PIN_User", "Get"): [("Admins", _PIN_COUNTER_COLUMNS)],
    ("C_PIN_User", "Set"): [("ACE_C_PIN_User{}", _PIN_COLUMN)],
    ("Range", "Get"): [("ACE_Range{}_Get", range(3, 11)), ("Anybody", _NAME_COLUMNS)],
    # Admins keep the lock bits even after the two ACEs were handed to a user.
    ("Range", "Set"): [("Admins", range(3, 10)),
                       ("ACE_Range{}_ReadLocked", (7,)), ("ACE_Range{}_WriteLocked", (8,))],
    ("Range0", "Set"): [("Admins", range(5, 10)),
                        ("ACE_Range0_ReadLocked", (7,)), ("ACE_Range0_WriteLocked", (8,))],
    ("Key", "GenKey"): [("ACE_Range{}_GenKey", ALL_COLUMNS)],
    ("MBRControl", "Get"): [("Anybody", ALL_COLUMNS)],
    ("MBRControl", "Set"): [("Admins", (1, 2, 3)), ("ACE_MBRControl_Done", (2, 3))],
    ("MBR", "Get"): [("Anybody", ALL_COLUMNS)],
    ("MBR", "Set"): [("Admins", ALL_COLUMNS)],
    ("DataStore", "Get"): [("ACE_DataStore_Get", ALL_COLUMNS)],
    ("DataStore", "Set"): [("ACE_DataStore_Set", ALL_COLUMNS)],
}


def is_well_formed(expression: list[str]) -> bool:
    """Whether a postfix expression leaves exactly one value."""
    depth = 0
    for term in expression:
        depth += -1 if term in OPERATORS else 1
        if depth < 1:
            return False
    return depth == 1


def _is_satisfied(expression: list[str], identities: set[str]) -> bool:
    stack: list[bool] = []
    for term in expression:
        if term in OPERATORS:
            operands = stack.pop(), stack.pop()
            stack.append(all(operands) if term == "and" else any(operands))
        else:
            stack.append(term in identities)
    return stack[0]


def permitted_columns(state: State, sp: str, authorities: list[str], target: str,
                      method: str) -> set[int]:
    """The columns of an existing object that a session may use; none if it may not call."""
    kind, number = ("ACE", 0) if target in state.aces else split(target)
    rules = _ADMIN_SP if sp == "AdminSP" else _LOCKING_SP
    classes = (split(name)[0] + "s" for name in authorities)  # User3 is one of the Users
    identities = {"Anybody", *authorities, *classes}
    columns: set[int] = set()
    for who, granted in rules.get((target, method), rules.get((kind, method), [])):
        if _is_satisfied(state.aces.get(who.format(number), [who]), identities):
            columns.update(granted)
    return columns
