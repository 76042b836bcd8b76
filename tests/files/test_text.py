"""Text files, as people really save them."""

import bz2
import codecs
import gzip
import io
import json
import lzma
import zipfile

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpusketch as gs
from gpusketch.files import text

CLEAN = (
    'id,city,price\n007,Zürich,1.5\n7,"São\nPaulo, ""SP""",2\n'
    "1234567890123456789,,-0.25\n8,Köln,NA\n"
)
EXPECTED = {
    "id": ["007", 7, 1234567890123456789, 8],
    "city": ["Zürich", 'São\nPaulo, "SP"', None, "Köln"],
    "price": [1.5, 2, -0.25, None],
}


def delimited(mark):
    return CLEAN.replace(",", mark).replace(f"Paulo{mark}", "Paulo,")


def compressed(codec):
    sink = pa.BufferOutputStream()
    with pa.CompressedOutputStream(sink, codec) as stream:
        stream.write(CLEAN.encode())
    return sink.getvalue().to_pybytes()


def zipped(*names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, CLEAN)
    return buffer.getvalue()


VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN[:-1],
    "tabs": delimited("\t"),
    "bars": delimited("|"),
    "decimal commas": delimited(";").replace(".", ","),
    "Excel's hint": "sep=;\n" + delimited(";"),
    "blank rows": "\n\n"
    + CLEAN.replace("price\n", "price\n\n").replace("\n8", "\n,,\n  \n8")
    + ",,\n\n",
    "title": "Prices\n" + CLEAN,
    "padded title": "Prices,,\n,,\n" + CLEAN,
    "title with a comma": "Prices, May 2024\n# exported\n\n" + CLEAN,
    "spaces": CLEAN.replace("id,city,", " id , city ,")
    .replace("7,", "7 , ")
    .replace('",2', '" ,\u00a02'),
    "trailing commas": CLEAN.replace("\n", ",\n").replace("São,", "São"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": compressed("zstd"),
    "lz4": compressed("lz4"),
    "zip": zipped("a.csv", "__MACOSX/._a.csv"),
}


def read(content, *arguments, **options):
    data = content.encode() if isinstance(content, str) else content
    result = {}
    for batch in gs.read_batches(io.BytesIO(data), *arguments, **options):
        for name, values in batch.to_pydict().items():
            result.setdefault(name, []).extend(values)
    return result


def read_csv(content, *arguments, **options):
    return read(content, *arguments, **{"format": "csv", **options})


@pytest.fixture
def tiny_blocks(monkeypatch):
    """After a first block long enough to show the header."""

    class Trickle(io.BufferedReader):
        def read(self, size):
            self.calls = getattr(self, "calls", 0) + 1
            return super().read(min(size, 70 if self.calls == 1 else 3))

    blocks = text.blocks
    monkeypatch.setattr(text, "blocks", lambda stream, *rest: blocks(Trickle(stream), *rest))


