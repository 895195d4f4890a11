"""Names for the UIDs of the Opal SSC. Past this module, objects and methods go by name."""
from .config import ADMINS, Config

METHODS = {
    0xFF01: "Properties", 0xFF02: "StartSession", 0x6_0000_0010: "GenKey",
    0x6_0000_0011: "RevertSP", 0x6_0000_0016: "Get", 0x6_0000_0017: "Set",
    0x6_0000_001C: "Authenticate", 0x6_0000_0202: "Revert", 0x6_0000_0203: "Activate",
    0x6_0000_0601: "Random",
}
SESSION_MANAGER, SYNC_SESSION = 0xFF, 0xFF03
# The names of the two kinds of term in an ACE's expression.
AUTHORITY_TERM, OPERATOR_TERM = bytes.fromhex("00000c05"), bytes.fromhex("0000040e")
OPERATORS = ("and", "or")

_FIXED = {
    "ThisSP": 0x1, "SessionManager": SESSION_MANAGER,
    "AdminSP": 0x205_0000_0001, "LockingSP": 0x205_0000_0002,
    "Anybody": 0x9_0000_0001, "Admins": 0x9_0000_0002, "Users": 0x9_0003_0000,
    "SID": 0x9_0000_0006, "PSID": 0x9_0001_FF01,
    "C_PIN_SID": 0xB_0000_0001, "C_PIN_MSID": 0xB_0000_8402,
    "LockingInfo": 0x801_0000_0001, "MBRControl": 0x803_0000_0001,
    "MBR": 0x804_0000_0000, "Table_MBR": 0x1_0000_0804,
    "DataStore": 0x1001_0000_0000, "Table_DataStore": 0x1_0000_1001,
    "ACE_MBRControl_Done": 0x8_0003_F801,
    "ACE_DataStore_Get": 0x8_0003_FC00, "ACE_DataStore_Set": 0x8_0003_FC01,
}
_RANGE_ACES = {"GenKey": 0x8_0003_B800, "Get": 0x8_0003_D000,
               "ReadLocked": 0x8_0003_E000, "WriteLocked": 0x8_0003_E800}


class Names:
    """Every object that one drive has. The global range is Range0."""

    def __init__(self, config: Config) -> None:
        self.uids = dict(_FIXED)
        for number in range(1, ADMINS + 1):
            self.uids[f"Admin{number}"] = 0x9_0001_0000 + number
            self.uids[f"C_PIN_Admin{number}"] = 0xB_0001_0000 + number
        for number in range(1, config.users + 1):
            self.uids[f"User{number}"] = 0x9_0003_0000 + number
            self.uids[f"C_PIN_User{number}"] = 0xB_0003_0000 + number
            self.uids[f"ACE_C_PIN_User{number}"] = 0x8_0003_A800 + number
        for number in range(config.ranges + 1):
            row = 0x3_0000 + number if number else 1
            self.uids[f"Range{number}"] = 0x802_0000_0000 + row
            self.uids[f"Key{number}"] = 0x806_0000_0000 + row
            for right, base in _RANGE_ACES.items():
                self.uids[f"ACE_Range{number}_{right}"] = base + number
        self._names = {uid: name for name, uid in self.uids.items()}

    def name(self, uid: int) -> str:
        """The object's name, or the UID in hexadecimal if the drive has no such object."""
        return self._names.get(uid) or f"{uid:016x}"


def split(name: str) -> tuple[str, int]:
    """'Range3' gives ('Range', 3); a name without a number gives (name, 0)."""
    stem = name.rstrip("0123456789")
    return stem, int(name[len(stem):] or 0)
