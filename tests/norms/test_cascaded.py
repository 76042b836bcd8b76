import numpy as np
import pytest

import gpusketch as gs
from tests.helpers import FALSE_ALARM

MATRIX = np.random.default_rng(0).integers(-9, 9, (12, 30))
ROWS, COLUMNS = np.indices(MATRIX.shape)


def cascaded(matrix, p, q):
    return ((np.abs(matrix) ** float(q)).sum(axis=1) ** (p / q)).sum() ** (1 / p)


@pytest.mark.parametrize(("p", "q"), [(1, 2), (3, 0.5), (0.5, 4), (0.02, 100)])
def test_a_small_matrix_is_kept_whole(device, p, q):
    with pytest.warns(UserWarning, match="larger than the exact vector"):
        sketch = gs.CascadedNorm.from_error(0.1, p=p, q=q, shape=MATRIX.shape, device=device)
    assert sketch.norm() == 0
    sketch.update(ROWS, COLUMNS, MATRIX)
    assert (sketch.outer, sketch.inner) == ("exact", "exact")
    assert sketch.norm() == pytest.approx(cascaded(MATRIX, p, q))
    assert sketch.moment() == pytest.approx(cascaded(MATRIX, p, q) ** p)


@pytest.mark.parametrize("outer", ["exact", (40, 3, 12)])
@pytest.mark.parametrize(("q", "inner"), [(1.5, "exact"), (0.7, (9, 1)), (3, (3, 5))])
def test_every_device_agrees(short_chunks, outer, q, inner):
    options = {"p": 0.6, "q": q, "shape": (12, 30), "outer": outer, "inner": inner}
    ours, plain = (gs.CascadedNorm(**options, device=each) for each in (short_chunks, "numpy"))
    rows = np.ma.array(np.where(ROWS == 3, 10**9, ROWS), mask=ROWS == 3)
    columns = np.ma.array(np.where(COLUMNS == 4, -1, COLUMNS), mask=COLUMNS == 4)
    present = (ROWS != 3) & (COLUMNS != 4)
    ours.update(rows, columns, np.where(present, MATRIX, np.nan))
    ours.update(rows, COLUMNS, -2)
    plain.update(ROWS, COLUMNS, MATRIX * present - 2 * (ROWS != 3))
    assert ours.table == pytest.approx(plain.table, rel=1e-9, abs=1e-6)
    assert ours.norm() == pytest.approx(plain.norm())
    assert gs.from_bytes(ours.to_bytes(), device=short_chunks) == ours


@pytest.mark.parametrize("p", [0.3, 1, 4])
@pytest.mark.parametrize("q", [0.3, 1, 2, 4])
def test_any_pair_of_exponents(p, q):
    """The 12 rows are all read, so the inner sketch's own bound applies, to each."""
    options = {"p": q, "universe": 30, "delta": FALSE_ALARM / 12}
    if q <= 2:
        inner = gs.StableSketch.from_error(0.25, **options).rows, 1
    else:
        sized = gs.MaxStableSketch.from_error(0.25, **options)
        inner = sized.depth, sized.width
    outer = (200, 5, 12) if q <= 2 else "exact"
    sketch = gs.CascadedNorm(p, q, MATRIX.shape, outer=outer, inner=inner, device="cpu")
    sketch.update(ROWS, COLUMNS, MATRIX)
    assert (sketch.norm() / cascaded(MATRIX, p, q)) ** q == pytest.approx(1, rel=0.25)


def test_rows_and_columns_may_be_strings():
    sketch = gs.CascadedNorm(1, 2, (2**64, 2**64), outer=(256, 7, 4), inner=(501, 1), device="cpu")
    sketch.update(["ann", "ann", "bo"], ["x", "y", "x"], [3, 4, -12])
    eps = gs.StableSketch(2, 501)._relative_error(FALSE_ALARM)
    assert sketch.norm() ** 2 == pytest.approx(17**2, rel=eps)


def test_refusals_change_nothing(short_chunks):
    sketch = gs.CascadedNorm(1, 2, (5, 7), outer=(8, 3, 2), inner="exact", device=short_chunks)
    for arguments, message in [
        (([0] * 150 + [5], [0] * 151), "row at position 150 is 5, out of range"),
        (([0] * 151, [0] * 150 + [7]), "column at position 150 is 7, out of range"),
        (([0, 1], [0]), "same length"),
        (([0, 1], [0, 1], [1, np.nan]), "position 1 is NaN"),
    ]:
        with pytest.raises(ValueError, match=message):
            sketch.update(*arguments)
    assert not sketch.table.any()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        *(({name: x}, ValueError, f"{name} must be") for name in "pq" for x in (0, -1, np.inf)),
        ({"shape": 5}, TypeError, "shape must be a tuple of 2"),
        ({"shape": (5, 0)}, ValueError, "shape must be"),
        ({"outer": "exact"}, TypeError, "inner must be a tuple"),
        ({"outer": "exact", "inner": (3, 2)}, ValueError, "slots must be"),
        ({"p": 0.01, "outer": (8, 3, 2), "inner": "exact"}, ValueError, "must be 'exact'"),
        ({"outer": "exact", "inner": "exact", "shape": (2**40, 2)}, ValueError, "bytes"),
    ],
)
def test_bad_parameters(options, error, message):
    with pytest.raises(error, match=message):
        gs.CascadedNorm(**{"p": 1, "q": 2, "shape": (5, 7), **options})
