"""SQL engines. Each is given its columns as many batches, so that it uses every core."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import chdb
import datafusion
import duckdb
import pyarrow as pa

from bench.harness import Array
from gpusketch.backends import threads

_BATCH = 2**16


def _batches(keys: Array) -> list[Any]:
    schema = pa.schema([pa.field("k", pa.from_numpy_dtype(keys.dtype), nullable=False)])
    return pa.table([keys], schema=schema).to_batches(_BATCH)


def in_datafusion(expression: str, keys: Array) -> Callable[[], Any]:
    """A job that gives an aggregate of the column `k`."""
    context, batches = datafusion.SessionContext(), _batches(keys)
    cores = threads.available()
    context.register_record_batches("t", [batches[core::cores] for core in range(cores)])
    return lambda: context.sql(f"select {expression} from t").collect()[0][0][0].as_py()


def in_chdb(function: str, keys: Array) -> Callable[[], Any]:
    """A job that gives ``function(k)``."""
    table, connection = pa.Table.from_batches(_batches(keys)), chdb.connect()

    def job() -> Any:
        column = table  # noqa: F841  # chDB finds it among the caller's variables
        query = f"select {function}(assumeNotNull(k)) from Python(column)"
        return connection.query(query, "ArrowTable")[0][0].as_py()

    return job


def in_sql(engine: str, query: str, columns: dict[str, Array]) -> Callable[[], Any]:
    """A job that gives a query of the table `t`, as an Arrow table.

    DuckDB has the columns in its own storage, and loading that is not part of the job.
    """
    fields = [
        pa.field(name, pa.from_numpy_dtype(each.dtype), False) for name, each in columns.items()
    ]
    batches = pa.table(list(columns.values()), schema=pa.schema(fields)).to_batches(_BATCH)
    table, cores = pa.Table.from_batches(batches), threads.available()
    if engine == "DataFusion":
        context = datafusion.SessionContext()
        context.register_record_batches("t", [batches[core::cores] for core in range(cores)])
        return lambda: context.sql(query).to_arrow_table()
    if engine == "DuckDB":
        database = duckdb.connect()
        database.execute("set enable_progress_bar = false")
        database.from_arrow(table).create("t")
        return lambda: database.sql(query).to_arrow_table()
    certain = ", ".join(f"assumeNotNull({name}) as {name}" for name in columns)
    connection = chdb.connect()

    def job() -> Any:
        rows = table  # noqa: F841  # chDB finds it among the caller's variables
        return connection.query(
            f"with t as (select {certain} from Python(rows)) {query}", "ArrowTable"
        )

    return job
