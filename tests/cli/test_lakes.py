"""Folders, patterns, addresses, and files whose columns drift."""

import datetime
import gzip
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
import pytest

import gpusketch as gs
from tests.files.mock_s3 import serving

SALES = pa.table(
    {
        "region": ["n", "n", "s/e x", None],
        "day": [datetime.date(2024, 3, 15)] * 3 + [datetime.date(2024, 3, 16)],
        "n": [1, 2, 3, 4],
    }
)


def tops(column):
    return {hit["value"]: hit["count"] for hit in column["top"]}


@pytest.fixture
def lake(shell):
    by = {"partitioning": ["region", "day"], "partitioning_flavor": "hive"}
    ds.write_dataset(SALES, "bucket/lake", format="parquet", **by)
    for litter in ("_SUCCESS", ".part-0.crc", "_temporary/0/part-1.parquet"):
        (path := Path("bucket/lake", litter)).parent.mkdir(parents=True, exist_ok=True)
        path.write_text("x")
    return "bucket/lake"


def assert_all_sales(summary):
    n, region, day = summary["columns"].values()
    assert (summary["rows"], n["mean"], region["missing"]) == (4, 2.5, 1)
    assert (tops(region), day["type"]) == ({"n": 2, "s/e x": 1}, "date")
    assert tops(day) == {"2024-03-15": 3, "2024-03-16": 1}


@pytest.mark.parametrize("ending", ["", "/", "/*", "/**/*.parquet", "/region=*/*/part-?.parquet"])
def test_partitions_are_columns(shell, lake, ending):
    summary, warnings = shell.warnings(f"summarize {lake}{ending}")
    assert_all_sales(summary)
    assert warnings == []


def test_partitions_in_the_other_commands(shell, lake):
    one = f"{lake}/region=n/day=2024-03-15/part-0.parquet"
    assert list(shell.json(f"summarize {one}")["columns"]) == ["n", "region", "day"]
    assert shell.json(f"summarize {lake} -c REGION")["columns"]["REGION"]["count"] == 3
    shell(f"build countmin {lake} --key region --weight n -o s")
    assert gs.load("s").query(["n", "s/e x"]).tolist() == [3, 3]
    shell(f"build kll {lake} -o s")
    assert gs.load("s").max == 4
    assert shell.json(f"project {lake} -k 1 -o y.npy")["features"] == 1
    assert "one of the inputs" in shell.error(f"project {lake} -k 1 -o {one}")
    batches = gs.read_batches(Path(lake), ["region", "n"])
    rows = sorted((row for batch in batches for row in batch.to_pylist()), key=lambda row: row["n"])
    assert rows == SALES.select(["region", "n"]).to_pylist()


def test_what_else_a_folder_holds(shell, lake):
    Path(lake, "README.md").write_text("Sales")
    summary, (warning,) = shell.warnings(f"summarize {lake}")
    assert (summary["rows"], "README.md is left out" in warning) == (4, True)
    os.mkdir("empty")
    for name in ("empty", "none/*.csv"):
        assert "no files" in shell.error(f"summarize {name}")
    os.mkdir(f"{lake}/_delta_log"), Path(lake, "_delta_log/0.json").write_text("{}")
    assert "Delta Lake" in shell.error(f"summarize {lake}")


def test_types_that_drift(shell):
    for name, values in {"a": [1, 2, 3], "b": ["1", "2", "3"], "c": [True, False]}.items():
        pq.write_table(pa.table({"k": values}), f"{name}.pq")
    Path("d.csv").write_text("k\n1\n2\n3\nnone\n")
    _, (warning,) = shell.warnings("summarize a.pq b.pq b.pq")
    assert "b.pq: the column 'k' has text here, and numbers in a.pq" in warning
    assert "--text" in shell.warnings("build kmv a.pq b.pq -o s")[1][0]
    summary, warnings = shell.warnings("summarize a.pq b.pq --text k")
    assert (summary["columns"]["k"]["distinct"], warnings) == (3, [])
    assert shell.warnings("summarize a.pq d.csv")[1] == []
    summary, _ = shell.warnings("summarize b.pq c.pq")
    values = [json.dumps(hit["value"]) for hit in summary["columns"]["k"]["top"]]
    assert sorted(values) == ['"1"', '"2"', '"3"', "false", "true"]


