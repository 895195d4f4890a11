"""The NBD export, through clients that we did not write."""

import errno
import json
import subprocess

import nbd
import pytest

from support import KIB, MIB, pattern
from support.util import DEADLINE_S


def run(*words, **options):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True,
                          timeout=DEADLINE_S, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def qemu_io(disk, *commands):
    return run("qemu-io", "-f", "raw", "-d", "unmap", disk.info()["nbd_uri"],
               *(f"--cmd={command}" for command in commands))


def block_map(disk):
    entries = json.loads(run("nbdinfo", "--map", "--json", disk.info()["nbd_uri"]))
    return [(entry["offset"], entry["length"], entry["description"]) for entry in entries]


@pytest.fixture(params=[512, 4096])
def banded_disk(request, new_disk):
    """8 MiB, whose second and third MiB are bands."""
    disk = new_disk(8 * MIB, activate=True, sector_size=request.param)
    disk.create_band(offset=MIB, length=MIB, label="a")
    disk.create_band(offset=2 * MIB, length=MIB, label="b")
    return disk


def test_nbdinfo_lists_the_export_and_its_features(disk):
    listing = json.loads(run("nbdinfo", "--list", "--json", disk.info()["nbd_uri"]))
    [export] = listing["exports"]
    assert listing["protocol"] == "newstyle-fixed"
    assert (export["export-name"], export["export-size"]) == (disk.id, 64 * MIB)
    assert export["contexts"] == ["base:allocation"]
    assert [export[f"block_size_{kind}"] for kind in ("minimum", "preferred", "maximum")] == [
        1, 4 * KIB, 32 * MIB]
    for feature in ("df", "flush", "fua", "multi_conn", "trim", "zero"):
        assert export[f"can_{feature}"], feature


def test_qemu_io_at_odd_offsets_across_bands(banded_disk):
    qemu_io(banded_disk, "write -P 7 1000001 2500003", "write -f -P 9 2097151 2",
            "write -z 1048570 13", "discard 2200001 300001", "flush",
            "read -P 0 0 1000001", "read -P 7 1000001 48569", "read -P 0 1048570 13",
            "read -P 7 1048583 1048568", "read -P 9 2097151 2", "read -P 7 2097153 102848",
            "read -P 0 2200001 300001", "read -P 7 2500002 1000002", "read -P 0 3500004 5000")


def test_images_survive_qemu_img_and_nbdcopy(banded_disk, tmp_path):
    uri = banded_disk.info()["nbd_uri"]
    source, copy = tmp_path / "source", tmp_path / "copy"
    source.write_bytes(pattern(3 * MIB + 17) + bytes(3 * MIB - 17) + pattern(2 * MIB, 1))
    run("qemu-img", "convert", "-n", "-W", "-f", "raw", "-O", "raw", source, uri)
    run("nbdcopy", "--connections=4", "--threads=4", uri, copy)
    assert copy.read_bytes() == source.read_bytes()

    source.write_bytes(bytes(MIB) + pattern(7 * MIB, 2))
    run("nbdcopy", "--flush", source, uri)
    run("qemu-img", "compare", "-f", "raw", "-F", "raw", source, uri)


def test_fio_verifies_two_connections(banded_disk, tmp_path):
    report = run("fio", "--ioengine=nbd", f"--uri={banded_disk.info()['nbd_uri']}", "--iodepth=16",
                 "--verify=crc32c", "--verify_fatal=1", "--output-format=json", "--thread",
                 "--name=small", "--rw=randwrite", "--bsrange=512-80k", "--size=2560k",
                 "--name=large", "--rw=write", "--bs=512k", "--offset=2560k", "--size=5m",
                 cwd=tmp_path)
    for job in json.loads(report[report.index("{"):])["jobs"]:
        assert job["error"] == 0 and job["read"]["io_bytes"] >= 2 * MIB


def test_the_map_follows_writes_and_hides_a_locked_band(banded_disk):
    qemu_io(banded_disk, "write 0 256k", "discard 64k 64k", "write -z -u 192k 64k",
            "write 1088k 64k")
    start = [(0, 64 * KIB, "data"), (64 * KIB, 64 * KIB, "hole,zero"),
             (128 * KIB, 64 * KIB, "data")]
    assert block_map(banded_disk) == [*start, (192 * KIB, 896 * KIB, "hole,zero"),
                                      (1088 * KIB, 64 * KIB, "data"),
                                      (1152 * KIB, 7040 * KIB, "hole,zero")]
    banded_disk.post("/bands/a/lock").expect(200)
    assert block_map(banded_disk) == [*start, (192 * KIB, 832 * KIB, "hole,zero"),
                                      (MIB, MIB, "data"), (2 * MIB, 6 * MIB, "hole,zero")]


def test_block_status_can_stop_at_one_extent(disk):
    disk.write(64 * KIB, pattern(64 * KIB))
    seen = []
    with disk.nbd("base:allocation") as handle:
        handle.block_status(MIB, 3, lambda context, at, entries, error: seen.extend(entries),
                            nbd.CMD_FLAG_REQ_ONE)
    assert seen == [64 * KIB - 3, nbd.STATE_HOLE | nbd.STATE_ZERO]


@pytest.mark.parametrize("style", ["structured", "simple", "export-name"])
def test_a_lock_refuses_requests_but_keeps_the_connection(new_disk, style):
    disk = new_disk(8 * MIB, activate=True)
    disk.create_band(offset=MIB, length=MIB, label="a")
    handle = nbd.NBD()
    handle.set_request_structured_replies(style == "structured")
    if style == "export-name":
        handle.set_handshake_flags(0)
    handle.connect_uri(disk.info()["nbd_uri"])
    assert handle.get_structured_replies_negotiated() == (style == "structured")
    data = pattern(6 * MIB)
    handle.pwrite(data, 0)

    disk.post("/bands/a/lock").expect(200)
    for size in (2, 512 * KIB, 5 * MIB):
        for call, what in ((handle.pread, size), (handle.pwrite, bytes(size)), (handle.trim, size),
                           (handle.zero, size)):
            with pytest.raises(nbd.Error) as refusal:
                call(what, MIB - 1)
            assert refusal.value.errnum == errno.EPERM
    assert handle.pread(MIB, 0) == data[:MIB]

    disk.post("/bands/a/unlock").expect(200)
    assert handle.pread(6 * MIB, 0) == data
    handle.shutdown()


def test_the_largest_request_works(disk):
    data = pattern(MIB) * 32
    with disk.nbd() as handle:
        handle.pwrite(data, 1)
        assert handle.pread_structured(32 * MIB, 1, lambda *chunk: 0, nbd.CMD_FLAG_DF) == data


@pytest.mark.parametrize("action, number", [("eio", errno.EIO), ("enospc", errno.ENOSPC)])
def test_a_failed_flush_fails_every_later_one(daemon, action, number):
    disk = daemon.create_disk("d0")
    with disk.nbd() as first, disk.nbd() as second:
        daemon.faults.arm("volume.flush", action)
        first.pwrite(b"not yet durable", 0)
        for call in (lambda: first.pwrite(b"x", 0, nbd.CMD_FLAG_FUA), first.flush, second.flush,
                     lambda: second.trim(MIB, MIB, nbd.CMD_FLAG_FUA)):
            with pytest.raises(nbd.Error) as failure:
                call()
            assert failure.value.errnum == number
        assert second.pread(3, 4) == b"yet"
    assert "writes may have been lost" in daemon.log
