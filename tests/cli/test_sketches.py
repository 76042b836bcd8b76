"""build, merge, query and info."""

import datetime
import decimal
import json
import os
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gpusketch as gs
from gpusketch.cli.build import _KINDS

U, V, W = [1, 2, 1, 5], [2, 3, 2, 6], [3, 1, 2, 4]
NEEDS = {
    "CascadedNorm": "--key v -p 1 --set q=2 --set shape=9,9",
    "GraphSketch": "--key v --set n-vertices=9",
    "Morris": "--set n_counters=9",
    "MRL": "--set max_items=99",
    "SparseRecovery": "-k 3",
    "StableSketch": "-p 1",
    **dict.fromkeys(("DyadicCountMin", "QDigest"), "--universe 9"),
    **dict.fromkeys(("LpSampler", "PrecisionSketch"), "-p 1 --universe 9"),
    "MaxStableSketch": "-p 3 --universe 9",
}


@pytest.fixture(autouse=True)
def table(shell):
    rows = (f"{u},{v},{w},k{u},{w / 2}" for u, v, w in zip(U, V, W, strict=True))
    Path("t.csv").write_text("\n".join(["u,v,w,name,half", *rows]))


@pytest.mark.parametrize("kind", _KINDS)
def test_every_kind(shell, kind):
    assert (
        shell.json(f"build {kind.lower()} t.csv --key U {NEEDS.get(kind, '')} --seed 3 -o s")[
            "rows"
        ]
        == 4
    )
    built = gs.load("s")
    expected = built.copy()
    expected.clear()
    expected.update(*[U, V][: 2 if "--key" in NEEDS.get(kind, "") else 1])
    assert (built, type(built).__name__, built.seed) == (expected, kind, 3)
    shell("merge s s -o twice")
    assert gs.load("twice") == built + built
    assert shell.json("info s")["parameters"]["seed"] == 3
    assert len(shell.json("query s")) > 1
    assert shell("query s").startswith(f"kind: {kind}\n")


def test_answers(shell):
    def ask(building, asking=""):
        shell(f"build {building} -o s")
        return shell.json(f"query s {asking}")

    def estimates(*arguments):
        return [each["estimate"] for each in ask(*arguments)["estimates"]]

    assert estimates(
        "count-min t.csv t.csv --key name --weight w --width 99 --depth 3", "k1 k9"
    ) == [10, 0]
    assert (gs.load("s").width, gs.load("s").depth) == (99, 3)
    assert estimates("countsketch t.csv --key u --weight half --dtype float64", "1 1.0 01") == [
        2.5,
        2.5,
        0,
    ]
    assert estimates("cms t.csv --key u --eps 0.01", "1 --text") == [0]
    assert round(ask("hll t.csv --key name --precision 10")["estimate"]) == 3
    assert ask("topk t.csv --key name -k 1")["top"] == [
        {"key": "k1", "estimate": 2, "lower": 2, "upper": 2}
    ]
    answers = ask("kll t.csv --key half", "1 -q 0.75")
    assert (answers["ranks"][0]["rank"], answers["quantiles"][0]["value"]) == (0.5, 1.5)
    assert ask("dyadic t.csv --key u --weight w --universe 8", "--range 2 5")["range_sum"] == 5
    assert ask("graph t.csv --key u --key v --set n_vertices=7", "1 3")["connected"] is True
    assert ask("sparse-recovery t.csv --key u -k 3")["nonzeros"][0] == {"key": 1, "value": 2}
    shell("build kmv - -o s", input="a\nb\na\n")
    assert "estimate: 2\n" in shell("query s")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("build bloom t.csv -o s", "no kind 'bloom'"),
        ("build hll t.csv -o s", "pick a column with --key: u, v"),
        ("build hll t.csv --key z -o s", "no column 'z'"),
        ("build hll t.csv --key u --weight w -o s", "takes no weights"),
        ("build hll t.csv --key u --width 5 -o s", "takes no --width"),
        ("build countmin t.csv --key u --width 5 -o s", "needs --depth"),
        (
            "build countmin t.csv --key u --weight half -o s",
            "t.csv: the weight on line 2 is 1.5, but",
        ),
        ("build countmin t.csv --key u --weight half -o s", "pass --dtype float64"),
        ("build countmin t.csv --key u --weight name -o s", "'k1' on line 2 as weights"),
        ("build qdigest t.csv --key u -o s", "needs --universe"),
        (
            "build dyadic t.csv --key u --set universe=5 --width 2 --depth 2 -o s",
            "key on line 5 is 5",
        ),
        ("build graph t.csv --key u --set n_vertices=9 -o s", "--key twice"),
        ("build hll t.csv --key u -o t.csv", "one of the inputs"),
        ("build hll t.csv --key u -o none/s", "cannot write"),
        ("merge s other -o s", "other: sketches that differ in seed"),
        ("query s 5", "cannot be asked"),
        ("query s -q 0.5", "has no quantile"),
        ("info t.csv", "not a saved gpusketch sketch"),
    ],
)
def test_failures_leave_the_files_alone(shell, line, message):
    gs.HyperLogLog().save("s"), gs.HyperLogLog(seed=1).save("other")
    before = {name: Path(name).read_bytes() for name in os.listdir()}
    assert message in shell.error(line)
    assert {name: Path(name).read_bytes() for name in os.listdir()} == before


