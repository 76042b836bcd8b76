"""Dates, amounts and accents in text, and rows that are not data."""

import csv
import datetime
import io
import json
import math

import numpy as np
import polars as pl
import pytest

import gpusketch as gs
from gpusketch.files import text
from tests.files.test_text import read, read_csv

pytestmark = pytest.mark.filterwarnings("error")

DAYS = [datetime.date(2024, 3, 15), datetime.date(1999, 12, 1), datetime.date(2024, 2, 29)]
TIMES = [datetime.datetime(2024, 3, 15, 0, 5), datetime.datetime(1999, 12, 1, 12, 30)]
TIMES.append(datetime.datetime(2024, 2, 29, 23, 59))


def table(cells, delimiter=","):
    writer = csv.writer(out := io.StringIO(), delimiter=delimiter)
    writer.writerows([["a", "b"], *([cell, "x"] for cell in cells)])
    return out.getvalue()


def column(cells, delimiter=",", **options):
    return read_csv(table(cells, delimiter), **options)["a"]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%d/%m/%Y", "%-m/%-d/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y-%-m-%-d", "%d-%m-%Y"),
        *("%d %b %Y", "%-d %B %Y", "%d-%b-%y", "%d%^b%Y", "%b %-d, %Y", "%A, %B %d, %Y"),
        *("%-m/%-d/%y", "%Y年%-m月%-d日", "%-d. %-m. %Y", "%Y-%b-%d"),
    ],
)
def test_a_date_has_the_key_of_its_iso_text(spelling):
    cells = [day.strftime(spelling) for day in DAYS]
    expected = [day.isoformat() for day in DAYS]
    assert column([*cells, "", "unknown"]) == [*expected, None, "unknown"]
    assert read("\n".join(json.dumps({"a": cell}) for cell in cells))["a"] == expected


@pytest.mark.parametrize(
    ("spelling", "zone"),
    [
        ("%d/%m/%Y %H:%M", ""),
        ("%-m/%-d/%Y %-I:%M:%S %p", ""),
        ("%Y/%m/%d %H:%M:%S", ""),
        ("%b %d, %Y at %I:%M%P", ""),
        ("%d/%b/%Y:%H:%M:%S -0530", "-05:30"),
        ("%a, %d %b %Y %H:%M:%S GMT", "Z"),
    ],
)
def test_so_has_a_timestamp(spelling, zone):
    found = column([time.strftime(spelling) for time in TIMES])
    assert found == [time.isoformat() + zone for time in TIMES]


def test_times_of_day():
    cells = ["9:30:05", "12:15 AM", "1:00:00 pm", "09:30", "25:00"]
    assert column(cells) == ["09:30:05", "00:15", "13:00:00", "09:30", "25:00"]


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-03-15 12:00:00", "2024-03-15 12:00:00.50+01", "2024-03-15 12:00 UTC"],
        ["2024-03-15T12:00", "2024-02-30", "2024-03-15T12:00:00.123456789Z"],
        ["1.2.24", "1.10.3", "2.0.11"],
        ["192.168.1.1", "10.0.0.1", "10.10.10.10"],
        ["hello", "world", "15/03/2024", "$5", "(5)", "more", "inf", "words", "here"],
        ["(212) 555-0100", "+44 20 7946 0958", "555 123"],
    ],
)
def test_what_stays_as_it_is(cells):
    assert column(cells) == cells


def test_day_and_month_that_cannot_be_told_apart():
    cells = ["01/02/2024", "03/04/2024"]
    with pytest.warns(UserWarning, match="line 2 has 01/02/2024 in column 'a'.* --date-order"):
        assert column(cells) == cells
    assert column(cells, date_order="dmy") == ["2024-02-01", "2024-04-03"]
    assert column(cells, date_order="mdy") == ["2024-01-02", "2024-03-04"]
    assert column(cells, text="A") == cells
    for unclear in (["13/01/2024", "01/13/2024"], ["15/03/24", "16/03/24"]):
        with pytest.warns(UserWarning, match="--date-order"):
            assert column(unclear) == unclear
    with pytest.warns(UserWarning, match="line 3 has 01/13/2024 .* no date in the order dmy"):
        assert column(["13/01/2024", "01/13/2024"], date_order="dmy")[0] == "2024-01-13"


@pytest.mark.parametrize("last", ["13/01/2024", "01/13/2024"])
def test_the_order_may_show_only_at_the_end_of_a_long_file(tmp_path, monkeypatch, last):
    monkeypatch.setattr(text, "_BLOCK", 500)
    (path := tmp_path / "t.csv").write_text(content := table(["01/02/2024"] * 200 + [last]))
    found = {cell for batch in gs.read_batches(path) for cell in batch["a"].to_pylist()}
    assert found == {"2024-02-01" if last.startswith("13") else "2024-01-02", "2024-01-13"}
    with pytest.warns(UserWarning, match="--date-order"):  # a stream cannot be read twice
        assert set(read_csv(content)["a"]) == {"01/02/2024", last}


def test_two_spellings_of_iso_are_pointed_out():
    with pytest.warns(UserWarning, match="a T after the date and times with a space"):
        column(["2024-03-15 12:00:00", "2024-03-15T12:00:00"])


AMOUNTS = {
    **{"$1,200.50": 1200.5, "(42.10)": -42.1, "42.10-": -42.1, "\uff11\uff12\uff0e\uff15": 12.5},
    **{"-$5": -5, "$-5": -5, "($1,000)": -1000, "$(7)": -7, "$ 1,20,000": 120_000, "+$3": 3},
    **{"inf": math.inf, "-Infinity": -math.inf, "$9007199254740993": 2**53 + 1, "$.50": 0.5},
    **{cell: cell for cell in ("$007", "(5", "-5-", "$5$", "5%", "12-34", "$1,2,3", "EUR12")},
}


