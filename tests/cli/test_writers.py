"""Files from the programs that people use, alone and together."""

import datetime
from pathlib import Path

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest


def waits(name, ticks, unit):
    pq.write_table(
        pa.table({"k": ["a"] * len(ticks), "w": pa.array(ticks, f"duration[{unit}]")}), name
    )


def estimates(answer):
    return [each["estimate"] for each in answer["estimates"]]


def test_durations_count_in_the_first_unit(shell):
    waits("a.parquet", [1000], "ms")
    waits("b.parquet", [3_000_000], "us")
    _, (warning,) = shell.warnings("build kll a.parquet b.parquet --key w -o s")
    assert "numbers of ms" in warning
    assert shell.json("query s")["max"] == 3000
    shell.warnings("build countmin a.parquet b.parquet --key k --weight w -o s")
    assert shell.json("query s")["total"] == 4000


@pytest.mark.filterwarnings("ignore:.*count as numbers")
def test_durations_too_fine_for_the_first_unit(shell):
    waits("a.parquet", [1000], "ms")
    waits("b.parquet", [1], "us")
    assert "--dtype" in shell.error("build kll a.parquet b.parquet --key w -o s")
    shell("build kll a.parquet b.parquet --key w --dtype timedelta64[us] -o s")
    assert "min: 0:00:00.000001\nmax: 0:00:01\n" in shell("query s")
    shell("build countmin a.parquet b.parquet --key w -o s")
    assert estimates(shell.json("query s 0:00:01 0:00:00.000001")) == [1, 1]


def test_duckdb_intervals_and_infinities(shell):
    rows = "values (interval 45 second, date 'infinity'), (interval 45 second, date '2024-03-15')"
    duckdb.sql(f"copy (from ({rows}) t(w, d)) to 't.parquet'")
    shell("build countmin t.parquet --key w -o s")
    assert estimates(shell.json("query s 0:00:45")) == [2]
    shell("build topk t.parquet --key d -k 5 -o s")
    assert {hit["key"] for hit in shell.json("query s")["top"]} == {"infinity", "2024-03-15"}
    assert "--dtype 'datetime64[D]'" in shell.error("build kll t.parquet --key d -o s")
    shell("build kll t.parquet --key d --dtype datetime64[D] -o s")
    assert shell.json("query s")["max"] == "infinity"


def test_a_type_that_arrow_lacks_leaves_the_other_columns(shell):
    pl.DataFrame({"x": [1, 2], "y": pl.Series([1, 2], dtype=pl.Int128)}).write_parquet("t.parquet")
    summary, (warning,) = shell.warnings("summarize t.parquet")
    assert "Int128" in warning
    assert (summary["columns"]["x"]["mean"], summary["columns"]["y"]["distinct"]) == (1.5, 2)


def test_periods_get_a_warning(shell):
    pd.DataFrame({"p": pd.period_range("2024-01", periods=2, freq="M")}).to_parquet("t.parquet")
    assert "'p' has pandas' periods" in shell.warnings("summarize t.parquet")[1][0]


def test_a_merge_of_text_and_typed_dates_counts_both(shell):
    Path("a.csv").write_text("d\n" + "2024-03-15\n" * 3)
    pq.write_table(pa.table({"d": [datetime.date(2024, 3, 15)] * 2}), "b.parquet")
    shell("build countmin a.csv -o a")
    shell("build countmin b.parquet -o b")
    shell("merge a b -o s")
    assert estimates(shell.json("query s 2024-03-15")) == [5]


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("$5", "€5", "$ and €"),
        ("15/03/2024", "03/15/2024", "dmy and mdy"),
        ("2024-03-15T01:00", "2024-03-15 01:00", "with a T"),
        ("15/03/2024\n03/15/2024", "2024-03-15", "no one order"),
    ],
)
def test_spellings_that_differ(shell, first, second, words):
    for name, cell in (("a.csv", first), ("b.csv", second)):
        Path(name).write_text(f"x\n{cell}\n", encoding="utf-8")
    (warning,) = shell.warnings("summarize a.csv b.csv")[1]
    assert words in warning


@pytest.mark.parametrize(
    ("cells", "total"),
    [(["$1.200", "$1.250.000", "$2.000.000.000"], 2_001_251_200), (["$ -", "$5", "$-"], 5)],
)
def test_pesos_and_dashes(shell, cells, total):
    Path("t.csv").write_text("k,w\n" + "".join(f"a,{cell}\n" for cell in cells))
    shell("build countmin t.csv --key k --weight w -o s")
    assert shell.json("query s")["total"] == total


def test_dollars_that_may_be_pesos(shell):
    Path("t.csv").write_text("k,w\na,$1.200\n")
    assert "--decimal" in shell.error("build kll t.csv --key w -o s")


def test_half_a_character_and_a_long_key(shell):
    long = "https://example.org/" + "x" * 60
    Path("t.jsonl").write_text(f'{{"a": "\\ud83d cut", "b": "{long}"}}\n')
    summary, (warning,) = shell.warnings("summarize t.jsonl")
    assert "line 1 has half of a character in column 'a'" in warning
    assert summary["columns"]["a"]["top"][0]["value"] == "\\ud83d cut"
    Path("t.csv").write_text(f"b\n{long}\n")
    assert long in shell("summarize t.csv")
