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
) -> Iterator[Any]:
    """Read a table as PyArrow record batches, in memory that does not grow with the file.

    A column of a batch can go straight to a sketch's `update`. In a text file, each cell that is a
    plain number is that number, so a column's type may change from batch to batch, and is a union
    where it is mixed. Faults in the content raise ValueError, with the file and the line.

    Parameters
    ----------
    file
        A path, "-" for standard input, or a binary stream. It may be compressed.
    columns
        The columns to read, in any case. They come under the names given here.
    format
        "csv", "tsv", "jsonl", "parquet", "npy" or "lines".
    encoding, delimiter, decimal
        Of a text file. `decimal` is "." or ",".
    header_line
        The header's line, from 1. With 0 there is none, and the columns are "1", "2" and so on.
    missing
        The cells that are missing values, besides empty ones.

    The options that are None are worked out from the file.

    Examples
    --------
    >>> import io, gpusketch as gs
    >>> file = io.BytesIO(b"Sales\\n\\nID;Price\\n007;1,5\\n7;NA\\n")
    >>> [batch.to_pydict() for batch in gs.read_batches(file, ["id", "price"])]
    [{'id': ['007', 7], 'price': [1.5, None]}]
    """
    import pyarrow as pa

    from gpusketch.files.reader import read_parts

    options = Options(columns, format, encoding, delimiter, decimal, header_line, missing)
    return (pa.record_batch(part.columns) for part in read_parts(file, options) if part.rows)