def test_times_and_decimals_from_parquet(shell):
    waits = [datetime.timedelta(seconds=s) for s in (2, 45, 45, -90.5)]
    columns = {
        "wait": pa.array(waits, pa.duration("ms")),
        "clock": [datetime.time(9, 30)] * 4,
        "when": np.arange(4).astype("M8[D]").astype("M8[ns]") + 1,
        "close": [decimal.Decimal(f"1.{last:018}") for last in (1, 2, 3, 3)],
        "day": [datetime.date(2024, 3, 15)] * 4,
        "zoned": pa.array([1, 1, 2, 3], pa.timestamp("ms", "America/St_Johns")),
        "id": pa.array([bytes(16)] * 4, pa.uuid()),
    }
    pq.write_table(pa.table(columns), "t.parquet")
    summary = shell.json("summarize t.parquet")["columns"]
    assert (summary["close"]["distinct"], summary["close"]["max"], summary["wait"]["max"]) == (
        3,
        1,
        45_000,
    )
    for name in ("wait", "clock", "id", "when", "close", "day", "zoned"):
        shell(f"build countmin t.parquet --key {name} -o s")
        for hit in summary[name]["top"]:
            asked = json.loads(shell("query s --json --", hit["value"]))
            assert asked["estimates"][0]["estimate"] == hit["count"]
    shell("build kll t.parquet --key wait -o s")
    assert shell.json("query s")["max"] == 45_000
    error = shell.error("build kll t.parquet --key when --dtype float64 -o s")
    assert "pass --dtype 'datetime64[ns]'" in error
    shell("build kll t.parquet --key when -o s")
    assert shell.json("query s")["max"] == "1970-01-04T00:00:00.000000001"
    assert shell.json("query s 1970-01-03")["ranks"][0]["rank"] == 0.5
    error = shell.error("build kll t.parquet --key when --dtype datetime64[us] -o s")
    assert error.endswith(
        "on row 1 is 1970-01-01T00:00:00.000000001, which is too fine for datetime64[us]. "
        "For a finer unit, pass --dtype 'datetime64[ns]'.\n"
    )
    shell("build kll t.parquet --key wait --dtype timedelta64[ms] -o s")
    assert [each["rank"] for each in shell.json("query s 0:00:44.9999 45000")["ranks"]] == [0.5, 1]
    assert "such as 0:00:45" in shell.error("query s soon")


def test_heavy_hitters_samples_and_flags(shell):
    Path("keys.csv").write_text("k\n" + "7\n" * 50 + "3\n" * 30 + "9\n")
    shell("build countmin keys.csv --eps 0.1 --universe 10000 -o counts")
    assert [hit["key"] for hit in shell.json("query counts --universe 10000")["top"]] == [7, 3]
    shell("build prioritysample keys.csv -o sample")
    assert shell.json("query sample 3 9")["subset_sum"] == 31
    assert "takes no --universe" in shell.error("query sample --universe 5")
    shell("build kll keys.csv --eps 0.1 --set all_quantiles=true -o ranks")
    assert gs.load("ranks").k == gs.KLL.from_error(0.1, all_quantiles=True).k
