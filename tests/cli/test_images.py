"""DataSketches' images on the command line."""

import decimal
from pathlib import Path

import datasketches as ds
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.datasketches.conftest import their_hll, their_theta


@pytest.fixture(autouse=True)
def table(shell):
    Path("t.csv").write_text(
        "g,n,mixed\n" + "".join(f"{n % 2},{n},{n or 'x'}\n" for n in range(20))
    )


def test_hll_merges_with_theirs(shell):
    shell("build hll t.csv --key n --datasketches --lg-k 11 -o ours")
    Path("theirs").write_bytes(their_hll(range(10, 30)).serialize_updatable())
    shell("merge ours theirs -o both")
    assert round(ds.hll_sketch.deserialize(Path("both").read_bytes()).get_estimate()) == 30
    assert round(shell.json("query both")["estimate"]) == 30
    assert shell.json("info both")["parameters"] == {"lg_k": 11, "seed": 9001}


def test_theta_by_group(shell):
    shell("build theta t.csv --key n --by g --datasketches -o a.parquet")
    shell("merge a.parquet a.parquet -o b.parquet")
    expected = [their_theta(range(first, 20, 2)).serialize() for first in (0, 1)]
    assert pq.read_table("b.parquet").to_pydict() == {"g": [0, 1], "sketch": expected}
    assert shell.json("query b.parquet 1")["groups"][0]["estimate"] == 10


def test_kll(shell):
    shell("build kll t.csv --key n --datasketches --dtype float32 -o s")
    assert ds.kll_floats_sketch.deserialize(Path("s").read_bytes()).get_max_value() == 19
    assert "Pass --dtype" in shell.error("query s")
    assert shell.json("query s --dtype float32")["count"] == 20


def test_refusals(shell):
    assert "integers and text" in shell.error("build theta t.csv --key mixed -o s")
    assert "CountMin has no DataSketches image" in shell.error(
        "build countmin t.csv --key n --datasketches -o s"
    )
    shell("build theta t.csv --key mixed --text mixed --datasketches -o s")
    assert Path("s").read_bytes() == their_theta(["x", *map(str, range(1, 20))]).serialize()
    Path("s").write_bytes(Path("s").read_bytes()[:-1])
    assert "s: the DataSketches image cannot be read" in shell.error("info s")


def test_decimals_empty_days_and_large_thetas(shell):
    pq.write_table(pa.table({"d": [decimal.Decimal(1)]}), "d.parquet")
    assert "is a decimal" in shell.error("build theta d.parquet -o s")
    Path("e.csv").write_text("g,n\n")
    for name in "te":
        shell(f"build hll {name}.csv --key n --by g --datasketches -o {name}.parquet")
    shell("merge e.parquet t.parquet e.parquet -o both.parquet")
    assert pq.read_table("both.parquet") == pq.read_table("t.parquet")
    for name, count in (("small", 3), ("large", 9000)):
        Path(name).write_bytes(their_theta(range(count), 16).serialize())
    shell("merge small large -o both")
    assert shell.json("query both")["estimate"] == 9000
