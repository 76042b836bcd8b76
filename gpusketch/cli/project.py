"""``gpusketch project``."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Annotated, Any

import typer

import gpusketch as gs
from gpusketch.cli import options as shared
from gpusketch.cli.feeding import check_output
from gpusketch.cli.output import progress, report

_KINDS = {
    "sparse": gs.SparseProjection,
    "gaussian": gs.GaussianProjection,
    "rademacher": gs.RademacherProjection,
}
_BLOCK_SIZE = 2**22
"""The most numbers in a block of the result."""


def project(
    context: typer.Context,
    file: Annotated[
        str,
        typer.Argument(
            metavar="MATRIX", help="A .npy, .npz, Parquet or CSV matrix, with a row for each point."
        ),
    ],
    components: Annotated[
        int, shared.option("N", "The length of a projected row.", "--components", "-k", min=1)
    ],
    output: shared.Output,
    kind: Annotated[
        str, shared.option("NAME", f"The random matrix: {', '.join(_KINDS)}.")
    ] = "sparse",
    columns: shared.Columns = None,
    array: Annotated[
        str | None, shared.option("NAME", "The array to read, if a .npz has several.")
    ] = None,
    as_json: shared.Json = False,
    device: shared.Device = "auto",
    seed: shared.Seed = 0,
    format: shared.Format = None,
    encoding: shared.Encoding = None,
    delimiter: shared.Delimiter = None,
    decimal: shared.Decimal = None,
    header_line: shared.HeaderLine = None,
    missing: shared.Missing = None,
) -> None:
    """Shorten the rows of a matrix, and nearly keep their distances.

    The suffix of the output sets its format.

    Examples:
      gpusketch project vectors.npy -k 64 -o short.npy
      gpusketch project vectors.npy -k 64 --kind gaussian -o short.parquet
    """
    from gpusketch.files.matrices import read_matrix, write_matrix
    from gpusketch.files.tables import Table

    if kind not in _KINDS:
        raise ValueError(f"--kind must be one of {', '.join(_KINDS)}, got {kind!r}")
    table = Table([file], shared.reading(columns, context))
    check_output(output, table)
    done: dict[str, Any] = {"output": output, "rows": 0, "features": None, "components": components}

    def projected() -> Iterator[Any]:
        projection, dtype, step = None, None, max(1, _BLOCK_SIZE // components)
        with progress(table.members[0].name) as show:
            for block, share in read_matrix(table, array):
                projection = projection or _KINDS[kind](
                    block.shape[1], components, seed=seed, device=device
                )
                for first in range(0, max(block.shape[0], 1), step):
                    result = projection.transform(block[first : first + step], dtype=dtype)
                    dtype = result.dtype
                    yield result
                done.update(rows=done["rows"] + block.shape[0], features=block.shape[1])
                show(share)
        if projection is None:
            raise ValueError(f"{table.members[0].name} is empty")

    write_matrix(output, projected())
    report(done, as_json)