@pytest.mark.parametrize("cell", AMOUNTS)
def test_amounts_in_a_column_of_numbers(cell):
    assert column(["1.5", "2", cell]) == [1.5, 2, AMOUNTS[cell]]
    assert column(["1.5", "2", cell], text=["a"]) == ["1.5", "2", cell]


def test_amounts_with_a_decimal_comma():
    cells = ["1.200,50 €", "€ 3,5", "1\u00a0234,00\u00a0€", "7,25- €", "(1.000 €)", "2 500 €"]
    assert column(cells, ";") == [1200.5, 3.5, 1234, -7.25, -1000, 2500]
    assert column(["CHF 1'200.50", "CHF 3"]) == [1200.5, 3]
    assert column(["$1,200", "$13,400"]) == [1200, 13400]
    with pytest.raises(ValueError, match=r"line 2 has 1\.200 € in column 'a'.* --decimal"):
        column(["1.200 €", "5 €"])


def test_thousands_that_may_be_an_identifier():
    assert column(["2 500,5", "900"], ";") == [2500.5, 900]
    assert column(["1.200.000", "900,5"], ";") == [1_200_000, 900.5]
    assert column(["555 123 456", "555 654 321"]) == ["555 123 456", "555 654 321"]
    for cell, message in (("1.200.000", "--decimal"), ("2 500", "among the numbers")):
        with pytest.warns(UserWarning, match=f"line 3 has {cell} in column 'a'.*{message}"):
            assert column(["900", cell, "800"], ";") == [900, cell, 800]


def test_several_currencies():
    with pytest.warns(UserWarning, match=r"'a' has amounts in \$ and €.* --text"):
        assert column(["$5", "€6"]) == [5, 6]


def test_a_column_stays_what_its_start_shows(monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 300)
    assert column(["5"] * 200 + ["(5)"])[-1] == -5
    assert set(column(["word"] * 200 + ["(5)"] * 200)) == {"word", "(5)"}


@pytest.mark.parametrize("neighbour", ["Paris", "voilà"])
@pytest.mark.parametrize("space", ["\u3000", "\u2003", "\u00a0", "\u0085", "\u205f"])
def test_every_space_is_trimmed(neighbour, space):
    assert column([f"東京{space}", f"{space}東京", neighbour]) == ["東京", "東京", neighbour]


def test_accents():
    cells = ["caf\u00e9", "cafe\u0301", "7"]
    with pytest.warns(UserWarning, match="column 'a' has .* --normalize"):
        assert column(cells) == [*cells[:2], 7]
    assert column(cells, normalize=True) == ["caf\u00e9", "caf\u00e9", 7]
    assert column(["हिन्दी", "q\u0301"]) == ["हिन्दी", "q\u0301"]  # these have no other form


def test_a_pair_of_quotes_is_a_missing_value_of_a_single_column():
    assert read_csv('a\n1\n""\n\n""\n2\n') == {"a": [1, None, None, 2]}


def test_missing_words_in_json_lines():
    content = '{"a": "?", "n": -999}\n{"a": "NA", "n": 1}\n'
    assert read(content) == {"a": ["?", "NA"], "n": [-999, 1]}
    assert read(content, missing=["?", "-999"]) == {"a": [None, "NA"], "n": [None, 1]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,mass\n,kg\nann,5\nbo,7\n", "line 2 has 'kg' .* units"),
        ("name,n\nann,5\nbo,7\n\nGrand Total:,12\n", "line 5 looks like a row of totals"),
        ("name,n\nann,5\nbo,7.5\ncy,1\n,13.5\n", "line 5 looks like a row of totals"),
        ("name,n,m\nann,5,1\nbo,7,1\ncy,1,4\nall,13,6\n", "line 5 looks like a row of totals"),
    ],
)
def test_rows_that_are_not_data(content, message):
    with pytest.warns(UserWarning, match=message):
        assert len(read_csv(content)["name"]) == len(content.split()) - 1 - content.count(" ")


@pytest.mark.parametrize(
    "content", ["n\n1\n2\n3\n6\n", "kind,n\ntotal,1\nnet,2\ntotal,4\n", "a,n\nx,NA\ny,1\nz,2\n"]
)
def test_rows_that_are(content):
    assert len(read_csv(content)["n"]) == content.count("\n") - 1


@pytest.mark.parametrize("wrap", [list, np.array, pl.Series, lambda x: pl.Series(x).to_arrow()])
def test_a_sketch_of_times_takes_iso_text(device, wrap):
    texts = ["2024-03-15", "2024-03-15 01:30:00+01:00", "9999-12-31T23:59:59.999999Z"]
    (sketch := gs.KLL(dtype="M8[us]", device=device)).update(wrap(texts))
    expected = np.array(["2024-03-15", "2024-03-15T00:30", texts[2][:-1]], "M8[us]")
    assert np.array_equal(sketch.quantile([0, 0.5, 1]), expected)
    assert sketch.rank(wrap(["2024-03-16"])).tolist() == [2 / 3]
    for bad in ("2024-02-30", "15/03/2024", ""):
        with pytest.raises(TypeError, match=f"position 1 is .*{bad}"):
            sketch.update(wrap([texts[0], bad]))
    with pytest.raises(ValueError, match="too fine"):
        sketch.update(wrap(["2024-03-15T00:00:00.000000001", texts[2]]))
    (clock := gs.KLL(dtype="m8[s]", device=device)).update(wrap(["09:30", "23:59:59"]))
    assert (clock.min, clock.max) == (np.timedelta64(570, "m"), np.timedelta64(86399, "s"))