@pytest.mark.parametrize("other", ["b.csv", "b.parquet", "b.jsonl"])
def test_a_column_that_one_file_lacks(shell, other):
    Path("a.csv").write_text("k,n\nx,1\n")
    Path("b.csv").write_text("m,n\n1,2\n2,3\n"), Path("b.jsonl").write_text('{"n": 2}\n{"n": 3}\n')
    pd.DataFrame({"n": [2, 3]}).to_parquet("b.parquet")
    summary, _ = shell.warnings(f"summarize {other} a.csv -c k")
    assert (summary["rows"], summary["columns"]["k"]["missing"]) == (3, 2)
    assert "no column 'z'. The columns are" in shell.error("summarize b.jsonl b.jsonl -c z")


def test_projections_line_their_columns_up(shell):
    (
        os.mkdir("x"),
        Path("x/1.csv").write_text("a,b\n1,2\n"),
        Path("x/2.csv").write_text("b,a\n2,1\n"),
    )
    shell("project x -k 4 -o y.npy")
    assert np.array_equal(*np.load("y.npy"))
    Path("x/3.csv").write_text("a,c\n1,2\n")
    assert shell.error("project x -k 4 -o y.npy").startswith("x/3.csv: the column 'b' is in only")
    pd.DataFrame({"a": [1.0]}, pd.Index([7], name="id")).to_parquet("indexed.pq")
    assert shell.json("project indexed.pq -k 1 -o y.npy")["features"] == 1


@pytest.fixture
def s3(tmp_path):
    """Runs a new process, whose AWS library knows of nothing but the mock."""
    clean = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    clean = {name: value for name, value in clean.items() if not name.lower().endswith("_proxy")}
    clean |= {"AWS_EC2_METADATA_DISABLED": "true", "HOME": str(tmp_path)}
    with serving(tmp_path) as server:

        def run(path, *more):
            endpoint = f"127.0.0.1:{server.server_port}"
            options = f"endpoint_override={endpoint}&scheme=http&region=us-east-1"
            command = ["summarize", f"s3://dummy:hush@{path}?{options}", "--json", *more]
            return subprocess.run(
                [sys.executable, "-m", "gpusketch", *command],
                env=clean,
                capture_output=True,
                text=True,
                timeout=100,
            )

        run.server = server
        yield run


@pytest.mark.parametrize("ending", ["", "/region=*/**/*.parquet"])
def test_a_lake_in_a_bucket(lake, s3, ending):
    result = s3(lake + ending)
    assert result.stderr == ""
    assert_all_sales(json.loads(result.stdout))


def test_only_the_columns_that_are_asked_for_are_fetched(lake, s3):
    noise = np.random.default_rng(0).random(500_000)
    pq.write_table(pa.table({"noise": noise, "k": np.arange(noise.size) % 3}), "bucket/t.parquet")
    assert json.loads(s3("bucket/t.parquet", "-c", "k").stdout)["columns"]["k"]["distinct"] == 3
    assert 0 < s3.server.sent < os.path.getsize("bucket/t.parquet") / 10


def test_text_in_a_bucket_and_errors_that_show_no_key(lake, s3):
    Path("bucket/a b.csv.gz").write_bytes(gzip.compress(b"k,n\nx,1\nx\n"))
    assert s3("bucket/a b.csv.gz").stderr.startswith("error: s3://bucket/a b.csv.gz: line 3 has")
    assert s3("bucket/none").stderr == "error: s3://bucket/none: there is no such file or folder\n"


def test_parquet_on_standard_input(lake):
    with open(f"{lake}/region=n/day=2024-03-15/part-0.parquet", "rb") as file:
        command = [sys.executable, "-m", "gpusketch", "summarize", "-", "--json"]
        assert json.loads(subprocess.check_output(command, stdin=file))["rows"] == 2
