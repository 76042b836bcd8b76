"""build --by, query of its sketch, and summarize --by."""

import csv
import datetime
import io
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

ROWS = "page,day,user,ms\n/a,1,ann,10\n/a,1,bo,30\n/a,2,ann,\n/b,1,cy,-5\n,2,di,7\n"


@pytest.fixture
def visits(shell):
    Path("t.csv").write_text(ROWS)


def test_build_merge_and_query(shell, visits):
    assert shell.json("build kmv t.csv --key user --by page -o a")["groups"] == 3
    shell("merge a a -o s")
    assert shell.json("info s")["groups"] == 3
    assert [(row["page"], row["estimate"]) for row in shell.json("query s")["groups"]] == [
        *[("/a", 2), ("/b", 1), (None, 1)]
    ]
    assert " ".join(shell("query s null /a").split()[3:]) == "upper null 1 1 1 /a 2 2 2"
    assert "no group '/c'" in shell.error("query s /c")
    assert "no quantile" in shell.error("query s -q 0.5")


def test_composite_groups_and_weights(shell, visits):
    shell("build ddsketch t.csv --key ms --weight day --by page --by day -o s")
    (row,) = shell.json("query s /a 1 -q 0.5")["groups"]
    assert row == {"page": "/a", "day": 1, "count": 2, "min": 10, "p50": 10, "max": 30}
    shell("query s -o out.parquet")
    assert pq.read_table("out.parquet")["max"].to_pylist() == [30, None, -5, 7]
    assert "2 at a time" in shell.error("query s /a")


def test_text_never_becomes_a_formula(shell):
    texts = ["=1+1", "+cmd", "-2+3", "@x", "\t=1", " =1", "\uff1d1", 'a";=1']
    pq.write_table(pa.table({"=g": texts, "k": texts, "n": [-1.5] * 8}), "t.parquet")
    shell("build topk t.parquet --by =g --key k -o s")
    header, *rows = csv.reader(io.StringIO(shell("query s -o -")))
    assert header[0] == "'=g"
    assert (
        {row[0] for row in rows}
        == {row[2] for row in rows}
        == {*("'" + t for t in texts[:-1]), texts[-1]}
    )
    shell("summarize t.parquet --by k -c n -o out.csv")
    assert {
        row["n_min"] for row in csv.DictReader(io.StringIO(Path("out.csv").read_text("utf-8")))
    } == {"-1.5"}


def test_times_find_their_type(shell):
    waits = pa.array([None, 45_000], pa.duration("ms"))
    for row, name in enumerate(("a.parquet", "b.parquet")):
        pq.write_table(
            pa.table({"g": [row], "w": waits[row : row + 1], "t": [[None, "2024-03-15"][row]]}),
            name,
        )
    shell("build ddsketch b.parquet --key w -o s")
    assert "max: 0:00:45.056" in shell("query s")
    shell("build kll a.parquet b.parquet --key t --by g -o s")
    assert [row["max"] for row in shell.json("query s")["groups"]] == [None, "2024-03-15T00:00:00"]
    assert "use KLL" in shell.error("build ddsketch b.parquet --key t -o s")


def test_a_summary_by_group_agrees_with_sql(shell):
    random = np.random.default_rng(0)
    for name, count in (("a.parquet", 4), ("b.parquet", 6)):
        days = [datetime.date(2024, 1, day) for day in random.integers(1, 30, 500)]
        columns = {
            "g": random.integers(0, count, 500),
            "x": pa.array(random.normal(size=500), mask=random.random(500) < 0.1),
        }
        pq.write_table(pa.table(columns | ({"d": days} if count == 4 else {})), name)
    shell("summarize a.parquet b.parquet --by G -o out.parquet")
    ours = "G, rows, x_count, x_distinct, x_p50, x_max, round(x_mean, 9), d_missing, d_min"
    theirs = (
        "g, count(*), count(x), count(distinct x), quantile_disc(x, 0.5), max(x), round(avg(x), 9)"
    )
    source = "read_parquet(['a.parquet', 'b.parquet'], union_by_name = true)"
    expected = duckdb.sql(
        f"select {theirs}, count(*) - count(d), min(d) from {source} group by g order by g"
    )
    assert duckdb.sql(f"select {ours} from 'out.parquet'").fetchall() == expected.fetchall()


def test_a_summary_by_group_in_words_and_json(shell, visits):
    first = shell.json("summarize t.csv --by page")["groups"][0]
    assert (first["group"], first["rows"], first["columns"]["ms"]["mean"]) == (
        {"page": "/a"},
        3,
        20,
    )
    assert first["columns"]["user"]["top"][0] == {
        "value": "ann",
        "count": 2,
        "lower": 2,
        "upper": 2,
    }
    assert shell("summarize t.csv --by page -c ms").startswith("5 rows in 3 groups.")
    Path("empty.csv").write_text("page,ms\n")
    assert shell.json("summarize empty.csv --by page")["groups"] == []


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("build countmin t.csv --key user --by page -o s", "not CountMin"),
        ("build hll t.csv --by page -o s", "needs --key"),
        ("build hll t.csv --key user --by pag -o s", "no column 'pag'"),
        ("summarize t.csv --by pag", "no column 'pag'"),
        ("summarize t.csv --by page -o t.csv", "one of the inputs"),
        ("summarize t.csv --by page -o out.xlsx", ".csv or .parquet"),
        ("summarize t.csv -o out.csv", "needs --by"),
    ],
)
def test_refusals(shell, visits, line, message):
    assert message in shell.error(line)


def test_a_summary_by_group_says_what_its_spread_leaves_out(shell):
    Path("t.csv").write_text("g,v,w\na,900,1\na,many,2\na,800,3\n")
    lines = shell("summarize t.csv --by g").splitlines()
    assert "v (min to mean cover only the numbers, and leave out 1 other value)" in lines
    assert "w" in lines


def test_booleans_in_a_summary_by_group(shell):
    pq.write_table(pa.table({"g": [1, 1, 2], "flag": [True, True, None]}), "t.parquet")
    first, second = (
        row["columns"]["flag"]["top"] for row in shell.json("summarize t.parquet --by g")["groups"]
    )
    assert (first[0]["value"] is True, second) == (True, [])


def test_a_negative_number_among_text_gets_no_apostrophe(shell):
    Path("t.csv").write_text("g,v\n-3,1\n-3-x,2\nx,3\n")
    _, *rows = csv.reader(io.StringIO(shell("summarize t.csv --by g -o -")))
    assert [row[0] for row in rows] == ["-3", "'-3-x", "x"]


def test_a_finer_unit_in_a_later_file_names_a_flag_that_works(shell):
    for unit, ticks in (("s", 2), ("us", 1500)):
        waits = pa.array([ticks], pa.duration(unit))
        pq.write_table(pa.table({"g": [1], "v": waits}), f"{unit}.parquet")
    line = "build ddsketch s.parquet us.parquet --key v --by g -o s"
    assert "pass --dtype 'timedelta64[us]'" in shell.error(line)
    assert shell.json(f"{line} --dtype timedelta64[us]")["rows"] == 2


def test_a_saved_sketch_under_a_parquet_name_gets_a_warning(shell, visits):
    _, lines = shell.warnings("build hll t.csv --key user --by page -o s.parquet")
    assert ["--datasketches" in line for line in lines] == [True]
