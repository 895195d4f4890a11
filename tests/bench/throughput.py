"""fio through NBD, against LUKS in nbdkit and qemu-nbd, and against nbdkit without encryption."""

import json
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Iterator

from support import MIB, Daemon, wait_until

from .harness import Plan, interleave, require, run, serving, sync_file
from .report import Row, at_least

PASSPHRASE = "benchmark"
LUKS_PEERS = ("nbdkit LUKS", "qemu-nbd LUKS")
PLAIN_PEER = "nbdkit file"


@dataclass(frozen=True)
class Workload:
    name: str
    mode: str
    block: str
    depth: int
    luks_goal: float
    plain_goal: float


FILL = Workload("sequential 1 MiB write", "write", "1M", 8, 5, 0.6)
WORKLOADS = [Workload("sequential 1 MiB read", "read", "1M", 8, 5, 0.6), FILL,
             Workload("random 4 KiB read", "randread", "4k", 32, 2, 1),
             Workload("random 4 KiB write", "randwrite", "4k", 32, 1.5, 1)]


@dataclass(frozen=True)
class Export:
    uri: str
    file: Path


def fio_mib_per_s(export: Export, workload: Workload, size_bytes: int, duration_ms: int) -> float:
    """A duration of 0 means one pass."""
    timing = ["--time_based", f"--runtime={duration_ms}ms"] if duration_ms else []
    output = run("fio", "--name=bench", "--ioengine=nbd", f"--uri={export.uri}",
                 f"--rw={workload.mode}", f"--bs={workload.block}", f"--iodepth={workload.depth}",
                 f"--size={size_bytes}", "--output-format=json", *timing)
    job = json.loads(output[output.index(b"{"):])["jobs"][0]
    require(job["error"] == 0, f"fio got error {job['error']} from {export.uri}")
    # Otherwise one contender's dirty pages would be written back in another's turn.
    sync_file(export.file)
    return float(job["read"]["bw_bytes"] + job["write"]["bw_bytes"]) / MIB


def bandd_export(daemon: Daemon, size_bytes: int, sector_bytes: int) -> Export:
    disk = daemon.create_disk(size=size_bytes, sector_size=sector_bytes, activate=True)
    disk.create_band(offset=0, length=size_bytes)
    return Export(disk.info()["nbd_uri"], Path(disk.info()["path"]))


def peer_exports(stack: ExitStack, directory: Path, size_bytes: int) -> dict[str, Export]:
    secret = ["--object", f"secret,id=key,data={PASSPHRASE}"]
    nbdkit = ["nbdkit", "--foreground", "--exit-with-parent", "--unix", "{socket}"]
    commands = {
        "nbdkit LUKS": [*nbdkit, "--filter=luks", "file", "{file}", f"passphrase={PASSPHRASE}"],
        "qemu-nbd LUKS": ["qemu-nbd", "--persistent", "--socket", "{socket}", *secret,
                          "--cache=writeback", "--image-opts",
                          "driver=luks,key-secret=key,file.filename={file}"],
        PLAIN_PEER: [*nbdkit, "file", "{file}"]}
    exports = {}
    for number, (name, command) in enumerate(commands.items()):
        file, socket = directory / f"{number}.img", directory / f"{number}.sock"
        options = ["-f", "luks", *secret, "-o", "key-secret=key,iter-time=10,cipher-alg=aes-256,"
                   "cipher-mode=xts,ivgen-alg=plain64"] if name in LUKS_PEERS else []
        run("qemu-img", "create", *options, file, size_bytes)
        stack.enter_context(serving(*(word.format(file=file, socket=socket) for word in command)))
        wait_until(socket.exists, f"{name} to listen")
        exports[name] = Export(f"nbd+unix:///?socket={socket}", file)
    return exports


def measure(plan: Plan) -> Iterator[Row]:
    size_bytes = plan.choose(256, 32) * MIB
    with plan.daemon() as daemon, ExitStack() as stack:
        exports = {"512": bandd_export(daemon, size_bytes, 512),
                   "4096": bandd_export(daemon, size_bytes, 4096),
                   **peer_exports(stack, plan.directory, size_bytes)}
        for export in exports.values():
            fio_mib_per_s(export, FILL, size_bytes, 0)
        for workload in WORKLOADS:
            speeds = interleave(plan.choose(5, 1), {
                name: partial(fio_mib_per_s, export, workload, size_bytes, plan.choose(800, 200))
                for name, export in exports.items()})
            faster = max(LUKS_PEERS, key=lambda name: speeds[name])
            for sector, peer, goal in (("512", faster, workload.luks_goal),
                                       ("4096", PLAIN_PEER, workload.plain_goal)):
                yield Row(f"NBD {workload.name}, {sector}-byte sectors", "MiB/s", speeds[sector],
                          peer, speeds[peer], at_least(goal))
