"""SIGKILL at random moments, under NBD writes and rekeys. BANDD_EXHAUSTIVE=1 makes it 1,000."""

import http.client
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor

import nbd

from support import KIB, MIB

KILLS = 1000 if os.environ.get("BANDD_EXHAUSTIVE") else 30
SEED = int(os.environ.get("BANDD_SEED", 1))
BLOCK, BLOCKS = 64 * KIB, 48


def contents(index, version):
    return (b"%07d:%07d\n" % (index, version)) * (BLOCK // 16) if version else bytes(BLOCK)


class Writer:
    """Knows, for each block, the newest flushed version and the newest one sent."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.flushed, self.sent = [0] * BLOCKS, [0] * BLOCKS

    def run(self, uri):
        handle = nbd.NBD()
        try:
            handle.connect_uri(uri)
            while True:
                index, fua = self.random.randrange(BLOCKS), self.random.random() < 0.2
                self.sent[index] += 1
                handle.pwrite(contents(index, self.sent[index]), index * BLOCK,
                              nbd.CMD_FLAG_FUA if fua else 0)
                if fua:
                    self.flushed[index] = self.sent[index]
                elif self.random.random() < 0.2:
                    handle.flush()
                    self.flushed = list(self.sent)
        except nbd.Error:
            assert not handle.aio_is_ready(), "a request failed while the daemon was alive"

    def check(self, disk):
        data = disk.read(0, BLOCKS * BLOCK)
        for index in range(BLOCKS):
            block = data[index * BLOCK:(index + 1) * BLOCK]
            allowed = {contents(index, version)[:4096]
                       for version in range(self.flushed[index], self.sent[index] + 1)}
            assert all(block[at:at + 4096] in allowed for at in range(0, BLOCK, 4096)), index
            # An unflushed write may be torn, so start the next round from a known block.
            if block != contents(index, self.sent[index]):
                disk.write(index * BLOCK, contents(index, self.sent[index]))
        self.flushed = list(self.sent)


def change_keys(disk, chance):
    """Band 2 holds no data of the writer's, so it may be locked as well."""
    requests = ["/bands/0/rekey", "/bands/1/rekey", "/bands/2/rekey", "/bands/2/lock",
                "/bands/2/unlock", "/rekey-admin"]
    done = 0
    try:
        while True:
            disk.post(chance.choice(requests)).expect(200)
            done += 1
    except (ConnectionError, http.client.HTTPException):
        return done


def test_no_key_and_no_flushed_write_is_lost(daemon):
    chance, writer, changes = random.Random(SEED), Writer(SEED), 0
    disk = daemon.create_disk(size=8 * MIB, activate=True)
    disk.create_band(offset=MIB + 8 * KIB, length=MIB)
    disk.create_band(offset=4 * MIB, length=MIB)
    disk.write(4 * MIB, contents(99, 1))
    uri = disk.info()["nbd_uri"]

    with ThreadPoolExecutor(2) as pool:
        for _ in range(KILLS):
            writing = pool.submit(writer.run, uri)
            changing = pool.submit(change_keys, disk, random.Random(chance.random()))
            time.sleep(chance.uniform(0.01, 0.15))
            daemon.kill()
            writing.result()
            changes += changing.result()
            daemon.start()
            writer.check(disk)
            disk.post("/bands/2/unlock").expect(200)
            assert disk.read(4 * MIB, BLOCK) == contents(99, 1)
            disk.post("/revert?dry_run=true").expect(200)
    print(f"{KILLS} kills, {sum(writer.sent)} writes, {changes} key changes")
    assert changes > 0 and sum(writer.sent) > KILLS
    assert daemon.api.get("/v1/audit/verify").expect(200)["intact"]
