import os
import pickle
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import gpusketch as gs
import gpusketch.dask

KEYS = np.random.default_rng(0).zipf(1.3, 20_000)
WEIGHTS = np.arange(KEYS.size) % 7 - 3


def single(template, *batch):
    sketch = template.copy()
    sketch.update(*batch)
    return sketch.to_bytes()


def distributed(template, *arguments, **options):
    return gs.dask.sketch(template, *arguments, **{"device": "numpy", **options}).to_bytes()


@pytest.mark.slow
def test_on_a_cluster_of_processes_that_loses_a_worker(tmp_path):
    marker, template = tmp_path / "killed", gs.CountSketch(512, 5, seed=3)

    def fragile(block, block_id=None):
        """Kills its worker late on, once, so that finished sketches are lost with it."""
        if block_id == (6,) and not marker.exists():
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)
        return block

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        keys, weights = da.from_array(KEYS, 1000), da.from_array(WEIGHTS, 3000)
        assert distributed(template, keys, weights, device="auto") == single(
            template, KEYS, WEIGHTS
        )
        X = da.from_array(KEYS.reshape(100, 200), (30, 70))
        projection = gs.SparseProjection(200, 9)
        found = gs.dask.transform(projection, X, device="numpy").compute()
        assert found == pytest.approx(projection.transform(X.compute()))

        keys = keys.map_blocks(fragile, meta=KEYS[:0])
        assert distributed(template, keys, weights, split_every=2) == single(
            template, KEYS, WEIGHTS
        )
        assert int(marker.read_text()) != os.getpid()


def test_series_pairs_and_other_kinds(tmp_path):
    frame = pd.DataFrame({"name": KEYS.astype(str), "u": KEYS % 9, "v": WEIGHTS + 3, "w": WEIGHTS})
    frame.loc[::5, "name"] = None
    dd.from_pandas(frame, npartitions=11).to_parquet(tmp_path)
    lazy, table, graph = dd.read_parquet(tmp_path), gs.CountMin(64, 3), gs.GraphSketch(9)
    assert distributed(table, lazy.name, lazy.w) == single(table, frame.name, frame.w)
    assert distributed(table, lazy.name[lazy.w > 9], 2) == table.to_bytes()
    assert distributed(graph, (lazy.u, lazy.v), -2) == single(graph, frame.u, frame.v, -2)
    grid = da.from_array(KEYS.reshape(100, 200), (30, 70))
    assert distributed(gs.KMV(50), grid[grid > 1]) == single(gs.KMV(50), KEYS[KEYS > 1])
    assert gs.dask.sketch(gs.TopK(1), lazy.name, device="numpy").top()[0].key == "1"


def test_the_template_gives_only_its_parameters_and_device(gpu):
    template = gs.CountMin(64, 3, device=gpu)
    template.update(5, 100)
    result = gs.dask.sketch(template, da.ones(10, chunks=3), device="numpy")
    assert (result.total, result.device, template.total) == (10, gpu.name, 100)


def test_a_transform_is_lazy_and_ships_only_the_seed():
    projection = gs.GaussianProjection(2000, 100, seed=4, device="numpy")
    expected = projection.transform(np.ones((1, 2000), "f4"))  # which caches its matrix
    with dask.config.set(scheduler=pytest.fail):
        lazy = gs.dask.transform(projection, da.ones((10**6, 2000), chunks=(10**3, -1), dtype="f4"))
    assert (lazy.shape, lazy.dtype) == ((10**6, 100), np.float32)
    assert len(pickle.dumps(lazy.dask.layers[lazy.name])) < 10_000 < projection.nbytes
    assert lazy[5:6].compute() == pytest.approx(expected, abs=1e-3)
    frame = dd.from_pandas(pd.DataFrame(np.ones((4, 2000))), npartitions=2)
    assert gs.dask.transform(projection, frame).compute()[3] == pytest.approx(expected[0], abs=1e-3)


def test_refusals():
    keys, table = da.arange(10, chunks=4), gs.CountMin(8, 1)
    for call, arguments, error, message in [
        (gs.dask.sketch, (table, KEYS), TypeError, "Dask arrays"),
        (gs.dask.sketch, (table, keys, np.ones(10)), TypeError, "Dask arrays"),
        (gs.dask.sketch, (table, keys, keys[1:]), ValueError, "differ in shape"),
        (gs.dask.sketch, (table, keys, keys / 2), ValueError, "dtype="),
        (gs.dask.sketch, (gs.KWiseHash(2), keys), TypeError, "must be a sketch"),
        (gs.dask.transform, (gs.SparseProjection(9, 2), da.ones((3, 8))), ValueError, "9 features"),
    ]:
        with pytest.raises(error, match=message):
            call(*arguments)


def test_series_are_paired_only_if_index_and_position_agree():
    table, keys, weights = gs.CountMin(64, 3), pd.Series([1, 2, 3, 4]), pd.Series([10, 20, 30, 40])
    lazy_keys = dd.from_pandas(keys, npartitions=2)
    for parts in (1, 2, 3):
        lazy = dd.from_pandas(weights, npartitions=parts)
        assert distributed(table, lazy_keys, lazy) == single(table, keys, weights)
        backward = dd.from_pandas(weights.set_axis([3, 2, 1, 0]), npartitions=parts, sort=False)
        for other in (backward, lazy.map_partitions(lambda part: part[::-1])):
            with pytest.raises(ValueError, match="different indexes"):
                distributed(table, lazy_keys, other)
    frame = dd.from_pandas(pd.DataFrame({"k": keys, "w": weights}), npartitions=2)
    assert distributed(table, frame.k[frame.k > 1], frame.w) == single(table, keys[1:], weights[1:])
    pairs = gs.composite(frame.k, "all", frame.w)
    assert distributed(table, pairs, frame.k) == single(
        table, gs.composite(keys, "all", weights), keys
    )


def test_a_transform_of_unknown_rows_and_chunked_columns():
    X, projection = KEYS.reshape(100, 200), gs.SparseProjection(200, 9)
    lazy = da.from_array(X, (30, 70))
    found = gs.dask.transform(projection, lazy[lazy[:, 0] > 1]).compute()
    assert found == pytest.approx(projection.transform(X[X[:, 0] > 1]))