@pytest.mark.parametrize("name", VARIANTS)
def test_every_variant_gives_the_clean_result(name):
    assert read_csv(VARIANTS[name]) == EXPECTED
    assert read(VARIANTS[name], ["PRICE ", "Id"]) == {
        "PRICE ": EXPECTED["price"],
        "Id": EXPECTED["id"],
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_blocks_may_end_anywhere(tiny_blocks, encoding):
    content = (CLEAN + CLEAN.partition("\n")[2] * 3).replace("\n", "\r\n")
    assert read_csv(content.encode(encoding)) == {
        name: 4 * values for name, values in EXPECTED.items()
    }
    with pytest.raises(ValueError, match="line 22 has 2 fields where 3"):
        read_csv(f"{content}1,2".encode(encoding))


def test_code_pages():
    with pytest.warns(UserWarning, match="line 2 is not UTF-8.* Windows-1252.* --encoding"):
        assert read_csv(CLEAN.encode("cp1252")) == EXPECTED
    russian = "a,b\n1,Москва\n".encode("cp1251")
    assert read(russian, encoding="cp1251") == {"a": [1], "b": ["Москва"]}
    for content, line in (
        (russian, 2),
        (CLEAN.encode() + b"9,K\xf6ln,1\n", 7),
        (codecs.BOM_UTF8 + b"\xf6", 1),
    ):
        with pytest.raises(ValueError, match=f"line {line} is not valid utf-8.* --encoding"):
            read_csv(content)


CELLS = {
    **{
        "0": 0,
        "-0": 0,
        "-12": -12,
        "+5": 5,
        "7.0": 7,
        "7.": 7,
        ".5": 0.5,
        "1e3": 1000,
        "1,234.5": 1234.5,
        "\u22121\u00a0234.5": -1234.5,
        "12\u202f000": 12000,
    },
    **{str(n): n for n in (2**53 + 1, 2**63 - 1, -(2**63), 2**63, 2**64 - 1)},
    "9007199254740993.0": 2**53 + 1,
    **{
        cell: cell
        for cell in [
            "007",
            "-01",
            "00.5",
            "0x1F",
            "+4412345678",
            "1e999",
            "1_000",
            "555 123",
            "\u221201",
            "-",
            ".",
            "1.2.3",
            "2020-01-02",
        ]
    },
    **{cell: cell for cell in (str(2**64), str(-(2**63) - 1), "192.168.100.200", "٣")},
}


@pytest.mark.parametrize("neighbour", ["1", "1.5", "x"])
def test_a_cell_is_the_same_whatever_its_column_holds(neighbour):
    for cell, value in CELLS.items():
        content = f'a,b\n{neighbour},2.5\n"{cell}",0\n'
        (batch,) = gs.read_batches(io.BytesIO(content.encode()), "a")
        found = batch["a"][1].as_py()
        assert (found, isinstance(found, str)) == (value, isinstance(value, str)), cell
        assert gs.KWiseHash(2, device="numpy")(batch["a"])[1] == gs.KWiseHash(2, device="numpy")(
            value
        )


@pytest.mark.parametrize("kind", ["csv", "jsonl"])
def test_a_column_that_changes_type(device, monkeypatch, kind):
    monkeypatch.setattr(text, "_BLOCK", 1000)
    big = 2**62 + 1
    values = [7, big] * 300 + [7.0, 0.5, big] * 100 + ["7", "007", "x", None, big] * 100
    lines = [
        json.dumps({"k": value}) if kind == "jsonl" else f"{value or 'NA'},1" for value in values
    ]
    content = "\n".join(["k,other"] * (kind == "csv") + lines).encode()
    sketch = gs.TopK(device=device)
    for batch in gs.read_batches(io.BytesIO(content), "k"):
        sketch.update(batch["k"])
    assert {hit.key: hit.estimate for hit in sketch.top()} == {
        7: 500,
        big: 500,
        0.5: 100,
        "007": 100,
        "x": 100,
    }


def test_mixed_columns_as_numbers():
    (batch,) = gs.read_batches(io.BytesIO(b"a,b\n9007199254740993,1\n0.5,x\n"))
    with pytest.raises(ValueError, match=r"position 1 is 0\.5"):
        gs.KLL(dtype="int64").update(batch["a"])
    with pytest.raises(TypeError, match="'x' at position 1 as weights"):
        gs.CountMin(8, 1).update(batch["a"], batch["b"])


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("a;b\n1.234;0,5\n1.234,5;1\n", {}, [1234, 1234.5]),
        ("a;b\n1.234;0.5\n1,234;1\n", {}, [1.234, 1234]),
        ("a;b\n1,234;1\n", {"decimal": ","}, [1.234]),
        ("a,b\n1.234,1\n", {}, [1.234]),
        ('a,b\n"1,5",1\n', {}, [1.5]),
        ('a,b\n5" disk,1\n6",2\n', {}, ['5" disk', '6"']),
        ("a,b\nNA,1\n?,2\n", {"missing": ["?"]}, ["NA", None]),
        ("1,2\n3,4\n", {}, [1, 3]),
        ("x,y\nz,w\n", {"header_line": 0}, ["x", "z"]),
        ("x,y\n2019,2020\n5,6\n", {"header_line": 2}, [5]),
        (",a\n0,x\n1,y\n", {}, [0, 1]),
        ("a:b\n1,2:3\n", {"delimiter": ":", "decimal": "."}, ["1,2"]),
        ("a\n\n1\n \nNA\n", {}, [1, None]),
    ],
)
def test_the_first_column(content, options, values):
    assert next(iter(read_csv(content, **options).values())) == values


