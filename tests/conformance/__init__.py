"""One suite of band tests, and the disks that it runs on. See docs/opal.md."""

import pytest

pytest.register_assert_rewrite("conformance.suite")
