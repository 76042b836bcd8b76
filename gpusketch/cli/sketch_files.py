"""Opens and writes sketches, in our format or as DataSketches' images."""

from __future__ import annotations

from typing import Any

import gpusketch as gs
from gpusketch.core import saved

_PARQUET = b"PAR1"


def _head(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(10)


def is_image(path: str) -> bool:
    """Whether it is one of DataSketches', or a Parquet file of them."""
    head = _head(path)
    is_ours = head[3:] == b'\0\0\0\0\0{"'
    has_family = (
        len(head) > 2 and head[0] % 64 <= 10 and 1 <= head[1] <= 4 and head[2] in (3, 7, 15)
    )
    return head.startswith(_PARQUET) or (has_family and not is_ours)


def opened(path: str, device: str, dtype: str | None) -> Any:
    """`dtype` is that of the items of a KLL image."""
    if not is_image(path):
        return gs.load(path, device=device)
    from gpusketch.datasketches import loads

    try:
        with open(path, "rb") as file:
            if not _head(path).startswith(_PARQUET):
                return loads(file.read(), dtype=dtype, device=device)
            import pyarrow.parquet as pq

            return loads(pq.ParquetFile(file).read(), dtype=dtype, device=device)
    except ValueError as error:
        raise ValueError(f"{path}: {error}".replace("Give its dtype:", "Pass --dtype")) from None


def write(sketch: Any, path: str, *, as_image: bool, dtype: str | None = None) -> None:
    if not as_image:
        sketch.save(path)
        return
    from gpusketch.datasketches import dumps

    is_kll = isinstance(getattr(sketch, "template", sketch), gs.KLL)
    image = dumps(sketch, dtype=dtype if is_kll else None)
    with saved.replacing(path) as file:
        if isinstance(image, bytes):
            file.write(image)
        else:
            import pyarrow.parquet as pq

            pq.write_table(image, file)
