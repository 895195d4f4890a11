"""A host that drives the simulator in process. Its UIDs are its own, not the simulator's."""

import struct
from contextlib import contextmanager

import pytest

from opalsim import tokens
from opalsim.errors import CommandError, MethodError
from opalsim.faults import Fault
from opalsim.nvme import Command, Queue
from opalsim.tokens import Call, Packet, uid_bytes
from opalsim.tper import Tper

COM_ID = 0x1000
THIS_SP, ADMIN_SP, LOCKING_SP = 1, 0x0000020500000001, 0x0000020500000002
SID, PSID, ADMIN1, USER0 = 0x0900000006, 0x090001FF01, 0x0900010001, 0x0900030000
PIN_SID, PIN_MSID, PIN_ADMIN1, PIN_USER0 = 0x0B00000001, 0x0B00008402, 0x0B00010001, 0x0B00030000
GLOBAL_RANGE, RANGE0, KEY0 = 0x080200000001, 0x080200030000, 0x080600030000
ACE_GET0, ACE_READ_LOCKED0, ACE_WRITE_LOCKED0 = 0x080003D000, 0x080003E000, 0x080003E800
DATASTORE, MBR, MBR_CONTROL = 0x100100000000, 0x080400000000, 0x080300000001
GET, SET, GEN_KEY, REVERT_SP = 0x0600000016, 0x0600000017, 0x0600000010, 0x0600000011
AUTHENTICATE, REVERT, ACTIVATE, RANDOM = 0x060000001C, 0x0600000202, 0x0600000203, 0x0600000601
START, LENGTH, READ_LOCK_ENABLED, WRITE_LOCK_ENABLED, READ_LOCKED, WRITE_LOCKED = range(3, 9)
LOCK_ON_RESET, PIN, ENABLED, EXPRESSION = 9, 3, 5, 3
OWNER = b"owner pin"
DATA = bytes(range(256)) * 16


@contextmanager
def refused(status):
    with pytest.raises((MethodError, CommandError)) as refusal:
        yield
    assert refusal.value.status == status


def authority_term(uid):
    return bytes.fromhex("00000c05"), uid_bytes(uid)


def operator_term(name):
    return bytes.fromhex("0000040e"), {"and": 0, "or": 1}[name]


class Host:
    def __init__(self, drive):
        self.drive, self.tper = drive, Tper(drive)
        self.numbers = (0, 0)
        self.admin, self.io = Queue(self.tper), Queue(self.tper)
        self.admin.number, self.io.number = 0, 1

    def arm(self, kind, **settings):
        self.tper.faults.armed.append(Fault(kind, **settings))

    def exchange(self, payload, numbers):
        self.tper.send(1, COM_ID, tokens.wrap(COM_ID, Packet(*numbers, payload)))
        reply = tokens.unwrap(self.tper.receive(1, COM_ID, 2048))
        return reply and reply.payload

    def call(self, target, method, *arguments):
        managed = target == 0xFF
        reply = self.exchange(tokens.encode_call(Call(target, method, list(arguments))),
                              (0, 0) if managed else self.numbers)
        results, at = tokens.decode(reply, 19 if managed else 0)
        status = tokens.decode(reply, at + 1)[0][0]
        if status:
            raise MethodError(status)
        return results

    def start(self, sp, authority=None, pin=b"", write=1):
        login = [(0, pin), (3, uid_bytes(authority))] if authority else []
        host_number, drive_number = self.call(0xFF, 0xFF02, 65, uid_bytes(sp), write, *login)
        self.numbers = (drive_number, host_number)

    def end(self):
        return self.exchange(b"\xfa", self.numbers)

    @contextmanager
    def session(self, authority=ADMIN1, pin=OWNER, sp=None):
        self.start(sp or (ADMIN_SP if authority in (None, SID, PSID) else LOCKING_SP),
                   authority, pin)
        try:
            yield
        finally:
            self.end()

    def log_in(self, authority, pin):
        with self.session(authority, pin):
            pass

    def get(self, target, first, last=None):
        return dict(self.call(target, GET, [(3, first), (4, last or first)])[0])

    def set(self, target, cells):
        self.call(target, SET, (1, list(cells.items())))

    def own(self):
        with self.session(None):
            msid = self.get(PIN_MSID, PIN)[PIN]
        with self.session(SID, msid):
            self.set(PIN_SID, {PIN: OWNER})

    def activate(self):
        self.own()
        with self.session(SID):
            self.call(LOCKING_SP, ACTIVATE)

    def set_as_admin(self, target, cells):
        with self.session():
            self.set(target, cells)

    def add_range(self, number, start_lba, blocks):
        self.set_as_admin(RANGE0 + number, {START: start_lba, LENGTH: blocks,
                                            READ_LOCK_ENABLED: 1, WRITE_LOCK_ENABLED: 1})

    def add_user(self, number, pin):
        self.set_as_admin(USER0 + number, {ENABLED: 1})
        self.set_as_admin(PIN_USER0 + number, {PIN: pin})

    def features(self):
        reply, at, found = self.tper.receive(1, 1, 2048), 48, {}
        while at < 4 + int.from_bytes(reply[:4], "big"):
            code, size = struct.unpack_from(">HxB", reply, at)
            found[code], at = reply[at + 4:at + 4 + size], at + 4 + size
        return found

    def command(self, queue, opcode, size=0, lba=0, dword12=0, dword13=0, data=b""):
        return queue.execute(Command(opcode, 0, 1, size or len(data), lba & 0xFFFFFFFF, lba >> 32,
                                     dword12, dword13, data))

    def read(self, lba, size=len(DATA)):
        return self.command(self.io, 2, size, lba, size // self.drive.config.block_bytes - 1)

    def write(self, lba, data=DATA):
        self.command(self.io, 1, 0, lba, len(data) // self.drive.config.block_bytes - 1, data=data)

    def deallocate(self, *spans):
        data = b"".join(struct.pack("<4xIQ", blocks, lba) for lba, blocks in spans)
        self.command(self.io, 9, lba=4 << 32 | len(spans) - 1, data=data)
