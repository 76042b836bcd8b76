import numpy as np
import pytest
from scipy import stats

import gpusketch as gs
from gpusketch.core import sizing
from tests.emulator import emulated_cuda


@pytest.mark.parametrize("delta", [0.9, 0.3, 0.01, 1e-12, 1e-200])
@pytest.mark.parametrize("depth", [1, 2, 5, 6, 101, 4096])
def test_row_failure_inverts_the_binomial_tail(depth, delta):
    for reduction, wrong_rows in (("min", depth), ("median", (depth + 1) // 2)):
        tail = stats.binom.sf(wrong_rows - 1, depth, sizing.row_failure(reduction, depth, delta))
        assert tail == pytest.approx(delta, rel=1e-6, abs=0)


@pytest.mark.parametrize("width", [1, 2, 3, 64, 100, 1025, 3 * 2**18 + 1])
def test_collision_probability_is_exact(width):
    firsts = -(-np.arange(width + 1) * 2**32 // width)  # the least hash of each bucket
    shares = np.diff(firsts) / 2**32
    assert sizing.collision_probability(width) == pytest.approx((shares**2).sum(), rel=1e-12)


@pytest.mark.parametrize("delta", [0.3, 0.01, 1e-6])
@pytest.mark.parametrize("eps", [0.3, 0.02])
def test_from_error_is_enough_and_no_other_depth_is_smaller(eps, delta):
    for sketch, cost, median in (
        (gs.CountMin.from_error(eps, delta), 1 / eps, False),
        (gs.CountMin.from_error(eps, delta, estimator="median"), 1 / eps, True),
        (gs.CountSketch.from_error(eps, delta), 2 / eps**2, True),
    ):
        depths = np.arange(1, 60)
        wrong_rows = (depths + 1) // 2 if median else depths
        allowed = stats.beta.ppf(delta, wrong_rows, depths - wrong_rows + 1)
        assert cost * sizing.collision_probability(sketch.width) <= allowed[sketch.depth - 1]
        assert sketch.depth * (sketch.width - 2) <= 1.001 * (depths * cost / allowed).min()


@pytest.mark.parametrize("kind", [gs.CountMin, gs.CountSketch])
@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"width": 2**60}, ValueError, f"width {2**60} and depth 5 needs {40 * 2**60:,} bytes"),
        ({"width": 2**31, "depth": 4096}, MemoryError, f"needs {2**46:,} bytes"),
        ({"width": 0}, ValueError, "width must be at least 1, got 0"),
        ({"depth": -1}, ValueError, "depth must be between 1 and 4096, got -1"),
        ({"width": 8.5}, TypeError, "width must be an integer"),
        ({"dtype": np.int32}, ValueError, "dtype must be"),
        ({"dtype": None}, ValueError, "dtype must be"),
    ],
)
def test_absurd_arguments(kind, arguments, error, message):
    with pytest.raises(error, match=message):
        kind(**{"width": 8, "depth": 5, **arguments})


def test_a_table_too_large_for_the_gpu():
    with pytest.raises(MemoryError, match="8,388,608 bytes, and device 'cuda:0' has 4,194,304"):
        gs.CountMin(2**20, 1, device=emulated_cuda(memory=2**22))
