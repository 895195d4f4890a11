"""The suite on a virtual disk. tests/vm/test_opal_conformance.py runs it on an Opal drive."""

import pytest

from conformance.suite import BandSuite
from conformance.targets import SoftwareTarget


class TestSoftware(BandSuite):
    @pytest.fixture(scope="class", params=[512, 4096])
    def target(self, request, new_module_daemon):
        return SoftwareTarget(new_module_daemon(), request.param)
