"""What a summary says of each type, and that `query` finds whatever it prints."""

import datetime
import decimal
import html.parser
import json
import os
import pty
import re
import statistics
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gpusketch as gs


def summary_of(shell, *arrays):
    """Of one column, with a file for each array."""
    for number, array in enumerate(arrays):
        pq.write_table(pa.table({"k": array}), f"{number}.pq")
    files = " ".join(f"{number}.pq" for number in range(len(arrays)))
    return shell.json(f"summarize {files}")["columns"]["k"]


ODD = {
    "dates": pa.array([19797, 2**31 - 1, -(2**31) + 1, 3_700_000, -800_000], pa.date32()),
    "stamps": pa.array([2**63 - 1, 1 - 2**63, 253402300799999999, 0], pa.timestamp("us")),
    "zoned": pa.array([253402300799, -4 * 10**9, 0], pa.timestamp("s", "Europe/Berlin")),
    "fine": pa.array([1, 10**18], pa.timestamp("ns", "-03:30")),
    "nowhere": pa.array([5], pa.timestamp("ms", "Mars/Olympus")),
    "clocks": pa.array([1, 86400 * 10**9, 34200 * 10**9], pa.time64("ns")),
    "waits": pa.array([2**62, -1500, 45], pa.duration("ms")),
    "flags": pa.array([True, False, True]),
    "texts": pa.array(["7", "1.5", "a\tb\x1b", "", "true", "$5", "2024-03-15", " x", "a\\n"]),
    "bytes": pa.array([b"\xff\x00a", "é".encode() + b"\x80"]),
    "floats": pa.array([np.inf, -np.inf, 1e-7, 1e300, 0.1 + 0.2, -0.0]),
    "narrow": pa.array(np.array([0.1, 3], "f2")),
    "large": pa.array([2**64 - 1, 2**63], pa.uint64()),
    "money": pa.array([decimal.Decimal("4.20"), decimal.Decimal("1" * 30 + ".5")]),
    "ids": pa.array([bytes(range(16))], pa.uuid()),
    "lists": pa.array([[1, 2], []]),
    "codes": pa.array([2.5, 7.0]).dictionary_encode(),
}


@pytest.mark.parametrize("copies", [1, 3000], ids=["exact", "sketched"])
@pytest.mark.parametrize("name", ODD)
def test_query_finds_each_value_as_it_is_printed(shell, name, copies):
    pq.write_table(pa.table({"k": pa.chunked_array([ODD[name]] * copies)}), "t.pq")
    top = re.search(r"  top {8}(.*)", shell("summarize t.pq --top 9"))[1]
    hits = [hit.rsplit(" x ", 1) for hit in top.split("; ")]
    assert sum(int(count.replace(",", "")) for _, count in hits) == copies * len(ODD[name])
    shell("build countmin t.pq -o s")
    found = json.loads(shell("query s --json --", *(word for word, _ in hits)))["estimates"]
    assert [f"{each['estimate']:,}" for each in found] == [count for _, count in hits]


def test_query_finds_what_a_text_file_had(shell):
    Path("t.csv").write_text("d,m,t\n" + "15/03/2024,$5.50,2024-03-15 10:00:00\n" * 3)
    for key, words in {
        "d": ["2024-03-15", "15/03/2024", "15 Mar 2024"],
        "m": ["5.5", "$5.50"],
        "t": ["2024-03-15T10:00:00", "2024-03-15 10:00:00"],
    }.items():
        shell(f"build countmin t.csv --key {key} -o s")
        assert {each["estimate"] for each in shell.json("query s", *words)["estimates"]} == {3}
    shell("build kll t.csv --key d -o s")
    assert shell.json("query s")["min"].startswith("2024-03-15")
    assert [each["rank"] for each in shell.json("query s 2024-03-14 15/03/2024")["ranks"]] == [0, 1]


def test_composite_keys(shell):
    days = [datetime.date(2024, 3, day) for day in (1, 1, 2, 1)]
    pq.write_table(
        pa.table({"u": ["ann", "bo", "ann", "ann"], "d": days, "w": [1, 2, 3, 4]}), "t.pq"
    )
    shell("build countmin t.pq --key u --key d --weight w -o s")
    assert gs.load("s").query(gs.composite("ann", days[0])) == 5
    found = shell.json("query s --parts 2 ann 2024-03-01 bo 2024-03-02")["estimates"]
    assert found == [
        {"key": ["ann", "2024-03-01"], "estimate": 5},
        {"key": ["bo", "2024-03-02"], "estimate": 0},
    ]
    assert "2 at a time" in shell.error("query s --parts 2 ann")
    shell("build topk t.pq --key u --key d -o s")
    assert shell.json("query s")["top"][0]["key"] == ["ann", "2024-03-01"]
    assert "no composite key" in shell.error("build kll t.pq --key u --key d -o s")
    assert shell.error("build hll t.pq --key u --key d --weight u -o s").startswith("column")


