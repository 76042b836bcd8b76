import hashlib
import json
import os
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
import safetensors
import safetensors.numpy

import gpusketch as gs
from tests import reference
from tests.helpers import run_python

STORED = Path(__file__).parent / "format1"
"""Files that format version 1 wrote. They must open for ever: never write them again."""
KEYS = [*reference.EDGE_KEYS, -7, 0.5, "", "abba", "naïve ✓" * 9]
WEIGHTS = list(range(1, len(KEYS) + 1))


@pytest.mark.parametrize(
    ("name", "empty"),
    [
        ("count_min", lambda: gs.CountMin(16, 3, seed=1)),
        ("count_min_median", lambda: gs.CountMin(10, 6, estimator="median", dtype="f4", seed=2)),
        ("count_sketch", lambda: gs.CountSketch(10, 7, seed=3)),
        ("count_sketch_float", lambda: gs.CountSketch(16, 3, dtype="f8", seed=2**64 - 1)),
    ],
)
def test_stored_tables(device, name, empty):
    loaded, rebuilt = gs.load(STORED / f"{name}.safetensors", device=device), empty().to(device)
    rebuilt.update(KEYS, WEIGHTS)
    assert loaded == rebuilt
    shape = isinstance(loaded, gs.CountSketch), loaded.width, loaded.depth, loaded.seed
    assert loaded.table.tolist() == reference.table(*shape, KEYS, WEIGHTS)


def test_stored_hyperloglog(device):
    loaded = gs.load(STORED / "hyperloglog.safetensors", device=device)
    assert loaded.registers.tolist() == reference.registers(6, 4, KEYS)
    loaded.update(KEYS)
    assert loaded.to_bytes() == (STORED / "hyperloglog.safetensors").read_bytes()


def test_stored_hash(device):
    loaded = gs.load(STORED / "kwise_hash.safetensors", device=device)
    assert loaded(KEYS).tolist() == [reference.kwise(5, 6, key) for key in KEYS]


@pytest.mark.parametrize("kind", ["Gaussian", "Rademacher", "Sparse"])
def test_stored_projections(device, kind):
    loaded = gs.load(STORED / f"{kind.lower()}_projection.safetensors", device=device)
    assert loaded == getattr(gs, f"{kind}Projection")(20, 70, seed=7)
    assert np.array_equal(loaded.matrix(), np.load(STORED / "projection_matrices.npz")[kind])


def test_other_tools_can_read_it(tmp_path):
    sketch = gs.CountMin(4, 2)
    sketch.update([1, 2, 3])
    sketch.save(tmp_path / "s")
    with safetensors.safe_open(tmp_path / "s", "numpy") as file:
        assert np.array_equal(file.get_tensor("table"), sketch.table)
        assert json.loads(file.metadata()["gpusketch"])["parameters"]["width"] == 4


def test_pickles_name_only_the_public_api():
    texts = [a for _, a, _ in pickletools.genops(pickle.dumps(gs.KWiseHash(2))) if type(a) is str]
    assert texts == ["gpusketch", "from_bytes"]


def test_bytes_do_not_depend_on_the_process():
    code = """
        import gpusketch as gs
        s = gs.CountSketch(8, 2, device="numpy")
        s.update(["a", 1, "b", 2.5])
        print(s.to_bytes())
    """
    assert run_python(code, PYTHONHASHSEED="1") == run_python(code, PYTHONHASHSEED="2")


def test_negative_zero_is_saved_as_zero():
    sketch = gs.CountMin(4, 1, dtype=np.float32)
    sketch.update(np.ones(5000, int), -1e-60)
    assert sketch.to_bytes() == gs.CountMin(4, 1, dtype=np.float32).to_bytes()


