"""Fixtures that run the daemon. This file also makes `support` importable from every folder."""

from contextlib import ExitStack, contextmanager

import pytest

from support import Daemon


@contextmanager
def daemon_factory():
    with ExitStack() as stack:
        def make(config=None, *, start=True, **options):
            daemon = stack.enter_context(Daemon(config, **options))
            return daemon.start() if start else daemon

        yield make


@pytest.fixture
def new_daemon():
    """new_daemon(config, start=True, **options of Daemon); each is closed when the test ends."""
    with daemon_factory() as make:
        yield make


@pytest.fixture(scope="module")
def new_module_daemon():
    """The same, for fixtures of module scope."""
    with daemon_factory() as make:
        yield make


@pytest.fixture
def daemon(new_daemon):
    """A running daemon of the test's own, which it may stop, kill and restart."""
    return new_daemon()


@pytest.fixture(scope="session")
def _session_daemon():
    with Daemon() as daemon:
        yield daemon


@pytest.fixture
def shared_daemon(_session_daemon):
    """A daemon that other tests use too: do not stop it, or assume that it has no other disks."""
    if not _session_daemon.process:
        _session_daemon.start()
    log_start = len(_session_daemon.log)
    yield _session_daemon
    print(_session_daemon.log[log_start:][-4000:], end="")
    _session_daemon.check()
