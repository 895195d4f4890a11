"""The process that is one drive."""
import json
import os
import signal
import socket
import sys
import threading
from contextlib import suppress

from .client import control_socket_path
from .config import Config
from .control import Control
from .drive import Drive
from .errors import SimulatorError
from .tper import Tper
from .transport import ADDRESS, Target, accept_forever


def _listen_for_control(directory: str) -> socket.socket:
    listener = socket.socket(socket.AF_UNIX)
    with control_socket_path(directory) as path:
        with suppress(FileNotFoundError):
            os.unlink(path)  # a predecessor's: the directory's lock is ours
        listener.bind(path)
    listener.listen()
    return listener


def _stop_at_end_of_input(stopped: threading.Event) -> None:
    while os.read(sys.stdin.fileno(), 4096):
        pass
    stopped.set()


def serve(directory: str, config: Config, watch_stdin: bool) -> None:
    """Print one JSON line once the drive listens, and return when it is told to stop."""
    config.check()
    os.umask(0o077)  # the files and the control socket give away every PIN
    try:
        listener = socket.create_server((ADDRESS, config.port))
    except OSError as error:
        raise SimulatorError(f"cannot listen on {ADDRESS} port {config.port}: {error.strerror}; "
                             "bring loopback up or choose another port (0 picks one)") from error
    # Threads inherit the mask, so only sigwait below receives these signals.
    signals = {signal.SIGTERM, signal.SIGINT}
    signal.pthread_sigmask(signal.SIG_BLOCK, signals)
    tper = Tper(Drive(directory, config))
    target = Target(tper, listener)
    control = Control(tper, target)
    accept_forever(_listen_for_control(directory), control.serve)

    def stop_on_signal() -> None:
        signal.sigwait(signals)
        control.stopped.set()

    threading.Thread(target=stop_on_signal, daemon=True).start()
    if watch_stdin:
        threading.Thread(target=_stop_at_end_of_input, args=(control.stopped,), daemon=True).start()
    print(json.dumps({"address": ADDRESS, "port": target.port, "nqn": config.subsystem_nqn}),
          flush=True)
    control.stopped.wait()
    target.lock.acquire(timeout=5)  # let the current command finish, and start no other
