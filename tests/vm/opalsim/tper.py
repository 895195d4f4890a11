"""The trusted peripheral: what answers Security Send and Security Receive."""
import struct
import time
from collections import deque

from . import tokens
from .discovery import COM_ID, level0
from .drive import Drive
from .errors import CommandError, MethodError, Nvme, Tcg, require
from .faults import Fault, Faults, LinkCut, cut_if_due
from .methods import Methods, Session
from .sessions import Counters, Sessions
from .tokens import HEADER_BYTES, MAX_PACKET_BYTES, Call, Packet, Value
from .uids import METHODS, SESSION_MANAGER, SYNC_SESSION, Names

# (security protocol, ComID)
_PROTOCOL_LIST, _DISCOVERY, _PACKETS = (0, 0), (1, 1), (1, COM_ID)
_COM_ID_MANAGEMENT, _BLOCK_SID = (2, COM_ID), (2, 5)
_STACK_RESET = struct.pack(">H2xI", COM_ID, 2)
_HISTORY_LENGTH = 4096
_LIMITS: list[Value] = [
    (b"MaxComPacketSize", MAX_PACKET_BYTES), (b"MaxPacketSize", MAX_PACKET_BYTES - 20),
    (b"MaxIndTokenSize", MAX_PACKET_BYTES - HEADER_BYTES), (b"MaxPackets", 1),
    (b"MaxSubpackets", 1), (b"MaxMethods", 1)]


