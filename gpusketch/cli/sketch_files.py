"""Opens and writes sketches, in our format or as DataSketches' images."""

from __future__ import annotations

import io
from typing import Any, NamedTuple

import gpusketch as gs
from gpusketch.backends.devices import resolve
from gpusketch.core import saved

_PARQUET = b"PAR1"
_IMAGE_FAMILIES = 3, 7, 15
"""DataSketches' numbers for Theta, HLL and KLL."""


class Opened(NamedTuple):
    sketch: Any
    is_image: bool
    """Whether the file is one of DataSketches' images, or a Parquet file of them."""
    size: int
    """The file's size in bytes."""


def _has_image_header(data: bytes) -> bool:
    if len(data) < 3:
        return False
    preamble_length, version, family = data[0] % 64, data[1], data[2]
    return preamble_length <= 10 and 1 <= version <= 4 and family in _IMAGE_FAMILIES


def _is_image(data: bytes) -> bool:
    is_ours = data[3:10] == b'\0\0\0\0\0{"'  # the end of a header's length, and its JSON
    return data.startswith(_PARQUET) or (_has_image_header(data) and not is_ours)


def _from_image(path: str, data: bytes, device: str, dtype: str | None) -> Any:
    from gpusketch.datasketches import loads

    try:
        if not data.startswith(_PARQUET):
            return loads(data, dtype=dtype, device=device)
        import pyarrow.parquet as pq

        return loads(pq.ParquetFile(io.BytesIO(data)).read(), dtype=dtype, device=device)
    except ValueError as error:
        raise ValueError(f"{path}: {error}".replace("Give its dtype:", "Pass --dtype")) from None


def _from_saved(path: str, data: bytes, device: str) -> Any:
    backend = resolve(device)  # first, so that its error does not name the file
    try:
        return gs.from_bytes(data, device=backend)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def opened(path: str, device: str, dtype: str | None) -> Opened:
    """Reads the file once, as it may be a pipe. `dtype` is that of the items of a KLL image."""
    with open(path, "rb") as file:
        data = file.read()
    is_image = _is_image(data)
    sketch = _from_image(path, data, device, dtype) if is_image else _from_saved(path, data, device)
    return Opened(sketch, is_image, len(data))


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
