"""Parquet files."""

from __future__ import annotations

from collections.abc import Iterator

import pyarrow as pa

from gpusketch.files.parts import ROWS, Options, Part, chosen, numbered
from gpusketch.files.streams import Source

MAGIC = b"PAR1"
_BLOCK = 2**25


def read_parquet(source: Source, options: Options) -> Iterator[Part]:
    """Columns keep their types."""
    import pyarrow.parquet as pq

    stream = source.seekable()
    # Given a path, Arrow reads without Python's lock.
    is_named = isinstance(getattr(stream, "name", None), str)
    with pq.ParquetFile(
        pa.OSFile(stream.name) if is_named else stream, buffer_size=2**20, pre_buffer=False
    ) as file:
        schema, metadata = file.schema_arrow, file.metadata
        picks = {name: schema.names[i] for name, i in chosen(schema.names, options.columns).items()}
        wanted = list(dict.fromkeys(picks.values()))
        if any(schema.names.count(name) > 1 for name in wanted):
            raise ValueError("two of its columns have the same name")
        groups = (metadata.row_group(i) for i in range(metadata.num_row_groups))
        row_bytes = max(
            (group.total_byte_size / max(group.num_rows, 1) for group in groups), default=0
        )
        row_bytes = max(row_bytes * len(wanted) / max(len(schema), 1), 4 * len(wanted), 1)
        first, step = 0, max(1, min(int(_BLOCK / row_bytes), ROWS))
        if not metadata.num_rows:
            yield Part(
                {name: pa.nulls(0, schema.field(its).type) for name, its in picks.items()}, 0, str
            )
        for batch in file.iter_batches(step, columns=wanted):
            batch.validate(full=True)  # Arrow takes text and dictionary codes on trust
            done = (first + len(batch)) / metadata.num_rows
            yield Part(
                {name: batch[its] for name, its in picks.items()}, len(batch), numbered(first), done
            )
            first += len(batch)
