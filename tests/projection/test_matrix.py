"""The matrix is a pure function of seed, row and column."""

import pickle

import numpy as np
import pytest
from scipy import stats

import gpusketch as gs
from tests import reference
from tests.helpers import FALSE_ALARM, SIGMAS


@pytest.mark.parametrize("k", [1, 9, 64, 131, 1025])
def test_it_equals_its_definition_bit_for_bit_on_every_backend(kind, device, k):
    projection = kind(6, k, seed=3, device=device)
    nonzeros = getattr(projection, "nonzeros", k)
    expected = np.transpose([reference.column(kind.__name__, k, nonzeros, 3, j) for j in range(6)])
    assert np.allclose(projection.matrix(), expected, rtol=0, atol=2e-6 / np.sqrt(k))
    for dtype in (np.float32, np.float64):
        matrix = projection.matrix(dtype=dtype)
        assert matrix.dtype == dtype
        assert np.array_equal(matrix, projection.to("numpy").matrix(dtype=dtype))
        assert np.array_equal(projection.transform(np.eye(6, dtype=dtype)), matrix.T)


def test_splitmix_gives_its_published_outputs():
    assert [reference.splitmix(0, i) for i in range(2)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


def test_more_features_only_add_columns(kind):
    assert np.array_equal(kind(5, 16).matrix(), kind(50, 16).matrix()[:, :5])
    assert not np.array_equal(kind(5, 16).matrix(), kind(5, 16, seed=1).matrix())


def test_gaussian_entries_are_independent_normals():
    z = gs.GaussianProjection(2000, 1000, device="cpu").matrix() * np.sqrt(1000)
    assert np.array_equal(z, gs.GaussianProjection(2000, 1000, device="numpy").matrix() * 1000**0.5)
    assert stats.kstest(z.ravel(), "norm").pvalue > FALSE_ALARM
    beyond = stats.binomtest(int((np.abs(z) > 4).sum()), z.size, 2 * stats.norm.sf(4))
    assert beyond.pvalue > FALSE_ALARM
    for a, b in ((z[::2], z[1::2]), (z[:-2], z[2:]), (z[:, :-1], z[:, 1:])):
        for power in (1, 2):
            correlation = np.corrcoef(a.ravel() ** power, b.ravel() ** power)[0, 1]
            assert abs(correlation) < SIGMAS / np.sqrt(a.size)


@pytest.mark.parametrize(("k", "nonzeros"), [(64, 8), (70, 8), (10, 1), (9, 9), (20, 3)])
def test_each_feature_has_one_uniform_entry_in_each_block(device, k, nonzeros):
    projection = gs.SparseProjection(3000, k, nonzeros, device=device)
    matrix = projection.matrix()
    assert np.array_equal(projection.matrix(sparse=True).toarray(), matrix)
    for block in np.array_split(matrix, nonzeros):
        assert np.array_equal(np.abs(block).sum(axis=0), np.full(3000, 1 / np.sqrt(nonzeros)))
        cells = [(block > 0).sum(axis=1), (block < 0).sum(axis=1)]
        assert stats.chisquare(np.ravel(cells)).pvalue > FALSE_ALARM


def test_it_saves_in_a_few_hundred_bytes(kind, device):
    projection = kind(300, 16, seed=9, device=device)
    expected = projection.transform(np.ones(300))
    assert len(projection.to_bytes()) < 400
    for twin in (gs.from_bytes(projection.to_bytes()), pickle.loads(pickle.dumps(projection))):
        assert twin == projection != kind(300, 17, seed=9)
        assert np.allclose(twin.transform(np.ones(300)), expected)
    assert eval(repr(projection.to("numpy")), {kind.__name__: kind}) == projection


def test_bad_sizes(kind):
    for sizes, name in (((0, 4), "n_features"), ((4, -1), "n_components"), ((4, 2**40), "n_comp")):
        with pytest.raises(ValueError, match=name):
            kind(*sizes)
    with pytest.raises(MemoryError, match=f"{2**63:,} bytes"):
        kind(2**40, 2**20).matrix()
    with pytest.raises(ValueError, match="nonzeros must be between 1 and 4"):
        gs.SparseProjection(9, 4, nonzeros=5)
    assert (gs.SparseProjection(9, 4).nonzeros, gs.SparseProjection(9, 40).nonzeros) == (4, 8)