@pytest.mark.parametrize(
    "values",
    [
        [2**63 - 3, 2**63 - 2, 2**63 - 1],
        [-(2**63), 2**64 - 2, 2**64 - 1],
        [0.5, 2**53 + 1, 2**53 + 3],
        [1e9 + 0.1, 1e9 + 0.2, 1e9 + 0.4],
        [-1e308, 1e307, 1.5e308],
        [1e-300, 2e-300, 7e-300],
    ],
)
@pytest.mark.parametrize("copies", [1, 2001])
def test_no_number_is_rounded(shell, values, copies):
    Path("t.csv").write_text("k\n" + "".join(f"{value!r}\n" for value in values) * copies)
    found = shell.json("summarize t.csv")["columns"]["k"]
    assert [found["min"], found["quantiles"]["0.5"], found["max"]] == values
    exact = list(map(Fraction, values)) * copies
    assert found["mean"] == pytest.approx(float(statistics.mean(exact)), rel=1e-14, abs=0)
    unit = Fraction(max(map(abs, values)))
    deviation = statistics.variance(each / unit for each in exact) ** 0.5 * float(unit)
    assert found["std"] == pytest.approx(deviation, rel=1e-12, abs=0)
    assert sum(found["histogram"]["counts"]) == 3 * copies


def test_the_histogram_and_the_moments_against_numpy(shell):
    values = np.random.default_rng(0).gamma(3, size=300_000)
    found = summary_of(shell, values[:1000], values[1000:])
    assert (found["mean"], found["std"]) == pytest.approx((values.mean(), values.std(ddof=1)))
    counts, edges = np.histogram(values, 20)
    assert found["histogram"]["edges"] == pytest.approx(edges)
    slack = 2 * found["rank_error"] * values.size
    assert found["histogram"]["counts"] == pytest.approx(counts, abs=slack)
    assert summary_of(shell, [1, 3, 3])["histogram"] == {"edges": [1, 2, 3, 3], "counts": [1, 0, 2]}


def test_infinities(shell):
    frame = pd.DataFrame({"k": [-np.inf, -2.5, 1, np.inf]})
    frame.to_csv("t.csv", index=False), frame.to_parquet("t.pq")
    found = shell.json("summarize t.csv")["columns"]["k"]
    assert found == shell.json("summarize t.pq")["columns"]["k"]
    assert (found["min"], found["mean"], sum(found["histogram"]["counts"])) == ("-inf", None, 2)
    dates = summary_of(shell, ODD["dates"])
    assert (dates["min"], dates["max"], dates["mean"]) == ("-infinity", "infinity", None)


def test_times(shell):
    last = summary_of(shell, ODD["stamps"][2:])
    assert (last["type"], last["max"]) == ("timestamp", "9999-12-31T23:59:59.999999")
    zoned = summary_of(shell, pa.array([0, 0], pa.timestamp("ms", "Asia/Tokyo")))
    assert zoned["min"] == "1970-01-01T09:00:00.000000+09:00"
    assert zoned["top"][0]["value"] == "1970-01-01T09:00:00+09:00"
    units = (pa.array([45_000], pa.duration("ms")), pa.array([45_000_000, 500], pa.duration("us")))
    waits = summary_of(shell, *units)
    assert [waits[name] for name in ("distinct", "min", "max", "unit")] == [2, 0.5, 45_000, "ms"]
    assert "range      0:00:00.000500 to 0:00:45" in shell("summarize 0.pq 1.pq")
    clocks = summary_of(
        shell, pa.array([1000], pa.time32("ms")), pa.array([10**6], pa.time64("us"))
    )
    assert (clocks["type"], clocks["distinct"], clocks["max"]) == ("time of day", 1, "00:00:01")


def test_dates_in_text_are_times(shell):
    Path("t.csv").write_text("k\n15/03/2024\n17/03/2024\n19/03/2024\nsoon\n")
    found = shell.json("summarize t.csv")["columns"]["k"]
    typed = summary_of(shell, [datetime.date(2024, 3, day) for day in (15, 17, 19)])
    for name in ("min", "max", "quantiles", "mean", "std", "histogram"):
        assert found[name] == typed[name]
    assert (found["type"], found["std"]) == ("date and text", 2 * 86400)
    assert "2024-03-15 to 2024-03-19, among the 3 times" in shell("summarize t.csv")
    assert "min" not in shell.json("summarize t.csv --text k")["columns"]["k"]


