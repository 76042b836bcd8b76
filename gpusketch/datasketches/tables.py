"""A `GroupBy` as a table with an image in each row."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import HostArray, Keys
from gpusketch.backends.interface.groups import GroupedRows
from gpusketch.backends.numpy import HOST
from gpusketch.core.inputs.composite import composite
from gpusketch.core.pipeline.weights import check_weight
from gpusketch.datasketches import hll_images, kll_images, theta_images
from gpusketch.datasketches.images import Images
from gpusketch.grouping import segments
from gpusketch.grouping.group_by import GroupBy
from gpusketch.grouping.keys import group_column
from gpusketch.grouping.tables import group_columns
from gpusketch.quantiles import weighted
from gpusketch.quantiles.kll import KLL

COLUMN = "sketch"
_TEMPLATE = b"gpusketch.template"


def _images(by: GroupBy, dtype: Any) -> Any:
    store, order = by._settled(), by._order()
    template = store.template
    if isinstance(template, KLL):
        images = [kll_images.written(by._sketch_of(number), dtype) for number in order.tolist()]
        return pa.array(images, pa.large_binary())
    records = segments.reordered(store.in_use(), order)
    if template._TAKES_COUPONS:
        out = hll_images.written(records, store.figures["dense"][order] > 0, template.lg_k)
    else:
        out = theta_images.written(records, store.figures["limits"][order], template.seed)
    return pa.Array.from_buffers(
        pa.large_binary(), order.size, [None, *map(pa.py_buffer, (out.offsets, out.data))]
    )


def written(by: GroupBy, dtype: Any, names: Sequence[str] | None) -> Any:
    with by._lock:
        groups, images = group_columns(by.groups, names or by._names), _images(by, dtype)
    if images.nbytes < 2**31:
        images = images.cast(pa.binary())
    labels = [*(name + "_" * (name == COLUMN) for name in groups), COLUMN]
    note = None if len(images) else {_TEMPLATE: json.dumps(by._parameters()["template"])}
    return pa.table([*groups.values(), images], labels, metadata=note)


def without_images(source: Any, groups: Any, images: Images, device: Device) -> GroupBy:
    """An empty table that we wrote has a note of its template."""
    note = (source.schema.metadata or {}).get(_TEMPLATE) if isinstance(source, pa.Table) else None
    try:
        template = GroupBy(json.loads(note or ""), device=device).template
    except (ValueError, TypeError):
        raise ValueError("the table has no images, so their family is unknown") from None
    none = np.empty(0, np.int64)
    return grouped(template, groups, images, (none, none, None), {})


def _is_binary(kind: Any) -> bool:
    return any(
        test(kind)
        for test in (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_binary_view)
    )


def split(source: Any, column: str | None) -> tuple[Any, Images]:
    """The table's other columns, and the images that are not null."""
    table = source if isinstance(source, pa.Table) else pa.table(source)
    names = [field.name for field in table.schema if _is_binary(field.type)]
    if column is None and (COLUMN in names or len(names) == 1):
        column = COLUMN if COLUMN in names else names[0]
    if names.count(column) != 1:
        raise ValueError(
            f"the table needs one binary column of images, or one named {column or COLUMN!r}. "
            f"Its binary columns are: {', '.join(names) or 'none'}"
        )
    if table.num_columns < 2:
        raise ValueError("the table needs a column of groups beside its images")
    array = table[column].cast(pa.large_binary()).combine_chunks()
    rows = np.flatnonzero(array.is_valid().to_numpy(zero_copy_only=False))
    _, offsets, data = (np.frombuffer(each or bytes(8), np.uint8) for each in array.buffers())
    ends = offsets.view(np.int64)[array.offset :]
    return table.drop_columns(column), Images.of(
        data, ends[rows], ends[rows + 1] - ends[rows], rows
    )


def grouped(
    template: Any,
    groups: Any,
    images: Images,
    entries: tuple[HostArray, HostArray, HostArray | None],
    figures: dict[str, HostArray],
) -> GroupBy:
    """`entries` are images, items and weights, and `figures` have one for each image.

    Rows of the same group are merged.
    """
    by, backend = GroupBy(template), template._backend
    column = group_column(
        composite(*groups.columns) if groups.num_columns > 1 else groups[0], backend
    )
    with by._changing() as store:
        pieces = [
            store.directory.number_rows(column, run)
            for run in column.runs(column.converted_rows(backend))
        ]
        numbers = np.concatenate([np.empty(0, np.uint32), *map(backend.download, pieces)])[
            images.rows
        ]
        store.settle()
        for name, values in figures.items():
            store.figure_kinds[name].merged.at(store.figures[name], numbers, values)
        owners, items, weights = entries
        if items.size:
            totals = None if weights is None else backend.upload(weights)
            store.weight = 0 if weights is None else HOST.row_sums(weights[None])[0]
            check_weight(store.weight, np.dtype(np.int64))
            store.hold(GroupedRows(backend.upload(numbers[owners]), backend.upload(items), totals))
    by._names = groups.column_names
    return by


def of_klls(sketches: list[KLL], groups: Any, images: Images) -> GroupBy:
    template = KLL(
        min(each.k for each in sketches),
        dtype=sketches[0].dtype,
        seed=sketches[0].seed,
        device=sketches[0]._backend,
    )

    def coded(values: HostArray) -> HostArray:
        marks = np.zeros(values.size, np.uint32)
        return HOST.encode_items(weighted.order_coding(template.dtype), Keys(values), marks)

    stacks = [each._summary for each in sketches]
    points = [
        stack.points() if stack.count else (stack.extremes, np.empty(0, int)) for stack in stacks
    ]
    values, weights = map(np.concatenate, zip(*points, strict=True))
    owners = np.repeat(np.arange(len(stacks)), [len(each[0]) for each in points])
    no_ends = np.array([2**64 - 1, 0], np.uint64)
    least, greatest = np.array(
        [coded(each.extremes) if each.count else no_ends for each in stacks]
    ).T
    figures = {
        "least": least,
        "greatest": greatest,
        "variances": np.array([each.variance for each in stacks]),
    }
    figures["salts"] = np.array([each.salt for each in stacks], np.uint64)
    return grouped(template, groups, images, (owners, coded(values), weights), figures)
