"""The data stream's encoding."""

import random

import pytest

from opalsim import tokens
from opalsim.errors import Tcg

from . import host as h


@pytest.mark.parametrize("value, encoded", [
    (63, "3f"), (64, "8140"), (1 << 32, "850100000000"), (b"", "a0"), (b"ab", "a26162"),
    (bytes(16), "d010" + "00" * 16), (bytes(2048), "e2000800" + "00" * 2048),
    ([(3, [1]), 2], "f0f203f001f1f302f1"),
], ids=range(8))
def test_known_encodings(value, encoded):
    assert tokens.encode(value).hex() == encoded
    assert tokens.decode(bytes.fromhex(encoded)) == (value, len(encoded) // 2)


def test_padded_and_signed_integers_and_empty_atoms_decode():
    assert tokens.decode(bytes.fromhex("f0 8400000005 ff 7f 41 91fe f1"))[0] == [5, -1, 1, -2]


@pytest.mark.parametrize("encoded", ["", "f0", "a201", "d0", "f201f3", "f0f3", "f0" * 99, "e4"])
def test_malformed_streams_are_refused(encoded):
    with h.refused(Tcg.INVALID_PARAMETER):
        tokens.decode(bytes.fromhex(encoded))


def test_damaged_calls_always_get_an_answer(host):
    calls = [tokens.encode_call(tokens.Call(*call)) for call in (
        (h.RANGE0 + 1, h.SET, [(1, [(3, 8), (9, [0])])]), (h.DATASTORE, h.GET, [[(1, 0), (2, 9)]]),
        (h.ACE_GET0, h.SET, [(1, [(3, [h.authority_term(h.ADMIN1)])])]),
        (h.PIN_USER0 + 1, h.GET, [[]]), (h.THIS_SP, h.AUTHENTICATE, [tokens.uid_bytes(h.SID)]))]
    chance = random.Random(1)
    host.start(h.LOCKING_SP, h.ADMIN1, h.OWNER)
    for _ in range(3000):
        payload = bytearray(chance.choice(calls))
        payload[chance.randrange(1, len(payload))] = chance.randrange(256)
        assert host.exchange(bytes(payload), host.numbers)[-6:-4] == b"\xf9\xf0"