def test_every_cut_and_every_altered_byte_is_refused():
    data = gs.CountMin(4, 2).to_bytes()
    for place in range(len(data)):
        with pytest.raises(ValueError, match="cut short"):
            gs.from_bytes(data[:place])
        for flip in (1, 0x29, 0x80):
            altered = data[:place] + bytes([data[place] ^ flip]) + data[place + 1 :]
            with pytest.raises(ValueError, match=r"altered|cut short|newer"):
                gs.from_bytes(altered)
    with pytest.raises(ValueError, match="altered"):
        gs.from_bytes(data + b"\0")


def forged(arrays, **changes):
    """A file with a valid checksum."""
    entry = {"format": 1, "kind": "CountMin", "sha256": "0" * 64, **changes}
    entry["parameters"] = changes.get("parameters", PARAMETERS)
    blank = safetensors.numpy.save(arrays, {"gpusketch": json.dumps(entry)})
    return blank.replace(b"0" * 64, hashlib.sha256(blank).hexdigest().encode())


PARAMETERS = {"width": 4, "depth": 2, "dtype": "int64", "seed": 0, "estimator": "min"}
TABLE = {"table": np.zeros((2, 4), np.int64)}


def test_forgeries_are_valid_until_changed():
    assert gs.from_bytes(forged(TABLE)) == gs.CountMin(4, 2)


@pytest.mark.parametrize(
    "change",
    [
        {"width": 5},
        {"width": 2**31},
        {"width": 4.0},
        {"depth": None},
        {"dtype": "float64"},
        {"dtype": ["x"]},
        {"seed": -1},
        {"estimator": "max"},
        {"device": "cuda"},
    ],
)
def test_parameters_must_fit_the_arrays(change):
    with pytest.raises(ValueError, match="do not fit"):
        gs.from_bytes(forged(TABLE, parameters={**PARAMETERS, **change}))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (forged(TABLE, format=2), "version 2, which is newer"),
        (forged(TABLE, format="1"), "format version is '1'"),
        (forged(TABLE, kind="Future"), "'Future', which only a newer"),
        (forged(TABLE, parameters=[]), "lacks"),
        (forged({}), "do not fit"),
        (forged({"table": np.full((2, 4), -(2**63))}), "out of range"),
        (
            forged(
                {"table": np.full((2, 4), np.nan)}, parameters={**PARAMETERS, "dtype": "float64"}
            ),
            "out of range",
        ),
        (
            forged(
                {"registers": np.full(16, 62, np.uint8)},
                kind="HyperLogLog",
                parameters={"precision": 4, "seed": 0},
            ),
            "out of range",
        ),
        (safetensors.numpy.save(TABLE), "not a saved gpusketch"),
        (pickle.dumps(TABLE), "not a saved gpusketch"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_say_why(data, message):
    with pytest.raises(ValueError, match=message):
        gs.from_bytes(data)


def test_errors_name_the_file(tmp_path):
    (tmp_path / "notes.txt").write_text("not a sketch at all")
    with pytest.raises(ValueError, match=r"notes\.txt"):
        gs.load(tmp_path / "notes.txt")
    with pytest.raises(FileNotFoundError, match="wanted"):
        gs.HyperLogLog().save(tmp_path / "absent" / "wanted")
    with pytest.raises(TypeError, match="use load"):
        gs.from_bytes("notes.txt")
    with pytest.raises(ValueError, match="use from_bytes"):
        gs.load(gs.HyperLogLog().to_bytes())


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    gs.HyperLogLog(4).save(tmp_path / "s")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        gs.HyperLogLog(5).save(tmp_path / "s")
    assert os.listdir(tmp_path) == ["s"]
    assert gs.load(tmp_path / "s").precision == 4


def test_saving_keeps_links_and_permissions(tmp_path):
    (tmp_path / "real").touch(0o600)
    (tmp_path / "link").symlink_to("real")
    gs.HyperLogLog(4).save(tmp_path / "link")
    assert gs.load(tmp_path / "real").precision == 4
    assert (tmp_path / "real").stat().st_mode & 0o777 == 0o600
