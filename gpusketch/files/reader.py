"""Picks a file's format, and reads it."""

from __future__ import annotations

import contextlib
import itertools
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from gpusketch.core import checks
from gpusketch.files import npy, parquet, text
from gpusketch.files.parts import Options, Part, Reading
from gpusketch.files.streams import Source, name_of, opened

FORMATS = ("csv", "tsv", "jsonl", "parquet", "npy", "lines")
TYPED_FORMATS = ("parquet", "npy")
SUFFIXES = {
    **{f".{name}": name for name in FORMATS},
    **{".tab": "tsv", ".ndjson": "jsonl", ".json": "jsonl", ".pq": "parquet", ".log": "lines"},
}


def checked(options: Options) -> Options:
    """Validate the options, and turn single names into lists."""
    if options.format not in (None, *FORMATS):
        raise ValueError(f"format must be one of {', '.join(FORMATS)}, got {options.format!r}")
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', got {options.decimal!r}")
    if options.header_line is not None:
        checks.integer("header_line", options.header_line, 0)
    delimiter = "\t" if options.delimiter in ("tab", r"\t") else options.delimiter
    if delimiter is not None and not re.fullmatch(r"[\t !#-~]", delimiter):
        raise ValueError(f"delimiter must be one ASCII character, or tab, got {delimiter!r}")
    if options.date_order not in (None, "dmy", "mdy", "ymd"):
        raise ValueError(f"date_order must be dmy, mdy or ymd, got {options.date_order!r}")
    checks.flag("normalize", options.normalize)
    columns, missing, as_text = (
        [x] if isinstance(x, str) else list(x or ())
        for x in (options.columns, options.missing, options.text)
    )
    return options._replace(
        delimiter=delimiter, columns=columns or None, missing=missing, text=as_text
    )


@contextlib.contextmanager
def errors_naming_file(file: Any) -> Iterator[None]:
    """Re-raise any error in a file's content as a ValueError that starts with the file's name."""
    faults = EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError
    try:
        yield
    except (ValueError, OSError, pa.ArrowException, *faults) as error:
        if getattr(error, "filename", None) or isinstance(error, MemoryError):
            raise
        raise ValueError(f"{name_of(file)}: {error}") from None


def format_of(source: Source, options: Options) -> str | None:
    """The format, from the options, the first bytes or the suffix. None if they do not say."""
    if options.format:
        return options.format
    magics = {parquet.MAGIC: "parquet", npy.MAGIC: "npy"}
    by_content = (name for magic, name in magics.items() if source.head.startswith(magic))
    return next(by_content, SUFFIXES.get(source.suffix))


def raw_parts(source: Source, reading: Reading) -> Iterator[Part]:
    """Read an open source with the reader for its format."""
    options = reading.options
    kind = format_of(source, options)
    if kind in TYPED_FORMATS:
        return (npy.read_npy if kind == "npy" else parquet.read_parquet)(source, reading)
    # These import Arrow's compute functions, which takes longer than reading a small file.
    from gpusketch.files.delimited import read_lines, read_table
    from gpusketch.files.dialect import is_table
    from gpusketch.files.jsonl import read_jsonl

    blocks = text.blocks(source.stream, options.encoding, reading)
    if kind is None and (first := next(blocks, None)):
        blocks = itertools.chain([first], blocks)
        if re.match(rb'\s*\{\s*["}]', first.data):
            kind = "jsonl"
        elif options.delimiter or options.header_line or is_table(first.data, options.columns):
            kind = "csv"
    if kind == "jsonl":
        return read_jsonl(blocks, reading)
    reading = reading._replace(options=options._replace(missing=["", *options.missing]))
    if kind in ("csv", "tsv"):
        return read_table(blocks, reading, "," if kind == "csv" else "\t")
    return read_lines(blocks, reading)


def file_parts(file: Any, reading: Reading) -> Iterator[Part]:
    """Read one file in parts, with each column in the type that its format gives it."""
    with opened(file) as source:
        if source.is_zip:
            source = source.member(source.archive())
        is_written = format_of(source, reading.options) not in TYPED_FORMATS
        for part in raw_parts(source, reading):
            yield part._replace(done=part.done or source.done(), is_written=is_written)
