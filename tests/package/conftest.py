"""Installs and packs the release build in temporary directories, never on this host."""

import os
import subprocess
from pathlib import Path

import pytest

from support import CHECKOUT

RELEASE = CHECKOUT / "build"


@pytest.fixture(scope="session")
def run():
    def checked(*command, **options):
        done = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                              **options)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    return checked


@pytest.fixture(scope="session")
def install(run):
    assert (RELEASE / "bandd").exists(), "run ./dev build first"
    return lambda prefix: run("cmake", "--install", RELEASE, "--prefix", prefix)


@pytest.fixture(scope="module")
def prefix(install, tmp_path_factory):
    directory = tmp_path_factory.mktemp("prefix")
    install(directory)
    return directory


@pytest.fixture(scope="module")
def package(run, tmp_path_factory):
    output = run(CHECKOUT / "etc/debian/build.sh", RELEASE, tmp_path_factory.mktemp("package"),
                 env={**os.environ, "DEBFULLNAME": "Storage team", "DEBEMAIL": "it@example.org"})
    return Path(output.splitlines()[0])
