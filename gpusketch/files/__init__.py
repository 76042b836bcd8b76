"""Reads tables from files, as streams of Arrow columns."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import IO, TYPE_CHECKING

from gpusketch.files.parts import MISSING, Options

if TYPE_CHECKING:
    import pyarrow as pa


def read_batches(
    file: str | os.PathLike[str] | IO[bytes],
    columns: str | Sequence[str] | None = None,
    *,
    format: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_line: int | None = None,
    missing: Sequence[str] = MISSING,
    date_order: str | None = None,
    text: str | Sequence[str] = (),
    normalize: bool = False,
) -> Iterator[pa.RecordBatch]:
    """Read a table as PyArrow record batches, in memory that does not grow with the file.

    A column of a batch can go straight to a sketch's `update`. In a text file, each cell that is a
    plain number is that number, so a column's type may change from batch to batch, and is a union
    where it is mixed. Amounts such as "$1,200.50" are numbers too, and dates are strings in
    ISO 8601. The format and the other options that are left as None are worked out from the file.

    Parameters
    ----------
    file : str, path or binary stream
        The file, or "-" for standard input. It may be compressed. A folder, a pattern or an address
        such as "s3://bucket/folder" stands for its files, one after another.
    columns : str or sequence of str, optional
        The columns to read, by default all. Names match in upper or lower case, and the batches
        use the spelling given here.
    format : {"csv", "tsv", "jsonl", "parquet", "npy", "lines"}, optional
        The file's format. With "lines", each line is a cell of one column, named "line".
    encoding : str, optional
        The encoding of a text file, such as "cp1251". A byte-order mark overrides it.
    delimiter : str, optional
        The ASCII character between the cells of a row, or "tab".
    decimal : {".", ","}, optional
        The decimal mark in a delimited file, or in plain lines.
    header_line : int, optional
        The number of the header's line, from 1. With 0 there is no header, and the columns are
        named "1", "2" and so on.
    missing : sequence of str, optional
        The cells that are missing values, besides empty ones. The default has "NA", "NULL", "NaN"
        and the like, and does not apply to formats that have nulls of their own.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 03/04/24. It does not affect those that
        start with a four-digit year.
    text : str or sequence of str, optional
        The columns to keep as text, with no numbers, amounts or dates read. ``"*"`` is all of them.
    normalize : bool, default False
        Whether to compose accents (Unicode's NFC), so that text which looks the same is one key.

    Yields
    ------
    pyarrow.RecordBatch
        The next rows, at least one. Decimals come as integers or floats where that loses nothing.
        Durations come in an extension type, so that a sketch of numbers can take them as counts of
        the first file's unit. That column's ``storage`` is the plain durations.

    Raises
    ------
    ValueError
        If an option is invalid, a column is in none of the files, or the content is malformed. For
        malformed content, the message names the file and, in a text file, the line.
    OSError
        If a local file cannot be opened.
    TypeError
        If `file` is neither a path nor a binary stream, or an option has the wrong type.

    Notes
    -----
    Nothing is opened or checked until the first batch is asked for, so errors are raised then or
    later. A doubtful reading, such as a last row that looks like totals, gives a UserWarning.

    Examples
    --------
    >>> import io, gpusketch as gs
    >>> file = io.BytesIO(b"Sales\\n\\nID;Price\\n007;1,5\\n7;NA\\n")
    >>> [batch.to_pydict() for batch in gs.read_batches(file, ["id", "price"])]
    [{'id': ['007', 7], 'price': [1.5, None]}]
    """
    import pyarrow as pa

    from gpusketch.files.tables import Table

    layout = columns, format, encoding, delimiter, decimal, header_line
    options = Options(*layout, missing, date_order, text, normalize)

    def batches() -> Iterator[pa.RecordBatch]:
        for part in Table([file], options).parts():
            if part.rows:
                yield pa.record_batch(part.columns)

    return batches()
