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
_BLOCK = 2**22
"""The most numbers in a block of the result."""


def project(
    context: typer.Context,
    file: Annotated[
        str,
        typer.Argument(
            metavar="IN", help="A .npy, .npz, Parquet or CSV matrix, with a row for each point."
        ),
    ],
    components: Annotated[
        int, typer.Option("--components", "-k", min=1, help="The length of a projected row.")
    ],
    output: shared.Output,
    kind: Annotated[str, typer.Option(help=f"{', '.join(_KINDS)}.")] = "sparse",
    columns: shared.Columns = None,
    array: Annotated[
        str | None, typer.Option(help="The array to read, if a .npz has several.")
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
    """Shorten the rows of a matrix, keeping their distances. The output's suffix is its format."""
    from gpusketch.files.matrices import read_matrix, write_matrix
    from gpusketch.files.tables import Table

    if kind not in _KINDS:
        raise ValueError(f"--kind must be one of {', '.join(_KINDS)}, got {kind!r}")
    table = Table([file], shared.reading(columns, context))
    check_output(output, table)
    done: dict[str, Any] = {"output": output, "rows": 0, "features": None, "components": components}

    def projected() -> Iterator[Any]:
        projection, dtype, step = None, None, max(1, _BLOCK // components)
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
