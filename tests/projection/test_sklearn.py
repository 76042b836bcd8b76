import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn import random_projection as original
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.exceptions import DataDimensionalityWarning, NotFittedError
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from gpusketch import sklearn as ours

X = np.random.default_rng(0).normal(size=(30, 400))


@pytest.fixture(params=["GaussianRandomProjection", "SparseRandomProjection"])
def name(request):
    return request.param


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.DataDimensionalityWarning")
@parametrize_with_checks([ours.GaussianRandomProjection(2), ours.SparseRandomProjection(2)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_the_arguments_are_the_originals_and_device(name):
    mine, theirs = (inspect.signature(getattr(m, name)).parameters for m in (ours, original))
    described = [[(p.name, p.kind, p.default) for p in each.values()] for each in (mine, theirs)]
    assert described[0] == [*described[1], ("device", inspect.Parameter.KEYWORD_ONLY, "auto")]
    assert ours.johnson_lindenstrauss_min_dim([10**4, 10**6], eps=0.1).tolist() == [7894, 11841]


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i4"])
@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame, sp.csr_matrix, sp.csc_array])
def test_attributes_and_results_look_like_the_originals(name, wrap, dtype):
    data = wrap(X.astype("f4" if dtype == "f2" and "cs" in wrap.__name__ else dtype))
    options = {"eps": 0.5, "compute_inverse_components": True, "random_state": 0}
    mine, theirs = (getattr(module, name)(**options).fit(data) for module in (ours, original))

    def look(value):
        return (
            sp.issparse(value),
            np.shape(value),
            getattr(value, "dtype", None) if np.ndim(value) else None,
        )

    for attribute in [key for key in vars(theirs) if key.endswith("_") and key[0] != "_"]:
        assert look(getattr(mine, attribute)) == look(getattr(theirs, attribute)), attribute
    assert mine.n_components_ == theirs.n_components_
    result = mine.transform(data)
    assert look(result) == look(theirs.transform(data))
    dense = result.toarray() if sp.issparse(result) else result
    plain = data.toarray() if sp.issparse(data) else np.asarray(data)
    assert np.allclose(dense, plain.astype(float) @ mine.components_.T, atol=1e-4)
    assert np.allclose(mine.transform(mine.inverse_transform(result)), dense, atol=1e-3)


def test_pipeline_clone_and_pickle(name):
    images, labels = load_digits(return_X_y=True)
    model = make_pipeline(getattr(ours, name)(40, random_state=0), KNeighborsClassifier())
    model.fit(images[::2], labels[::2])
    assert model.score(images[1::2], labels[1::2]) > 0.9
    for twin in (pickle.loads(pickle.dumps(model)), clone(model).fit(images[::2], labels[::2])):
        assert np.array_equal(twin[0].transform(images), model[0].transform(images))
    assert len(pickle.dumps(model[0])) < 1500


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_set_output(name, library):
    estimator = getattr(ours, name)(2).set_output(transform=library)
    for frame in (estimator.fit_transform(X), estimator.transform(X)):
        assert list(frame.columns) == [f"{name.lower()}0", f"{name.lower()}1"]


def test_random_state(name):
    def matrix(random_state):
        return sp.csr_array(getattr(ours, name)(9, random_state=random_state).fit(X).components_)

    assert (matrix(np.random.RandomState(1)) != matrix(np.random.RandomState(1))).nnz == 0
    assert (matrix(1) != matrix(2)).nnz > 0
    assert (matrix(None) != matrix(None)).nnz > 0


def test_devices(name, gpu):
    estimator = getattr(ours, name)(9, random_state=0, device=gpu)
    result = estimator.fit_transform(gpu.upload(X)).get()
    assert np.allclose(estimator.set_params(device="numpy").transform(X), result)
    assert estimator.projection_.device == "numpy"


def test_the_default_density_loses_no_one_hot_row():
    rows = sp.eye(2000, 2**20, format="csr")
    estimator = ours.SparseRandomProjection(512, dense_output=True, random_state=0)
    assert np.allclose((estimator.fit_transform(rows) ** 2).sum(axis=1), 1)
    assert estimator.density_ == 8 / 512
    assert ours.SparseRandomProjection(100, density=0.25).fit(X).projection_.nonzeros == 25


def test_errors(name):
    kind = getattr(ours, name)
    with pytest.raises(NotFittedError):
        kind().transform(X)
    assert not hasattr(kind(), "components_")
    with pytest.raises(ValueError, match="n_features=400"):
        kind().fit(X)
    with pytest.warns(DataDimensionalityWarning):
        kind(401).fit(X)
    for options in ({"n_components": 0}, {"n_components": "many"}, {"eps": 2}):
        with pytest.raises(ValueError, match=next(iter(options))):
            kind(**options).fit(X)
    with pytest.raises(ValueError, match="density"):
        ours.SparseRandomProjection(2, density=1.5).fit(X)
