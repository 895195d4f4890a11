"""Erase receipts, checked by bandd and by tools that know nothing of it."""

import base64
import json
import subprocess

import pytest

from support import MIB, pattern
from support.commands import bandd, bandd_fails


def erase(disk):
    band = disk.create_band(offset=MIB, length=MIB, label='Büro "1"')
    disk.write(MIB, pattern(MIB))
    return disk.post(f"/bands/{band['id']}/erase", confirm=disk.id).expect()


@pytest.fixture
def files(api, active_disk, tmp_path):
    """A directory with the answer to an erase, its receipt, and the host's key in three forms."""
    answer, key = erase(active_disk), api.get("/v1/receipt-key").expect()
    for name, text in {"answer.json": json.dumps(answer), "key.json": json.dumps(key),
                       "receipt.json": json.dumps(answer["receipt"], indent=2),
                       "key.pem": key["public_key_pem"], "key.txt": key["public_key"]}.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_a_receipt_states_the_erasure_and_is_kept(api, active_disk):
    receipt = erase(active_disk)["receipt"]
    assert receipt["disk"]["id"] == active_disk.id
    assert receipt["ranges"] == [{"offset": MIB, "length": MIB}]
    assert receipt["caller"].startswith("token:") and receipt["action"] == "band.erase"
    samples = receipt["evidence"]["samples"]
    assert all(sample["before"] != sample["after"] for sample in samples)
    data = [sample["offset"] for sample in samples if sample["kind"] == "data"]
    assert data and all(MIB <= offset < 2 * MIB for offset in data)
    assert api.get(f"/v1/receipts/{receipt['id']}").expect() == receipt
    assert api.get("/v1/receipts", disk=active_disk.id).expect()["receipts"] == [receipt]


def test_bandd_verifies_it_offline(files):
    for key, receipt in [("key.json", "answer.json"), ("key.pem", "receipt.json"),
                         ("key.txt", "receipt.json")]:
        assert "is good" in bandd("verify-receipt", "--public-key", files / key, files / receipt)


def test_jq_and_openssl_verify_it(files):
    script = """
        jq -jcS 'del(.signature)' receipt.json > signed
        jq -r .signature receipt.json | base64 -d > signature
        openssl pkeyutl -verify -pubin -inkey key.pem -rawin -in signed -sigfile signature"""
    subprocess.run(["sh", "-ec", script], cwd=files, check=True)


def test_a_changed_receipt_or_another_key_fails(files):
    text = (files / "receipt.json").read_text()
    receipt = json.loads(text)
    verify = ("verify-receipt", "--public-key", files / "key.pem", files / "changed.json")
    for change in [{"caller": "token:other"}, {"ranges": [{"offset": 0, "length": 64 * MIB}]},
                   {"note": "added"}, {"caller": "token:other", "receipt": receipt}]:
        (files / "changed.json").write_text(json.dumps({**receipt, **change}))
        assert "does not match" in bandd_fails(*verify)
    (files / "changed.json").write_text('{"caller": "token:other",' + text[1:])
    assert "duplicate" in bandd_fails(*verify)

    (files / "changed.json").write_text(text)
    (files / "key.pem").write_bytes(base64.b64encode(pattern(32)))
    assert "does not match" in bandd_fails(*verify)
    assert "--public-key" in bandd_fails("verify-receipt", files / "receipt.json")


def test_receipts_follow_disk_scope(shared_daemon, new_disk):
    mine, other = (erase(new_disk(activate=True))["receipt"] for _ in range(2))
    scoped = shared_daemon.client("viewer", disks=[mine["disk"]["id"]])
    assert scoped.get("/v1/receipts").expect()["receipts"] == [mine]
    scoped.get(f"/v1/receipts/{other['id']}").refused("not_found")
    scoped.get("/v1/receipts/first").refused("not_found", "first")


def test_each_host_keeps_its_own_key_across_rotation_and_restart(api, daemon):
    key = daemon.api.get("/v1/receipt-key").expect()
    daemon.api.post("/v1/master-key/rotate").expect()
    daemon.restart()
    assert daemon.api.get("/v1/receipt-key").expect() == key != api.get("/v1/receipt-key").expect()
