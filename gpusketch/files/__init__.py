"""Reads tables from files, as streams of Arrow columns."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from typing import IO, Any

from gpusketch.files.parts import MISSING, Options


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
) -> Iterator[Any]:
    """Read a table as PyArrow record batches, in memory that does not grow with the file.

    A column of a batch can go straight to a sketch's `update`. In a text file, each cell that is a
    plain number is that number, so a column's type may change from batch to batch, and is a union
    where it is mixed. Amounts are numbers too, and dates are strings in ISO 8601. Faults in the
    content raise ValueError, with the file and the line.

    Parameters
    ----------
    file
        A path, "-" for standard input, or a binary stream. It may be compressed. A folder, a
        pattern or an address such as "s3://bucket/folder" stands for its files, one after another.
    columns
        The columns to read, in any case. They come under the names given here.
    format
        "csv", "tsv", "jsonl", "parquet", "npy" or "lines".
    encoding, delimiter, decimal
        Of a text file. `decimal` is "." or ",".
    header_line
        The header's line, from 1. With 0 there is none, and the columns are "1", "2" and so on.
    missing
        The cells that are missing values, besides empty ones. In formats that have nulls, only a
        list that you give applies.
    date_order
        "dmy", "mdy" or "ymd", for dates in digits that do not start with a year of four.
    text
        The columns to keep as text, with no numbers, amounts or dates read. "*" is all of them.
    normalize
        Whether to compose accents, so that text which looks the same is one key.

    The options that are None are worked out from the file.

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

    def batches() -> Iterator[Any]:
        for part in Table([file], options).parts():
            if part.rows:
                yield pa.record_batch(part.columns)

    return batches()
