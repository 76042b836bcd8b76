import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl"])
def test_against_pandas(shell, suffix):
    random, n = np.random.default_rng(0), 40_000
    frame = pd.DataFrame(
        {"user": random.zipf(1.3, n).astype(str), "x": random.normal(size=n).round(9)}
    )
    frame = frame.assign(user="u" + frame.user).mask(np.arange(n)[:, None] % [5, 7] == 1)
    frame["id"] = 2**62 + 1 + np.arange(n)
    options = {"orient": "records", "lines": True} if suffix == "jsonl" else {"index": False}
    getattr(frame, f"to_{suffix.rstrip('l')}")(f"t.{suffix}", **options)
    result = shell.json(f"summarize t.{suffix} --confidence 0.999999")
    assert (result["rows"], list(result["columns"])) == (n, ["user", "x", "id"])
    for name, column in result["columns"].items():
        assert (column["count"], column["missing"]) == (
            frame[name].count(),
            frame[name].isna().sum(),
        )
        assert column["distinct_bounds"][0] <= frame[name].nunique() <= column["distinct_bounds"][1]
    user, x, identifier = result["columns"].values()
    assert user["distinct"] == frame.user.nunique()
    assert {hit["value"]: hit["count"] for hit in user["top"]} == frame.user.value_counts()[
        :5
    ].to_dict()
    assert (identifier["min"], identifier["max"], x["min"]) == (2**62 + 1, 2**62 + n, frame.x.min())
    for q, (lower, upper) in x["quantile_bounds"].items():
        assert lower <= frame.x.quantile(float(q), interpolation="nearest") <= upper
        assert (frame.x.dropna() <= x["quantiles"][q]).mean() == pytest.approx(
            float(q), abs=x["rank_error"] + 1 / n
        )


def test_several_files_and_standard_input(shell):
    Path("a.csv").write_text("Name,n\nann,1\nbo,x\n")
    Path("empty.csv").write_text("name,none\n")
    columns = shell.json("summarize a.csv empty.csv -", input='{" NAME": "ann"}\n')["columns"]
    found = {name: (c["count"], c["missing"], c["distinct"]) for name, c in columns.items()}
    assert found == {"Name": (3, 0, 2), "n": (2, 1, 2), "none": (0, 3, 0)}
    assert "1 to 1, among the 1 numbers" in shell("summarize a.csv -c N")


def test_times_booleans_and_infinities(shell):
    times = pd.to_datetime(["2020-01-02", "2021-03-04 05:06:07.000000008"], format="ISO8601")
    pd.DataFrame(
        {"t": times, "b": [True, True], "f": [np.inf, np.nan], "c": pd.Categorical([3, 4])}
    ).to_parquet("t.pq")
    t, b, f, c = shell.json("summarize t.pq")["columns"].values()
    assert (t["min"], t["top"][1]["value"]) == (
        "2020-01-02T00:00:00.000000",
        "2021-03-04T05:06:07.000000008",
    )
    assert (b["top"][0]["value"] is True, f["max"], f["missing"], c["max"]) == (True, "inf", 1, 4)
    assert "2020-01-02" in shell("summarize t.pq")


def test_control_characters_do_not_reach_the_terminal(shell):
    Path("t.csv").write_text('a\x1b[2J,b\n"\x1b]0;x\x07\n\x9b\u202e\x7f",1\n')
    printed = (
        shell("summarize t.csv")
        + shell("summarize t.csv --json")
        + shell.error("summarize t.csv -c z")
    )
    assert printed.replace("\n", "").isprintable()
    assert r"\x1b]0;x\x07\n\x9b\u202e\x7f" in printed


def test_errors_take_one_line(shell):
    Path("t.csv").write_text("a,b\n1,2\n3\n")
    assert shell.error("summarize t.csv").startswith("t.csv: line 3 has 1 field")
    assert shell.error("summarize t.csv none.csv").startswith("none.csv: No such file")
    assert shell.error("summarize t.csv --device tpu").startswith("device")
    for line in ("summarize", "summarize t.csv --top 0", "summarise t.csv"):
        assert shell.error(line).endswith("See --help.\n")
    assert "summarize" in shell("")


def test_a_real_process_with_a_pipe_and_a_terminal():
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "gpusketch", "summarize", "-", "--device", "numpy"]
    environment = {**os.environ, "TERM": "xterm", "PYTHONIOENCODING": "koi8-r"}
    printed = subprocess.check_output(
        command, input="é\né\n".encode(), stderr=theirs, env=environment
    )
    assert rb"\xe9 x 2" in printed
    os.set_blocking(ours, False)
    assert b"standard input" in os.read(ours, 10_000)
    os.close(ours), os.close(theirs)
