"""A `GroupBy` as a table with an image in each row."""

from __future__ import annotations

import json
import warnings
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
_TEMPLATE_KEY = b"gpusketch.template"


def _image_column(by: GroupBy, dtype: Any) -> Any:
    store, order = by._settled(), by._order()
    template = store.template
    if isinstance(template, KLL):
        images = [kll_images.write(by._sketch_of(number), dtype) for number in order.tolist()]
        return pa.array(images, pa.large_binary())
    records = segments.reordered(store.in_use(), order)
    if template._HASHES_TO_COUPONS:
        out = hll_images.write(records, store.figures["dense"][order] > 0, template.lg_k)
    else:
        out = theta_images.write(records, store.figures["limits"][order], template.seed)
    return pa.Array.from_buffers(
        pa.large_binary(), order.size, [None, *map(pa.py_buffer, (out.offsets, out.data))]
    )


def _as_groups(columns: Sequence[Any]) -> Any:
    """Several columns are the parts of a composite, and so are the fields of a struct."""
    parts = [
        _as_groups(each.flatten()) if pa.types.is_struct(each.type) else each for each in columns
    ]
    return composite(*parts) if len(parts) > 1 else parts[0]


def _is_text_or_missing(key: Any) -> bool:
    """Bytes are the same key as their text, if they are UTF-8."""
    if isinstance(key, bytes):
        return key.decode(errors="ignore").encode() == key
    return isinstance(key, str | None)


def _warn_of_groups_made_text(keys: HostArray, columns: dict[str, Any]) -> None:
    """A column has one type, so a number among text becomes text, which is another key."""
    rows = keys.tolist() if keys.dtype == object else []
    for place, (name, column) in enumerate(columns.items()):
        if pa.types.is_string(column.type):
            parts = (row[place] for row in rows) if len(columns) > 1 else rows
            changed = (part for part in parts if not _is_text_or_missing(part))
            if (first := next(changed, None)) is not None:
                warnings.warn(
                    f"the groups in the column {name!r} have several types, so all are written as "
                    f"text. Once loaded, they will not merge with the group {first!r}. "
                    "Give the groups one type: for a file, pass --text with the column's name",
                    stacklevel=4,
                )


def write(by: GroupBy, dtype: Any, names: Sequence[str] | None) -> Any:
    """A PyArrow table of the groups and their images."""
    with by._lock:
        keys, images = by.groups, _image_column(by, dtype)
    groups = group_columns(keys, names or by._names)
    _warn_of_groups_made_text(keys, groups)
    if images.nbytes < 2**31:
        images = images.cast(pa.binary())
    # A column of groups that has the images' name gets a trailing underscore.
    labels = [*(name + "_" * (name == COLUMN) for name in groups), COLUMN]
    note = None if len(images) else {_TEMPLATE_KEY: json.dumps(by._parameters()["template"])}
    return pa.table([*groups.values(), images], labels, metadata=note)


def empty_group_by(source: Any, groups: Any, images: Images, device: Device) -> GroupBy:
    """Read a table with no images. `write` leaves the template in such a table's metadata."""
    note = (
        (source.schema.metadata or {}).get(_TEMPLATE_KEY) if isinstance(source, pa.Table) else None
    )
    try:
        template = GroupBy(json.loads(note or ""), device=device).template
    except (ValueError, TypeError):
        raise ValueError("the table has no images, so their family is unknown") from None
    none = np.empty(0, np.int64)
    return group_by_from(template, groups, images, (none, none, None), {})


def _is_binary(kind: Any) -> bool:
    return any(
        test(kind)
        for test in (pa.types.is_binary, pa.types.is_large_binary, pa.types.is_binary_view)
    )


def split(source: Any, column: str | None) -> tuple[Any, Images]:
    """Split a table into its columns of groups, and its images that are not null."""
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


def group_by_from(
    template: Any,
    groups: Any,
    images: Images,
    entries: tuple[HostArray, HostArray, HostArray | None],
    figures: dict[str, HostArray],
) -> GroupBy:
    """Build a `GroupBy` from what was read from the images, merging the rows of each group.

    `entries` has three arrays with an element for each item: its image, the item, and its weight if
    there are weights. Each array of `figures` has an element for each image.
    """
    by, backend = GroupBy(template), template._backend
    column = group_column(_as_groups(groups.columns), backend)
    with by._changing() as store:
        pieces = [
            store.directory.number_rows(column, run)
            for run in column.runs(column.converted_rows(backend))
        ]
        group_of_row = np.concatenate([np.empty(0, np.uint32), *map(backend.download, pieces)])
        numbers = group_of_row[images.rows]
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


def group_by_from_klls(sketches: list[KLL], groups: Any, images: Images) -> GroupBy:
    """Build a `GroupBy` from the sketch of each image. It has the least of their k."""
    template = KLL(
        min(each.k for each in sketches),
        dtype=sketches[0].dtype,
        seed=sketches[0].seed,
        device=sketches[0]._backend,
    )

    def encoded(values: HostArray) -> HostArray:
        marks = np.zeros(values.size, np.uint32)
        return HOST.encode_items(weighted.order_coding(template.dtype), Keys(values), marks)

    stacks = [each._summary for each in sketches]
    points = [
        stack.points() if stack.count else (stack.extremes, np.empty(0, int)) for stack in stacks
    ]
    values, weights = map(np.concatenate, zip(*points, strict=True))
    owners = np.repeat(np.arange(len(stacks)), [len(each[0]) for each in points])
    no_extremes = np.array([2**64 - 1, 0], np.uint64)
    least, greatest = np.array(
        [encoded(each.extremes) if each.count else no_extremes for each in stacks]
    ).T
    figures = {
        "least": least,
        "greatest": greatest,
        "variances": np.array([each.variance for each in stacks]),
        "salts": np.array([each.salt for each in stacks], np.uint64),
    }
    return group_by_from(template, groups, images, (owners, encoded(values), weights), figures)
