"""Opening sessions and authenticating in them."""
import time
from collections import Counter

from .drive import Drive
from .errors import MethodError, Tcg, require
from .faults import Faults
from .methods import Session
from .tokens import Value, as_bool, as_bytes, as_int, as_named, as_uid
from .uids import Names, split

_FIRST_SESSION_NUMBER = 4096  # lower ones are reserved, and Linux rejects them
_HOST_CHALLENGE, _HOST_SIGNING_AUTHORITY, _SESSION_TIMEOUT = 0, 3, 5
_AUTHORITY_KINDS = {"AdminSP": ("Anybody", "SID", "PSID"),
                    "LockingSP": ("Anybody", "Admin", "User")}


class Counters:
    """What tests ask about. Power cycles do not clear it."""

    def __init__(self) -> None:
        self.requests: Counter[str] = Counter()
        self.authentications: Counter[str] = Counter()
        self.failed_authentications: Counter[str] = Counter()
        self.sessions = self.overlapping_sessions = self.power_cycles = 0

    def clear(self) -> None:
        vars(self).update(vars(Counters()))


class Sessions:
    """The session manager of a drive that allows one session at a time."""

    def __init__(self, drive: Drive, names: Names, faults: Faults, counters: Counters) -> None:
        self._drive, self._names, self._faults, self._counters = drive, names, faults, counters
        self._session: Session | None = None
        self._next_number = _FIRST_SESSION_NUMBER
        self.block_sid_received = False

    @property
    def current(self) -> Session | None:
        """The open session, unless it has been idle for too long."""
        timeout_s = self._drive.config.session_timeout_ms / 1000
        if self._session and 0 < timeout_s < time.monotonic() - self._session.last_used_s:
            self.close()
        return self._session

    @property
    def sid_blocked(self) -> bool:
        """Block SID protects only a drive that has no owner yet."""
        requested = self.block_sid_received or self._faults.standing("block-sid") is not None
        return requested and not self._drive.state.owned

    def close(self) -> None:
        self._session = None

    def requested_authority(self, arguments: list[Value]) -> str:
        """Whom a StartSession call claims to come from."""
        named = as_named(arguments[3:]).get(_HOST_SIGNING_AUTHORITY)
        return "Anybody" if named is None else self._names.name(as_uid(named))

    def start(self, arguments: list[Value]) -> list[Value]:
        """StartSession; returns the arguments of SyncSession."""
        require(len(arguments) >= 3, Tcg.INVALID_PARAMETER)
        host_number, sp = as_int(arguments[0]), self._names.name(as_uid(arguments[1]))
        options = as_named(arguments[3:])
        known = {_HOST_CHALLENGE, _HOST_SIGNING_AUTHORITY, _SESSION_TIMEOUT}
        require(host_number < 1 << 32 and known.issuperset(options), Tcg.INVALID_PARAMETER)
        if other := self.current:
            self._counters.overlapping_sessions += 1
            raise MethodError(Tcg.SP_BUSY if other.sp == sp else Tcg.NO_SESSIONS_AVAILABLE)
        require(sp == "AdminSP" or sp == "LockingSP" and self._drive.state.activated,
                Tcg.INVALID_PARAMETER)
        session = Session((self._next_number, host_number), sp, as_bool(arguments[2]))
        pin = as_bytes(options.get(_HOST_CHALLENGE, b""))
        require(self._log_in(session, self.requested_authority(arguments), pin), Tcg.NOT_AUTHORIZED)
        self._session = session
        self._next_number += 1
        self._counters.sessions += 1
        return [host_number, session.numbers[0]]

    def authenticate(self, session: Session, arguments: list[Value]) -> list[Value]:
        """Authenticate, which reports a wrong PIN as a result and not as a status."""
        require(arguments, Tcg.INVALID_PARAMETER)
        pin = as_bytes(as_named(arguments[1:]).get(0, b""))
        return [self._log_in(session, self._names.name(as_uid(arguments[0])), pin)]

    def _log_in(self, session: Session, name: str, pin: bytes) -> bool:
        require(split(name)[0] in _AUTHORITY_KINDS[session.sp], Tcg.INVALID_PARAMETER)
        if name == "Anybody":
            return True
        authority = self._drive.state.authorities[name]
        usable = authority.enabled and not (name == "SID" and self.sid_blocked)
        locked_out = usable and 0 < self._drive.config.try_limit <= authority.tries
        accepted = usable and not locked_out and pin.hex() == authority.pin_hex
        self._counters.authentications[name] += 1
        if not accepted:
            self._counters.failed_authentications[name] += 1
        require(not locked_out, Tcg.AUTHORITY_LOCKED_OUT)
        tries = 0 if accepted else authority.tries + 1
        if usable and tries != authority.tries:
            authority.tries = tries
            self._drive.save()
        if accepted:
            session.authorities.append(name)
        return accepted