def test_an_unclear_number_does_not_stop_a_summary(shell):
    Path("t.csv").write_text("k;n\nx;1,234\ny;5\n")
    summary, (warning,) = shell.warnings("summarize t.csv")
    assert summary["columns"]["n"]["type"] == "integer and text"
    assert "t.csv: line 2 has 1,234 in column 'n'" in warning
    assert "t.csv: line 2 has 1,234 in column 'n'" in shell.error("build kll t.csv --key n -o s")


def test_top_values_of_many_types_through_many_batches(shell, monkeypatch):
    monkeypatch.setattr("gpusketch.files.text._BLOCK", 30_000)
    monkeypatch.setattr("gpusketch.cli.summary._HELD_BYTES", 1)
    codes = np.random.default_rng(0).zipf(1.2, 60_000).tolist()
    values = [(code, f"w{code}", code % 10**6 + 0.5)[code % 3] for code in codes]
    Path("t.csv").write_text("\n".join(["k", *map(str, values)]))
    found, exact = (
        shell.json("summarize t.csv --top 8")["columns"]["k"],
        pd.Series(values).value_counts(),
    )
    assert {hit["value"]: hit["count"] for hit in found["top"]} == exact[:8].to_dict()
    assert found["distinct"] == exact.size


def test_a_wide_file_has_a_line_for_each_column(shell):
    pd.DataFrame({f"c{j}": [j, j + 2, None] for j in range(30)}).to_parquet("t.pq")
    _, _, heading, *lines = shell("summarize t.pq").splitlines()
    assert heading.split()[:5] == ["column", "type", "missing", "distinct", "min"]
    assert " ".join(lines[7].split()) == "c7 float 1 2 7 7 9 8 1.41421 7 x 1"
    assert (len(lines), shell("summarize t.pq --full").count("quantiles")) == (30, 30)


@pytest.mark.parametrize(("encoding", "is_drawn"), [("utf-8", True), ("ascii", False)])
def test_a_terminal_gets_a_histogram(shell, encoding, is_drawn):
    Path("t.csv").write_text("k\n1\n1\n3\n")
    assert "histogram" not in shell("summarize t.csv")
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "gpusketch", "summarize", "t.csv"]
    subprocess.check_call(command, stdout=theirs, env={**os.environ, "PYTHONIOENCODING": encoding})
    assert ("histogram  1 |█ ▄| 3" in os.read(ours, 10_000).decode()) == is_drawn
    os.close(ours), os.close(theirs)


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes.update(attributes)

    def handle_data(self, data):
        self.texts.append(data)


def test_the_page_keeps_text_as_text(shell):
    markup = ["<script>alert(1)</script>", '"><img src=x onerror=alert(1)>', "&amp; </style>"]
    pq.write_table(pa.table({markup[0]: markup, "n": [1, 2, 2]}), "<b>.pq")
    assert shell.json("summarize <b>.pq --html a.html")["rows"] == 3
    page = Page(Path("a.html").read_text(encoding="utf-8"))
    assert {*markup, "<b>.pq", "Distribution", "Top values"} <= set(page.texts)
    assert page.tags.isdisjoint({"script", "img", "b", "link"})
    assert all(value.startswith("#") for name, value in page.attributes if name in ("href", "src"))
    assert ("title", "From 2: 2") in page.attributes
    assert "one of the inputs" in shell.error("summarize <b>.pq --html <b>.pq")


def test_a_long_file_of_coded_strings_and_narrow_integers(shell):
    random, rows = np.random.default_rng(0), 300_000
    codes = random.zipf(1.5, rows) % 3000
    frame = pd.DataFrame(
        {
            "word": pd.Series([f"w{code}" for code in codes]).mask(random.random(rows) < 0.1),
            "day": (np.datetime64("2024-01-01") + codes).astype(str),
            "narrow": (codes % 256 - 128).astype("i1"),
            "far": codes + np.int64(2**63 - 3000),
        }
    )
    frame.to_parquet("long.parquet", row_group_size=70_000)
    columns = shell.json("summarize long.parquet")["columns"]
    for name, found in columns.items():
        counts = frame[name].value_counts()
        assert (found["count"], found["distinct"]) == (counts.sum(), len(counts))
        assert [(hit["value"], hit["count"]) for hit in found["top"]] == list(counts[:5].items())
    assert columns["day"]["type"] == "date"
