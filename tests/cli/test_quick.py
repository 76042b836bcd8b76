"""The way to `summarize` that does without Typer."""

import inspect
import json
import subprocess
import sys

import pytest
from typer.main import get_command

from gpusketch.cli import app, quick
from gpusketch.cli.summary import print_summary
from gpusketch.files.parts import Options
from tests.helpers import run_python


def by_typer(words):
    """But for the flags of groups, which are left to it."""
    given = get_command(app).commands["summarize"].make_context("summarize", words).params
    return {name: value for name, value in given.items() if name not in ("by", "output")}


def test_it_reads_the_arguments_as_typer_does():
    line = (
        "a.csv -c x --json --top 3 - --column y --confidence .9 --device numpy --seed 12 "
        "--format csv --encoding cp1251 --delimiter tab --decimal , --header-line 0 "
        "--missing ? --missing x --top 4 --date-order dmy --text x --normalize --compact --full "
        "--html a.html"
    )
    theirs = {
        name: list(v) if isinstance(v, tuple) else v for name, v in by_typer(line.split()).items()
    }
    assert quick.parsed(["summarize", *line.split()]) == theirs
    defaults = {name: p.default for name, p in inspect.signature(print_summary).parameters.items()}
    for name, value in by_typer(["a.csv"]).items():
        assert name in ("files", *Options._fields) or defaults[name] == value


@pytest.mark.parametrize(
    "line",
    [
        "",
        "--help",
        "a --top 0",
        "a --top x",
        "a --top=3",
        "a -c",
        "a --by x",
        "a --seed -1",
        "a --nope 1",
        "-- a",
    ],
)
def test_anything_else_is_left_to_typer(line):
    assert quick.parsed(["summarize", *line.split()]) is None


def test_a_small_summary_imports_nothing_heavy(tmp_path):
    (path := tmp_path / "t.csv").write_text("a,b\n1,x\n2.5,y\n")
    code = f"""
        import sys
        from gpusketch.cli import main
        sys.argv[1:] = ["summarize", {str(path)!r}, "--json"]
        main()
        print(list({{"numba", "pandas", "typer"}} & set(sys.modules)))
    """
    *summary, heavy = run_python(code, GPUSKETCH_DEVICE="").splitlines()
    assert (json.loads("".join(summary))["columns"]["a"]["max"], heavy) == (2.5, "[]")
    failed = subprocess.run(
        [sys.executable, "-m", "gpusketch", "summarize", path, "-c", "z"],
        capture_output=True,
        text=True,
    )
    assert (failed.returncode, failed.stderr.count("\n")) == (1, 1)
    assert failed.stderr.startswith("error: ")
