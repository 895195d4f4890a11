"""Reads the daemon's disks with nothing but docs/disk-format.md and general-purpose libraries."""

import base64
import hashlib
import struct
import subprocess
from collections import namedtuple

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from nacl.bindings import crypto_aead_xchacha20poly1305_ietf_decrypt
from nacl.exceptions import CryptoError
from nacl.pwhash import argon2id

from support import BUILD_DIR, KIB, MIB, pattern

COPY_BYTES = 512 * KIB
DISK_BYTES = 16 * MIB
KEY = "a key that I chose"
ADMIN_KEY = "the key of the admin"
DATA = pattern(16 * KIB)
KEY_WRAP, HOST_WRAP, ADMIN_WRAP = 1, 2, 3

Slot = namedtuple("Slot", "id state read_lock write_lock offset length serial label tag key_wrap "
                          "host_wrap metadata")


def blake2b(message, key=b""):
    return hashlib.blake2b(message, key=key, digest_size=32).digest()


def decrypt(media_key, first_sector, sector_bytes, stored):
    plain = b""
    for index in range(len(stored) // sector_bytes):
        sector = stored[index * sector_bytes:(index + 1) * sector_bytes]
        tweak = (first_sector + index).to_bytes(16, "little")
        cipher = Cipher(algorithms.AES(media_key), modes.XTS(tweak))
        plain += cipher.decryptor().update(sector) if any(sector) else sector
    return plain


class Header:
    def __init__(self, copy):
        magic, version, length = struct.unpack_from("<8sII", copy)
        assert (magic, version) == (b"BANDDISK", 1)
        assert copy[16:48] == blake2b(copy[:16] + copy[48:length])
        self.raw = copy[:length]
        (self.uuid, self.sequence, self.data_offset, self.size, self.slab, self.sector, self.flags,
         count, self.admin_wrap) = struct.unpack_from("<16s4Q3I164s", copy, 80)
        self.slots = {}
        at = 304
        for _ in range(count):
            *fields, stored = struct.unpack_from("<I3Bx3Q32s32s164s164sI", copy, at)
            self.slots[fields[0]] = Slot(*fields, copy[at + 428:at + 428 + stored])
            at += 428 + stored
        assert not copy[at:].strip(b"\0")

    def unwrap(self, wrap, key, *binding):
        derivation, passes, memory_kib, salt, nonce, sealed = struct.unpack("<3I16s24s112s", wrap)
        wrapping_key = (argon2id.kdf(32, key, salt, passes, memory_kib * KIB) if derivation == 3
                        else blake2b(key, salt))
        plain = crypto_aead_xchacha20poly1305_ietf_decrypt(
            sealed, self.uuid + struct.pack("<2I2Q", *binding), nonce, wrapping_key)
        assert self.raw[48:80] == blake2b(self.raw[:16] + self.raw[80:], plain[64:])
        return plain[:64]

    def media_key(self, band_id, key):
        slot = self.slots[band_id]
        return self.unwrap(slot.key_wrap, key.encode(), KEY_WRAP, slot.id, slot.offset, slot.length)

    def media_key_by_admin(self, band_id, admin_key):
        host_key = self.unwrap(self.admin_wrap, admin_key.encode(), ADMIN_WRAP, 0, 0, 0)[:32]
        return self.unwrap(self.slots[band_id].host_wrap, host_key, HOST_WRAP, band_id, 0, 0)


class Image:
    """The file behind a virtual disk."""

    def __init__(self, disk):
        self.path = disk.info()["path"]

    def read(self, offset_bytes, size_bytes):
        with open(self.path, "rb") as file:
            file.seek(offset_bytes)
            return file.read(size_bytes)

    def copies(self):
        return [self.read(index * COPY_BYTES, COPY_BYTES) for index in (0, 1)]

    def put_copy(self, index, copy):
        with open(self.path, "r+b") as file:
            file.seek(index * COPY_BYTES)
            file.write(copy)

    def header(self):
        first, second = self.copies()
        assert first == second
        return Header(first)

    def plaintext(self, media_key, offset_bytes, size_bytes):
        header = self.header()
        return decrypt(media_key, offset_bytes // header.sector, header.sector,
                       self.read(header.data_offset + offset_bytes, size_bytes))


def with_band(disk, **fields):
    """Band 1 is the third MiB, and starts with DATA."""
    disk.create_band(offset=2 * MIB, length=MIB, label="data", **fields)
    disk.write(2 * MIB, DATA)
    return disk


def forged(copy, offset_bytes, value):
    """Changes a field, and puts the checksum right as anybody could."""
    edited = bytearray(copy)
    struct.pack_into("<I", edited, offset_bytes, value)
    edited[16:48] = blake2b(edited[:16] + edited[48:len(Header(copy).raw)])
    return bytes(edited)


def damaged(copy):
    return copy[:400] + bytes(byte ^ 0xFF for byte in copy[400:416]) + copy[416:]


@pytest.mark.parametrize("sector_bytes", [512, 4096])
def test_a_band_key_alone_decrypts_the_band(new_disk, sector_bytes):
    disk = with_band(new_disk(DISK_BYTES, activate=True, sector_size=sector_bytes), key=KEY)
    disk.post("/bands/data/lock", key=KEY).expect()
    image = Image(disk)
    header = image.header()
    slot = header.slots[1]

    assert (header.size, header.sector, header.flags) == (DISK_BYTES, sector_bytes, 1)
    assert (slot.offset, slot.length, slot.label.rstrip(b"\0")) == (2 * MIB, MIB, b"data")
    assert (slot.read_lock, slot.write_lock, slot.host_wrap) == (3, 3, bytes(164))
    assert struct.unpack_from("<3I", slot.key_wrap) == (3, 3, 64 * KIB)
    media_key = header.media_key(1, KEY)
    assert image.plaintext(media_key, 2 * MIB, 2 * len(DATA)) == DATA + bytes(len(DATA))
    with pytest.raises(CryptoError):
        header.media_key(1, "some other key")


def test_the_admin_key_opens_only_what_is_always_unlocked(disk):
    disk.write(0, DATA)
    disk.post("/activate", key=ADMIN_KEY).expect()
    image = Image(with_band(disk))
    header = image.header()

    assert image.plaintext(header.media_key_by_admin(0, ADMIN_KEY), 0, len(DATA)) == DATA
    assert header.slots[1].host_wrap == bytes(164)


def test_erase_leaves_no_trace_of_the_media_key(active_disk):
    image = Image(with_band(active_disk, key=KEY))
    old = image.header()
    active_disk.post("/bands/data/erase", new_key=KEY, confirm=active_disk.id).expect()

    assert old.slots[1].key_wrap[52:] not in image.read(0, MIB)
    assert image.header().sequence > old.sequence
    assert image.header().media_key(1, KEY) != old.media_key(1, KEY)


@pytest.mark.parametrize("index", [0, 1])
def test_one_bad_copy_is_repaired_and_revives_nothing(daemon, index):
    disk = with_band(daemon.create_disk("d0", DISK_BYTES, activate=True),
                     read_lock="always_unlocked", write_lock="always_unlocked")
    image = Image(disk)
    stale = image.copies()[0]
    disk.post("/bands/data/lock").expect()
    disk.post("/bands/data/rekey").expect()
    good = image.copies()[0]

    for bad in (damaged(good), bytes(COPY_BYTES), stale, forged(stale, 96, 1000)):
        daemon.stop()
        image.put_copy(index, bad)
        daemon.start()
        assert daemon.disk("d0").band("data")["read_lock"] == "locked"
        assert image.copies() == [good, good]
    disk.post("/bands/data/unlock").expect()
    assert disk.read(2 * MIB, len(DATA)) == DATA


@pytest.mark.parametrize("spoil, reason", [
    (lambda good: [damaged(good)] * 2, "neither header copy is usable"),
    (lambda good: [forged(good, 96, 1000)] * 2, "not authentic"),
    (lambda good: [good, forged(good, 8, 2)], "version 2 is newer"),
], ids=["damaged", "forged", "newer"])
def test_an_unusable_header_is_refused_and_left_alone(daemon, spoil, reason):
    disk = with_band(daemon.create_disk("d0", DISK_BYTES, activate=True))
    image = Image(disk)
    good = image.copies()[0]

    def restart_with(copies):
        daemon.stop()
        for index, copy in enumerate(copies):
            image.put_copy(index, copy)
        return daemon.start().disk("d0")

    assert reason in str(restart_with(spoil(good)).info()["error"])
    assert disk.post("/bands/data/lock").status >= 400
    assert image.copies() == spoil(good)
    assert restart_with([good, good]).read(2 * MIB, len(DATA)) == DATA


def dm_crypt(image, band, key, *flags):
    return subprocess.run([BUILD_DIR / "bandd", "dm-crypt", "--disk", image.path, "--band", band,
                           "--key-file", "-", *flags], input=key, text=True, capture_output=True)


def read_as_dm_crypt(image, table, offset_bytes):
    """What the kernel would read there, by its documentation of the crypt target."""
    for line in table.splitlines():
        start, length, target, *arguments = line.split()
        within = offset_bytes // 512 - int(start)
        if 0 <= within < int(length) and target == "crypt":
            cipher, key, iv_offset, _, device_offset, *options = arguments
            assert cipher == "aes-xts-plain64"
            assert options in ([], ["2", "sector_size:4096", "iv_large_sectors"])
            unit = 4096 if options else 512
            stored = image.read((int(device_offset) + within) * 512, len(DATA))
            first_sector = (int(iv_offset) + within) * 512 // unit
            return decrypt(bytes.fromhex(key), first_sector, unit, stored)
    return None


@pytest.mark.parametrize("sector_bytes", [512, 4096])
def test_the_dm_crypt_table_maps_a_band(new_disk, sector_bytes):
    image = Image(with_band(new_disk(DISK_BYTES, activate=True, sector_size=sector_bytes), key=KEY))
    table = dm_crypt(image, "data", KEY, "--device", "/dev/example").stdout

    assert table.split()[:3] == ["0", "2048", "crypt"] and "/dev/example" in table
    assert read_as_dm_crypt(image, table, 0) == DATA
    encoded = base64.b64encode(KEY.encode()).decode() + "\r\n"
    assert dm_crypt(image, "1", encoded, "--base64", "--device", "/dev/example").stdout == table


def test_the_dm_crypt_table_of_the_global_band_skips_the_others(new_disk):
    disk = with_band(new_disk(DISK_BYTES, activate=True))
    disk.post("/bands/0/rekey", new_key=KEY).expect()
    disk.write(3 * MIB, DATA)
    image = Image(disk)
    table = dm_crypt(image, "global", KEY).stdout

    assert [line.split()[:3] for line in table.splitlines()] == [
        ["0", "4096", "crypt"], ["4096", "2048", "error"], ["6144", "26624", "crypt"]]
    assert read_as_dm_crypt(image, table, 3 * MIB) == DATA


@pytest.mark.parametrize("band, key, flags, reason", [
    ("data", "some other key", [], "not the key of band 1"),
    ("data", KEY + "\n", [], "ends in a newline"),
    ("data", "", [], "is empty"),
    ("logs", KEY, [], "1 (data)"),
    ("data", KEY, ["--key", KEY], "use --key-file"),
], ids=["wrong", "newline", "empty", "no-band", "argument"])
def test_dm_crypt_says_why_it_refuses(active_disk, band, key, flags, reason):
    result = dm_crypt(Image(with_band(active_disk, key=KEY)), band, key, *flags)

    assert result.returncode > 0 and result.stdout == ""
    assert reason in result.stderr and KEY not in result.stderr
