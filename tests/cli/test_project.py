import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gpusketch as gs
from gpusketch.files import npy, parquet

X = np.random.default_rng(0).integers(-9, 9, (7, 20)) / 2
FRAME = pd.DataFrame(X).add_prefix("f")
INPUTS = {
    "x.npy": lambda name: np.save(name, X),
    "fortran.npy": lambda name: np.save(name, np.asfortranarray(X)),
    "x.npz": lambda name: np.savez_compressed(name, X),
    "sparse.npz": lambda name: sparse.save_npz(name, sparse.coo_array(X)),
    "x.parquet": FRAME.to_parquet,
    "indexed.parquet": FRAME.set_axis(list("abcdefg")).to_parquet,
    "lists.parquet": pd.DataFrame({"embedding": list(X)}).to_parquet,
    "x.csv": lambda name: FRAME.to_csv(name, index=False),
    "european.csv.gz": lambda name: FRAME.to_csv(name, index=False, sep=";", decimal=","),
    "bare.csv": lambda name: np.savetxt(name, X, delimiter=","),
}
OUTPUTS = {
    "y.npy": np.load,
    "y.npz": lambda name: np.load(name)["arr_0"],
    "y.parquet": pd.read_parquet,
    "y.csv": pd.read_csv,
}


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    for module in (npy, parquet):
        monkeypatch.setattr(module, "ROWS", 3)


@pytest.mark.parametrize("name", INPUTS)
def test_every_input(shell, name):
    INPUTS[name](name)
    assert shell.json(f"project {name} -k 4 --seed 2 -o y.npy")["rows"] == 7
    assert np.load("y.npy") == pytest.approx(X @ gs.SparseProjection(20, 4, seed=2).matrix().T)


@pytest.mark.parametrize("name", OUTPUTS)
def test_every_output(shell, name):
    np.savez("x.npz", labels=np.arange(7), X=X.astype("f4"))
    shell(f"project x.npz --array X -k 3 --kind gaussian -o {name}")
    result = np.asarray(OUTPUTS[name](name))
    assert result == pytest.approx(X @ gs.GaussianProjection(20, 3).matrix().T, abs=1e-4)
    assert result.dtype == np.float32 or name == "y.csv"


def test_failures_leave_the_output_alone(shell):
    Path("y.npy").write_text("old"), Path("empty.csv").touch()
    Path("t.csv").write_text("a,b,name\n1,2,x\n3,,y\n")
    (
        np.save("late.npy", np.vstack([X, X[0] * np.nan])),
        np.save("flat.npy", X[0]),
        np.savez("two.npz", X, X),
    )
    before = sorted(os.listdir())
    for arguments, message in [
        ("t.csv", "line 2 has 'x' in column 'name'"),
        ("t.csv -c a -c b", "line 3 has a missing or infinite value in column 'b'"),
        ("late.npy", "row 8 has a missing"),
        ("flat.npy", "not a matrix"),
        ("two.npz", "Pick one with --array"),
        ("empty.csv", "is empty"),
        ("t.csv --kind best", "--kind must be"),
    ]:
        assert message in shell.error(f"project {arguments} -k 2 -o y.npy")
    assert "must end in" in shell.error("project t.csv -k 2 -o y.txt")
    assert (Path("y.npy").read_text(), sorted(os.listdir())) == ("old", before)