class Tper:
    """Routes packets to the session manager or the open session, and applies faults."""

    def __init__(self, drive: Drive) -> None:
        self.drive = drive
        self.names, self.faults, self.counters = Names(drive.config), Faults(), Counters()
        self.sessions = Sessions(drive, self.names, self.faults, self.counters)
        self.history: deque[dict[str, object]] = deque(maxlen=_HISTORY_LENGTH)
        self._methods = Methods(drive, self.names)
        self._reply = self._management_reply = b""

    def power_cycle(self) -> None:
        """Lose everything volatile, and lock what LockOnReset says."""
        self.sessions.close()
        self.sessions.block_sid_received = False
        self._reply = self._management_reply = b""
        self.counters.power_cycles += 1
        self.drive.state.power_cycle()
        self.drive.save()

    def announce(self, request: str, target: str = "") -> Fault | None:
        """Count a request and let the faults at it."""
        self.counters.requests[request] += 1
        return self.faults.strike(request, target)

    def announce_command(self, request: str) -> Fault | None:
        """The same for a request that is a whole NVMe command, and so fails as one."""
        fault = self.announce(request)
        if fault and fault.kind == "fail":
            raise CommandError(fault.value or Nvme.INTERNAL_ERROR)
        return fault

    def send(self, protocol: int, com_id: int, data: bytes) -> None:
        """Security Send."""
        if (protocol, com_id) == _BLOCK_SID:
            self.sessions.block_sid_received = not self.drive.state.owned
        elif (protocol, com_id) == _COM_ID_MANAGEMENT:
            require(data.startswith(_STACK_RESET), Nvme.INVALID_FIELD)
            self.counters.requests["StackReset"] += 1
            self.sessions.close()
            self._reply, self._management_reply = b"", _STACK_RESET + struct.pack(">2xHI", 4, 0)
        else:
            require((protocol, com_id) == _PACKETS and len(data) <= MAX_PACKET_BYTES,
                    Nvme.INVALID_FIELD)
            self._reply = b""
            if packet := tokens.unwrap(data):
                self._route(packet)

    def receive(self, protocol: int, com_id: int, size_bytes: int) -> bytes:
        """Security Receive; the caller pads or cuts the reply to the size of the transfer."""
        if (protocol, com_id) == _PROTOCOL_LIST:
            return struct.pack(">6xH3B", 3, 0, 1, 2)
        if (protocol, com_id) == _DISCOVERY:
            return self._discover()
        if (protocol, com_id) == _COM_ID_MANAGEMENT:
            reply, self._management_reply = self._management_reply, b""
            return reply or struct.pack(">H", COM_ID)
        require((protocol, com_id) == _PACKETS, Nvme.INVALID_FIELD)
        if not 0 < len(self._reply) <= size_bytes:  # an empty ComPacket says how much is waiting
            return struct.pack(">4xH2xII4x", COM_ID, len(self._reply), len(self._reply))
        reply, self._reply = self._reply, b""
        return reply

    def _discover(self) -> bytes:
        cut_if_due(self.announce_command("Discovery"))
        lie = self.faults.standing("block-size")
        block_bytes = (lie.value or 0) if lie else self.drive.config.block_bytes
        return level0(self.drive.config, self.drive.state, block_bytes, self.sessions.sid_blocked)

    def _route(self, packet: Packet) -> None:
        numbers = packet.tper_session, packet.host_session
        session = None if numbers == (0, 0) else self.sessions.current
        if numbers != (session.numbers if session else (0, 0)):
            return  # a packet of no open session is dropped without an answer
        if session:
            session.last_used_s = time.monotonic()
        # Linux follows the end-of-session token with unbalanced tokens, so do not parse on.
        if session and packet.payload[:1] == bytes([tokens.END_OF_SESSION]):
            fault = self.announce("EndSession")
            self.sessions.close()
            cut_if_due(fault)
            payload = packet.payload[:1]
        else:
            try:
                payload = self._answer(session, tokens.decode_call(packet.payload))
            except MethodError as error:
                payload = tokens.encode_result([], error.status)
        if len(payload) > MAX_PACKET_BYTES - HEADER_BYTES:
            payload = tokens.encode_result([], Tcg.RESPONSE_OVERFLOW)
        self._reply = tokens.wrap(COM_ID, Packet(*numbers, payload))

    def _answer(self, session: Session | None, call: Call) -> bytes:
        method = METHODS.get(call.method) or f"{call.method:016x}"
        target = self.names.name(call.target)
        if method == "StartSession":  # the authority tells more than "SessionManager" would
            target = self.sessions.requested_authority(call.arguments)
        entry: dict[str, object] = {
            "method": method, "target": target, "status": None,
            "authorities": list(session.authorities) if session else []}
        self.history.append(entry)
        fault = self.announce(method, target)
        try:
            if fault and fault.kind in ("busy", "fail"):
                usual = Tcg.SP_BUSY if fault.kind == "busy" else Tcg.TPER_MALFUNCTION
                raise MethodError(fault.value or usual)
            results = (self._invoke(session, target, method, call.arguments, fault) if session
                       else self._manage(method, call))
            status = 0
        except MethodError as error:
            results, status = [], int(error.status)
        entry["status"] = status
        cut_if_due(fault)
        if session:
            return tokens.encode_result(results, status)
        answer = SYNC_SESSION if method == "StartSession" else call.method
        return tokens.encode_call(Call(SESSION_MANAGER, answer, results), status)

    def _manage(self, method: str, call: Call) -> list[Value]:
        require(call.target == SESSION_MANAGER, Tcg.NOT_AUTHORIZED)
        if method == "StartSession":
            return self.sessions.start(call.arguments)
        require(method == "Properties", Tcg.NOT_AUTHORIZED)
        own = _LIMITS + [(b"MaxResponseComPacketSize", MAX_PACKET_BYTES), (b"MaxSessions", 1),
                         (b"DefSessionTimeout", self.drive.config.session_timeout_ms)]
        return [own, (0, _LIMITS)] if call.arguments else [own]

    def _invoke(self, session: Session, target: str, method: str, arguments: list[Value],
                fault: Fault | None) -> list[Value]:
        columns = self._methods.authorize(session, target, method)
        if method == "Authenticate":
            return self.sessions.authenticate(session, arguments)
        if fault and fault.kind == "torn-write":
            self._tear(target, arguments, fault.value)
        ignored = fault is not None and fault.kind == "ignore"
        results = [] if ignored else self._methods.run(target, method, arguments, columns)
        # Reverting the session's own SP ends the session; hosts send no end-of-session after it.
        if method == "RevertSP" or (method, target) == ("Revert", "AdminSP"):
            self.sessions.close()
        if (method, target) == ("Revert", "AdminSP") and not ignored:
            self.sessions.block_sid_received = False
        return results

    def _tear(self, table: str, arguments: list[Value], kept_bytes: int | None) -> None:
        """Lose power partway through a write to a byte table."""
        options = tokens.as_named(arguments)
        data = tokens.as_bytes(options.get(1))
        options[1] = data[:len(data) // 2 if kept_bytes is None else kept_bytes]
        self._methods.run(table, "Set", list(options.items()), set())
        self.power_cycle()
        raise LinkCut
