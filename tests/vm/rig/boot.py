"""Writes what one boot needs: the initial RAM disk and the job's scripts."""

import os
import shlex
import stat
import subprocess
from pathlib import Path

from .kernel import SYSTEM_PATH, Kernel, Unavailable, find_tool
from .spec import BUS_MODULES, CHECKOUT, Spec

ROOT_MODULES = ("netfs", "9pnet", "9pnet_virtio", "9p", "overlay")
NETWORK_MODULES = ("failover", "net_failover", "virtio_net")
FIRST_RELAY_PORT = 61000
BUSYBOX = "/run/rig/busybox"
# The guest mounts its own file systems here, which hides what the host has.
COVERED = (Path("/tmp"), Path("/run"), Path("/dev/shm"))


def _cpio_entry(name: str, mode: int, data: bytes = b"") -> bytes:
    """One member of a "newc" archive, the format that the kernel unpacks."""
    fields = (0, mode, 0, 0, 1, 0, len(data), 0, 0, 0, 0, len(name) + 1, 0)
    head = ("070701" + "".join(f"{field:08x}" for field in fields) + name + "\0").encode()
    return head + bytes(-len(head) % 4) + data + bytes(-len(data) % 4)


def _static_busybox() -> bytes:
    path = find_tool("busybox", "busybox-static")
    if subprocess.run(["ldd", path], capture_output=True).returncode == 0:
        raise Unavailable(f"{path} is dynamically linked: install the package busybox-static")
    return Path(path).read_bytes()


def initrd(kernel: Kernel, spec: Spec) -> bytes:
    program = stat.S_IFREG | 0o755
    paths = {Path(line.split(":")[0]).stem: line.split(":")[0]
             for line in (kernel.modules / "modules.dep").read_text().splitlines()}
    entries = [_cpio_entry(name, stat.S_IFDIR | 0o755) for name in ("bin", "modules")]
    entries.append(_cpio_entry("bin/busybox", program, _static_busybox()))
    entries.append(_cpio_entry("init", program, Path(__file__).with_name("init.sh").read_bytes()))
    for order, name in enumerate(ROOT_MODULES + (NETWORK_MODULES if spec.forwards else ())):
        module = (kernel.modules / paths[name]).read_bytes()
        entries.append(_cpio_entry(f"modules/{order:02}-{name}.ko", program, module))
    return b"".join(entries) + _cpio_entry("TRAILER!!!", 0)


def boot_script(kernel: Kernel, spec: Spec) -> str:
    """The calls that init.sh makes once the guest's root is mounted."""
    calls = [["show", str(kernel.modules), f"/lib/modules/{kernel.modules.name}"]]
    for path in sorted({path.resolve() for path in (CHECKOUT, spec.cwd, *spec.visible)}):
        if any(covered in path.parents for covered in COVERED):
            calls.append(["show", str(path), str(path)])
    if spec.writable is not None:
        calls.append(["share", "writable", str(spec.writable.resolve())])
    if spec.forwards:
        calls.append(["network"])
    calls.append(["boot_systemd" if spec.systemd else "boot_shell"])
    return "".join(shlex.join(call) + "\n" for call in calls)


def _environment(spec: Spec) -> list[str]:
    env = {"PATH": SYSTEM_PATH, "HOME": "/tmp", "LANG": "C.UTF-8", "PYTHONUNBUFFERED": "1"}
    if not spec.systemd:
        env["DM_DISABLE_UDEV"] = "1"
    env.update({name: value for name, value in os.environ.items()
                if name == "CI" or name.startswith("BANDD_")})
    env.update(spec.env)
    return [f"{name}={value}" for name, value in env.items()]


def main_script(spec: Spec) -> str:
    """Runs the command, leaves its output and status in the job directory, and powers off."""
    steps = [["cd", str(spec.cwd.resolve())]]
    if spec.disks and spec.load_disk_modules:
        modules = [module for disk in spec.disks for module in BUS_MODULES[disk.bus]]
        steps.append(["/sbin/modprobe", "-a", *dict.fromkeys(modules)])
    steps.append(["/usr/bin/env", "-i", *_environment(spec), *spec.command])
    job = " && ".join(shlex.join(step) for step in steps)
    # QEMU reaches only eth0, and servers listen on loopback.
    relays = "".join(f"{BUSYBOX} nc -ll -p {FIRST_RELAY_PORT + index} "
                     f"-e {BUSYBOX} nc 127.0.0.1 {forward.guest_port} &\n"
                     for index, forward in enumerate(spec.forwards))
    return (f"{relays}({job}) </dev/null >>/run/rig/job/output 2>&1\n"
            "echo $? >/run/rig/job/status\n"
            f"{BUSYBOX} poweroff -f\n")
