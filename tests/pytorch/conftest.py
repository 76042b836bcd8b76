"""These tests are all slow ones, since only `make test-slow` installs PyTorch."""

import importlib.util

from tests.projection.conftest import kind

__all__ = ["kind"]


def pytest_ignore_collect(collection_path, config):
    """A run of the slow tests alone may not pass for lack of PyTorch."""
    wanted = config.getoption("markexpr")
    if wanted == "not slow" or (wanted != "slow" and not importlib.util.find_spec("torch")):
        return True
    return None
