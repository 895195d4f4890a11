"""NVMe/TCP on loopback: one connection and one thread per queue."""
import socket
import struct
import sys
import threading
from contextlib import suppress
from typing import BinaryIO, Callable

from .errors import CommandError, Nvme
from .faults import Hang, LinkCut
from .identify import MAX_TRANSFER_BYTES
from .nvme import ASYNC_EVENT, Command, Queue, parse_command
from .tper import Tper

ADDRESS = "127.0.0.1"
_IC_REQUEST, _IC_RESPONSE, _COMMAND, _RESPONSE, _DATA_TO_HOST = 0, 1, 4, 5, 7
_COMMON_HEADER = struct.Struct("<BBBBI")  # type, flags, header size, data offset, total size
_COMMAND_HEADER_BYTES, _LAST_DATA, _DO_NOT_RETRY = 72, 0x04, 0x4000


def accept_forever(listener: socket.socket, serve: Callable[[socket.socket], None]) -> None:
    """Give each connection a thread that does not keep the process alive."""
    def accept() -> None:
        while True:
            threading.Thread(target=serve, args=(listener.accept()[0],), daemon=True).start()
    threading.Thread(target=accept, daemon=True).start()


def _completion(queue: Queue, command: Command, answer: bytes | int, status: int) -> bytes:
    data, result = (answer, 0) if isinstance(answer, bytes) else (b"", answer)
    response = _COMMON_HEADER.pack(_RESPONSE, 0, 24, 0, 24) + struct.pack(
        "<Q2xHHH", result, queue.number or 0, command.command_id, status << 1)
    if not data:
        return response
    return (_COMMON_HEADER.pack(_DATA_TO_HOST, _LAST_DATA, 24, 24, 24 + len(data))
            + struct.pack("<H6xI4x", command.command_id, len(data)) + data + response)


class Target:
    """Serves one drive. Hold `lock` to touch the drive or to call a method here."""

    def __init__(self, tper: Tper, listener: socket.socket) -> None:
        self.lock = threading.Lock()
        self.port: int = listener.getsockname()[1]
        self.hung: list[tuple[socket.socket, Command]] = []
        self._tper = tper
        self._queues: dict[socket.socket, Queue] = {}
        accept_forever(listener, self._serve)

    @property
    def connected_queues(self) -> int:
        """Two for each attached host."""
        return sum(queue.number is not None for queue in self._queues.values())

    def cut_link(self) -> None:
        """Drop every connection, and with them the commands that hang."""
        for connection in self._queues:
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self._queues.clear()
        self.hung.clear()

    def resume(self) -> None:
        """Run the commands that hang."""
        waiting, self.hung = self.hung, []
        for connection, command in waiting:
            with suppress(OSError):
                self._run(connection, command)

    def _serve(self, connection: socket.socket) -> None:
        with self.lock:
            self._queues[connection] = Queue(self._tper)
        try:
            # An OSError means that the host went away. Buffered, a PDU takes one system call.
            with suppress(OSError), connection.makefile("rb") as stream:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                while self._serve_pdu(connection, stream):
                    pass
        finally:
            with self.lock:
                self._queues.pop(connection, None)
                self.hung = [entry for entry in self.hung if entry[0] is not connection]
            connection.close()

    def _serve_pdu(self, connection: socket.socket, stream: BinaryIO) -> bool:
        """Returns False when the connection has ended or does not speak NVMe/TCP."""
        header = stream.read(_COMMON_HEADER.size)
        if len(header) < _COMMON_HEADER.size:
            return False
        kind, _, _, data_offset, size_bytes = _COMMON_HEADER.unpack(header)
        if kind not in (_IC_REQUEST, _COMMAND) or not (
                0 <= size_bytes - _COMMAND_HEADER_BYTES <= MAX_TRANSFER_BYTES):
            return False
        pdu = header + stream.read(size_bytes - len(header))
        if len(pdu) < size_bytes:
            return False
        if kind == _IC_REQUEST:  # no digests, no alignment
            connection.sendall(_COMMON_HEADER.pack(_IC_RESPONSE, 0, 128, 0, 128)
                               + struct.pack("<4xI112x", MAX_TRANSFER_BYTES))
            return True
        command = parse_command(pdu[len(header):_COMMAND_HEADER_BYTES],
                                pdu[data_offset or _COMMAND_HEADER_BYTES:])
        with self.lock:
            self._run(connection, command)
        return True

    def _run(self, connection: socket.socket, command: Command) -> None:
        queue = self._queues.get(connection)
        if queue is None:
            return  # the link was cut while this command was on its way
        if queue.number == 0 and command.opcode == ASYNC_EVENT:
            return  # stays pending: the drive has no events
        try:
            answer, status = queue.execute(command), 0
        except CommandError as error:
            answer, status = 0, error.status | _DO_NOT_RETRY
        except OSError as error:
            print(f"opalsim: cannot use the drive's files: {error}", file=sys.stderr)
            answer, status = 0, Nvme.INTERNAL_ERROR | _DO_NOT_RETRY
        except Hang:
            self.hung.append((connection, command))
            return
        except LinkCut:
            self.cut_link()
            return
        connection.sendall(_completion(queue, command, answer, status))
