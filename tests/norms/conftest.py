import warnings

import pytest


@pytest.fixture(autouse=True)
def small_universes_are_no_news():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*larger than the exact vector")
        yield
