"""Speaks NBD byte by byte, for what a well-behaved client library will not send."""

import socket
import struct
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from .disk import Disk
from .util import DEADLINE_S

OPT_EXPORT_NAME, OPT_ABORT, OPT_LIST, OPT_STARTTLS, OPT_INFO, OPT_GO = 1, 2, 3, 5, 6, 7
OPT_STRUCTURED_REPLY, OPT_SET_META_CONTEXT = 8, 10
REP_ACK = 1
ERR_UNSUP, ERR_INVALID, ERR_UNKNOWN, ERR_TOO_BIG = (1 << 31 | number for number in (1, 3, 6, 9))
CMD_READ, CMD_WRITE, CMD_DISC, CMD_FLUSH, CMD_TRIM = range(5)
CMD_WRITE_ZEROES, CMD_BLOCK_STATUS = 6, 7


def socket_path(disk: Disk) -> Path:
    return Path(parse_qs(urlsplit(disk.info()["nbd_uri"]).query)["socket"][0])


def request(command: int, offset_bytes: int = 0, size_bytes: int = 0, flags: int = 0) -> bytes:
    """Its cookie is its offset."""
    return struct.pack(">IHHQQI", 0x25609513, flags, command, offset_bytes, offset_bytes,
                       size_bytes)


class RawNbd:
    """A connection with simple replies, as the kernel's driver has. Use it in a `with`."""

    def __init__(self, disk: Disk) -> None:
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(DEADLINE_S)
        self.socket.connect(str(socket_path(disk)))

    def __enter__(self) -> "RawNbd":
        return self

    def __exit__(self, *exception: object) -> None:
        self.socket.close()

    def send(self, data: bytes) -> None:
        self.socket.sendall(data)

    def receive(self, size_bytes: int) -> bytes:
        """Returns fewer bytes only if the server has hung up."""
        data = bytearray()
        try:
            while len(data) < size_bytes and (more := self.socket.recv(size_bytes - len(data))):
                data += more
        except ConnectionResetError:
            pass
        return bytes(data)

    def is_dropped(self) -> bool:
        """Waits for the next byte, or the end."""
        return self.receive(1) == b""

    def greet(self, flags: int = 3) -> "RawNbd":
        assert self.receive(18) == b"NBDMAGICIHAVEOPT\0\3"
        self.send(struct.pack(">I", flags))
        return self

    def send_option(self, option: int, data: bytes = b"") -> None:
        self.send(b"IHAVEOPT" + struct.pack(">II", option, len(data)) + data)

    def option(self, option: int, data: bytes = b"") -> int:
        """Returns the type of the last reply."""
        self.send_option(option, data)
        while True:
            magic, echo, kind, size_bytes = struct.unpack(">QIII", self.receive(20))
            assert (magic, echo) == (0x3E889045565A9, option)
            self.receive(size_bytes)
            if kind == REP_ACK or kind >> 31:
                return int(kind)

    def go(self) -> "RawNbd":
        assert self.greet().option(OPT_GO, bytes(6)) == REP_ACK
        return self

    def reply(self, offset_bytes: int = 0) -> int:
        """The error number in the reply to the request at that offset."""
        magic, error, cookie = struct.unpack(">IIQ", self.receive(16))
        assert (magic, cookie) == (0x67446698, offset_bytes)
        return int(error)

    def read(self, offset_bytes: int, size_bytes: int) -> bytes:
        self.send(request(CMD_READ, offset_bytes, size_bytes))
        assert self.reply(offset_bytes) == 0
        return self.receive(size_bytes)