def test_names_that_are_absent_or_repeated():
    assert list(read_csv("a,,a,A\n1,2,3,4\n")) == ["a", "2", "a_3", "A"]
    assert read_csv("a,b\n") == read_csv("") == {}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b\n1,2\n\n3\n4,5\n", {}, "line 4 has 1 field where 2"),
        ('a,b\n"1\n",2\n3,4,5\n', {"columns": "a"}, "line 4 has 3 fields"),
        ("a,b,\n" + "1,2,\n" * 200 + "1,2,3\n", {}, "line 202 has 3 fields where 2"),
        ("a,b\n1,2,3\n4,5,6\n", {}, "line 2 "),
        ("price\n1,5\n2,5\n", {}, "line 2 .*--header-line"),
        ('a,b\n1,2\n3,"4\n5,6\n', {}, "line 3 opens a quote"),
        ('a,b\n"1"x,2\n', {}, "line 2 has a quote out of place"),
        ("a;b\n1;1\n1,234;1\n", {}, "line 3 has 1,234.* --decimal"),
        ("a;b\n1.234;1\n", {}, "line 2 has 1.234.* --decimal"),
        ("0,1\n5,6\n", {}, "line 1 could be the header or data"),
        ("a,b\n1,2\n", {"columns": "c"}, "no column 'c'. The columns are 'a', 'b'"),
        ("ab,AB\n1,2\n", {"columns": "Ab"}, "could be 'ab' and 'AB'"),
        ('{"a": 1}\n\n{"a": \n', {"format": None}, "line 3 is not valid JSON"),
        ('{"a": 1} {"a": 2}\n', {"format": None}, "line 1 is not valid JSON"),
        ('{"\\ud800": 1}\n', {"format": None}, "line 1 is not valid JSON"),
        pytest.param(
            '{"a": ' + "[" * 10**5, {"format": None}, "line 1 is not valid JSON", id="nested"
        ),
        ("[1, 2]\n", {"format": "jsonl"}, "must be one object"),
        ('{"a": 1}\n', {"format": None, "columns": "b"}, "no column 'b'"),
        *(
            pytest.param(VARIANTS[c][:-9], {}, "^the stream: ", id=c)
            for c in ("gzip", "xz", "zstd", "zip")
        ),
        pytest.param(zipped("a.csv", "b.csv"), {}, "holds 2 files", id="two files"),
        pytest.param(zipped("[Content_Types].xml"), {}, "spreadsheet", id="xlsx"),
        *(("a\n1", {name: "ab"}, name) for name in ("format", "encoding", "delimiter", "decimal")),
    ],
)
def test_faults_are_named(content, options, message):
    with pytest.raises(ValueError, match=message):
        read_csv(content, **options)


@pytest.mark.parametrize(
    ("start", "filler"),
    [(b"a,b\n1,2\n", b"x"), (b'a,b\n1,2\n3,"', b"x" * 999 + b"\n")],
    ids=["line", "quote"],
)
def test_an_endless_line_is_refused_quickly(start, filler):
    stream = io.BytesIO(start + filler * (2**27 // len(filler)))
    with pytest.raises(ValueError, match=r"line 3 .*limit of 16 MiB"):
        list(gs.read_batches(stream, format="csv"))
    assert stream.tell() <= 5 * text.LONGEST_LINE  # some blocks are read ahead


def test_json_lines():
    rows = [
        {"t": "2020-01-02", "n": 1, "flag": True},
        {"t": "2020-01-02T03:04:05", "n": 2.5, "late": "x"},
    ]
    expected = {
        "t": [row["t"] for row in rows],
        "n": [1, 2.5],
        "flag": ["true", None],
        "late": [None, "x"],
    }
    assert read("\n\n".join(map(json.dumps, rows))) == expected
    rows[0]["list"] = [1, {"a": "é"}]  # which takes the other parser
    assert read("\n".join(map(json.dumps, rows))) == {**expected, "list": ['[1, {"a": "é"}]', None]}


def test_plain_lines():
    assert read('GET /a, b\r\n\r\n 12 \n"007\nNA\nx') == {
        "line": ["GET /a, b", 12, '"007', None, "x"]
    }
    assert read("user\nann\n", "User") == {"User": ["ann"]}
    assert read("a,b\n1,2\n", format="lines") == {"line": ["a,b", "1,2"]}


@settings(max_examples=400)
@given(
    st.lists(st.sampled_from([*'ab10,,;\t"\n\n\r .-e{}:\0é', "\udcff", "NA"]), max_size=25),
    st.sampled_from([None, "csv", "jsonl"]),
)
@pytest.mark.filterwarnings("ignore:.*Windows-1252")
def test_any_text_is_read_or_refused_clearly(pieces, kind):
    try:
        columns = read("".join(pieces).encode(errors="surrogateescape"), format=kind)
    except ValueError as error:
        columns = {}
        assert str(error).startswith("the stream: line ")  # noqa: PT017
    assert len({len(values) for values in columns.values()}) <= 1
