"""NVMe fabrics, admin and I/O commands, apart from their transport."""
import struct
from typing import NamedTuple

from .errors import CommandError, Nvme, require
from .faults import cut_if_due
from .identify import MAX_TRANSFER_BYTES, NAMESPACE_ID, QUEUE_ENTRIES, VERSION, identify
from .lba_status import lba_status
from .tper import Tper

FABRICS, ASYNC_EVENT = 0x7F, 0x0C
_PROPERTY_SET, _CONNECT, _PROPERTY_GET = 0, 1, 4
_GET_LOG, _IDENTIFY, _ABORT, _SET_FEATURES, _GET_FEATURES = 0x02, 0x06, 0x08, 0x09, 0x0A
_KEEP_ALIVE, _SECURITY_SEND, _SECURITY_RECEIVE, _GET_LBA_STATUS = 0x18, 0x81, 0x82, 0x86
_IO_REQUESTS = {0x00: "Flush", 0x01: "Write", 0x02: "Read", 0x08: "WriteZeroes", 0x09: "Deallocate"}
_CAPABILITIES = 1 << 37 | 15 << 24 | QUEUE_ENTRIES - 1  # NVM command set, ready within 7.5 s
_CONTROLLER_ID = 1
_WRITE_ZEROES_DEALLOCATES, _DATASET_DEALLOCATES = 1 << 25, 1 << 2


class Command(NamedTuple):
    """A submission queue entry and the data in its capsule."""
    opcode: int
    command_id: int
    nsid: int  # a fabrics command has its type in the low byte
    transfer_bytes: int
    dword10: int
    dword11: int
    dword12: int
    dword13: int
    data: bytes

    @property
    def lba(self) -> int:
        return self.dword11 << 32 | self.dword10


def parse_command(entry: bytes, data: bytes) -> Command:
    """Decode a 64-byte submission queue entry."""
    return Command._make(struct.unpack("<BxHI24xI4x4I8x", entry) + (data,))


class Queue:
    """One submission and completion queue pair; number 0 is the admin queue."""

    def __init__(self, tper: Tper) -> None:
        self._tper, self._config, self._media = tper, tper.drive.config, tper.drive.media
        self.number: int | None = None  # until Connect
        self._configuration = 0

    def execute(self, command: Command) -> bytes | int:
        """Returns data for the host, or the result field of the completion."""
        require(command.transfer_bytes <= MAX_TRANSFER_BYTES, Nvme.INVALID_FIELD)
        if command.opcode == FABRICS:
            return self._fabrics(command)
        require(self.number is not None, Nvme.INVALID_FIELD)
        if command.opcode & 1:  # data flows to the drive, and must all be in the capsule
            require(len(command.data) == command.transfer_bytes, Nvme.INVALID_FIELD)
        answer = self._io(command) if self.number else self._admin(command)
        if isinstance(answer, int):
            return answer
        if command.opcode & 1:
            return 0
        return answer[:command.transfer_bytes].ljust(command.transfer_bytes, b"\0")

    def _fabrics(self, command: Command) -> int:
        kind = command.nsid & 0xFF
        if kind == _CONNECT:
            nqn = command.data[256:512].rstrip(b"\0")
            require(nqn == self._config.subsystem_nqn.encode(), Nvme.CONNECT_INVALID_PARAMETERS)
            self.number = command.dword10 >> 16
            return _CONTROLLER_ID
        if kind == _PROPERTY_SET and command.dword11 == 0x14:
            self._configuration = command.dword12
            return 0
        require(kind == _PROPERTY_GET, Nvme.INVALID_FIELD)
        ready, shut_down = self._configuration & 1, 8 if self._configuration & 0xC000 else 0
        properties = {0x00: _CAPABILITIES, 0x08: VERSION, 0x14: self._configuration,
                      0x1C: ready | shut_down}
        return properties.get(command.dword11, 0)

    def _admin(self, command: Command) -> bytes | int:
        opcode, protocol = command.opcode, (command.dword10 >> 24, command.dword10 >> 8 & 0xFFFF)
        if opcode == _SECURITY_SEND and self._config.opal:
            self._tper.send(*protocol, command.data)
            return 0
        if opcode == _SECURITY_RECEIVE and self._config.opal:
            return self._tper.receive(*protocol, min(command.dword11, command.transfer_bytes))
        if opcode == _IDENTIFY:
            return identify(self._config, self._media, _CONTROLLER_ID, command.dword10 & 0xFF,
                            command.nsid)
        if opcode == _GET_LBA_STATUS and self._config.allocation_blocks:
            require(command.nsid == NAMESPACE_ID, Nvme.INVALID_NAMESPACE)
            cut_if_due(self._tper.announce_command("GetLBAStatus"))
            return lba_status(self._config, self._media.allocation, command.lba, command.dword12,
                              command.dword13)
        if opcode == _GET_LOG:
            return b""  # every log page is blank
        if opcode == _ABORT:
            return 1  # not aborted
        # Every feature is 0, which for Number of Queues means one I/O queue.
        require(opcode in (_SET_FEATURES, _GET_FEATURES, _KEEP_ALIVE), Nvme.INVALID_OPCODE)
        return 0

    def _io(self, command: Command) -> bytes:
        request = _IO_REQUESTS.get(command.opcode)
        if request is None:
            raise CommandError(Nvme.INVALID_OPCODE)
        require(command.nsid == NAMESPACE_ID or request == "Flush", Nvme.INVALID_NAMESPACE)
        fault = self._tper.announce_command(request)
        data = b"" if fault and fault.kind == "ignore" else self._transfer(request, command)
        cut_if_due(fault)
        return data

    def _transfer(self, request: str, command: Command) -> bytes:
        blocks = (command.dword12 & 0xFFFF) + 1
        if request in ("Read", "Write"):
            require(blocks * self._config.block_bytes == command.transfer_bytes, Nvme.INVALID_FIELD)
        if request == "Read":
            return self._media.read(command.lba, blocks)
        if request == "Write":
            self._media.write(command.lba, command.data)
        elif request == "WriteZeroes" and command.dword12 & _WRITE_ZEROES_DEALLOCATES:
            self._media.deallocate([(command.lba, blocks)])
        elif request == "WriteZeroes":
            self._media.write_zeroes(command.lba, blocks)
        elif request == "Deallocate" and command.dword11 & _DATASET_DEALLOCATES:
            size_bytes = 16 * ((command.dword10 & 0xFF) + 1)
            require(len(command.data) >= size_bytes, Nvme.INVALID_FIELD)
            spans = struct.iter_unpack("<4xIQ", command.data[:size_bytes])
            self._media.deallocate([(lba, count) for count, lba in spans])
        return b""
