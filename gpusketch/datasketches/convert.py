"""From sketches to images, and back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, overload

import numpy as np
from numpy.typing import DTypeLike

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import HostArray
from gpusketch.backends.interface.groups import Records
from gpusketch.core import checks
from gpusketch.counting import coupon_hll, theta
from gpusketch.counting.coupon_hll import HLL
from gpusketch.counting.murmur_sketch import SEED
from gpusketch.counting.theta import Theta
from gpusketch.datasketches import hll_images, images, kll_images, theta_images
from gpusketch.datasketches.images import Images
from gpusketch.grouping.group_by import GroupBy
from gpusketch.quantiles.kll import KLL

if TYPE_CHECKING:
    import pyarrow as pa

_DEFAULT_LG_K = 12


class ArrowTable(Protocol):
    """A PyArrow, pandas or Polars table."""

    def __arrow_c_stream__(self) -> Any: ...


def _single_group(items: HostArray) -> Records:
    return Records(np.array([0, items.size]), items, None)


def check_writable(sketch: Any, dtype: Any = None) -> None:
    """Raise unless the sketch, or a `GroupBy`'s template, can be written as an image."""
    template = sketch.template if isinstance(sketch, GroupBy) else sketch
    if not isinstance(template, HLL | Theta | KLL):
        raise TypeError(
            f"{type(template).__name__} has no DataSketches image. Use KLL, or the HLL or Theta "
            "of gpusketch.datasketches, which hash as other engines do"
        )
    if isinstance(template, HLL) and template.seed != SEED:
        raise ValueError(f"an HLL image must have the seed {SEED}, and this has {template.seed}")
    if dtype is not None and not isinstance(template, KLL):
        raise TypeError("dtype is only for a KLL")


@overload
def dumps(
    sketch: HLL | Theta | KLL,
    *,
    dtype: DTypeLike | None = None,
    names: str | Sequence[str] | None = None,
) -> bytes: ...
@overload
def dumps(
    sketch: GroupBy, *, dtype: DTypeLike | None = None, names: str | Sequence[str] | None = None
) -> pa.Table: ...
def dumps(
    sketch: HLL | Theta | KLL | GroupBy,
    *,
    dtype: DTypeLike | None = None,
    names: str | Sequence[str] | None = None,
) -> bytes | pa.Table:
    """Write a sketch as an image, the serialised form that DataSketches and its engines read.

    Parameters
    ----------
    sketch
        An `HLL`, a `Theta`, a `KLL` of numbers, or a `GroupBy` of one of those.
    dtype
        For a `KLL`, the type that the reader expects: ``np.float32``, ``np.float64`` or
        ``np.int64``. By default it is the sketch's own.
    names
        For a `GroupBy`, the names of the columns of groups, as for `GroupBy.to_arrow`.

    Returns
    -------
    bytes or pyarrow.Table
        The image. For a `GroupBy`, a table of the groups with a binary column named ``sketch``.

    Raises
    ------
    TypeError
        If the sketch is of another class or holds times, or `dtype` is given without a `KLL`.
    ValueError
        If an `HLL` does not have the seed 9001, a `KLL` does not fit `dtype` or has a larger error
        than an image can state, or `names` does not match the columns of groups.

    Warns
    -----
    UserWarning
        If distinct values of a `KLL` become equal as `dtype`.

    Examples
    --------
    >>> from gpusketch.datasketches import HLL, dumps, loads
    >>> h = HLL(); h.update([1, 2, 3])
    >>> len(dumps(h)), loads(dumps(h)) == h
    (20, True)
    """
    check_writable(sketch, dtype)
    if isinstance(sketch, GroupBy):
        from gpusketch.datasketches import tables

        return tables.write(sketch, dtype, [names] if isinstance(names, str) else names)
    if isinstance(sketch, KLL):
        return kll_images.write(sketch, dtype)
    state = sketch._snapshot()
    if isinstance(sketch, Theta):
        hashes = _single_group(state["hashes"])
        return theta_images.write(hashes, state["limit"], sketch.seed).data.tobytes()
    registers, slots = state["registers"], np.flatnonzero(state["registers"]).astype(np.uint32)
    is_dense = registers.size > 0
    coupons = _single_group(slots << 6 | registers[slots] if is_dense else state["coupons"])
    return hll_images.write(coupons, np.array([is_dense]), sketch.lg_k).data.tobytes()


def _family(found: Images) -> int:
    """The code of the family, which all the images must share."""
    found.require(found.sizes >= 8, images.CUT_SHORT)
    families = found.field(2)
    is_known = np.isin(families, [images.HLL, images.THETA, images.KLL])
    found.require(is_known, "it is not an HLL, compact Theta or KLL")
    found.require(families == families[0], "it is not of the same family as the first")
    return int(families[0])


def _load_hll(found: Images, groups: Any, lg_k: int | None, device: Device) -> Any:
    lg_ks, are_dense, coupons, owners = hll_images.read(found)
    if lg_k is not None:
        checks.integer("lg_k", lg_k, coupon_hll.MIN_LG_K, coupon_hll.MAX_LG_K)
    # Registers can be folded to a lower lg_k, but not split. Coupons suit any lg_k.
    most = int(lg_ks[are_dense].min() if are_dense.any() else lg_ks.max())
    if lg_k is not None and lg_k > most and are_dense.any():
        raise ValueError(
            f"lg_k={lg_k} is more than an image's own, {most}, and can only be lowered"
        )
    sketch = HLL(most if lg_k is None else lg_k, device=device)
    if groups is not None:
        from gpusketch.datasketches import tables

        return tables.group_by_from(
            sketch, groups, found, (owners, coupons, None), {"dense": are_dense}
        )
    sketch._restore(sketch._state_of(coupons, are_dense[0]))
    return sketch


def _load_theta(found: Images, groups: Any, lg_k: int | None, seed: int, device: Device) -> Any:
    limits, hashes, owners = theta_images.read(found, checks.integer("seed", seed, 0, 2**64 - 1))
    if lg_k is None:
        most = int(np.bincount(owners).max(initial=1))
        lg_k = min(max(_DEFAULT_LG_K, (most - 1).bit_length()), theta.MAX_LG_K)
    sketch = Theta(lg_k, seed=seed, device=device)
    if groups is not None:
        from gpusketch.datasketches import tables

        return tables.group_by_from(
            sketch, groups, found, (owners, hashes, None), {"limits": limits}
        )
    sketch._sample = sketch._union(hashes[:0], limits.item(), hashes)
    return sketch


def loads(
    image: bytes | bytearray | memoryview | ArrowTable,
    *,
    dtype: DTypeLike | None = None,
    lg_k: int | None = None,
    seed: int | None = None,
    column: str | None = None,
    device: Device = "auto",
) -> Any:
    """Read an image of DataSketches' HLL, compact Theta or KLL, or a table of them.

    Parameters
    ----------
    image
        The image's bytes, or an Arrow, pandas or Polars table with a binary column of images of one
        family. The table's other columns are the groups. Rows of one group merge, and a null image
        counts as empty.
    dtype
        For KLL, the type of the items, which the image does not state: ``np.float32``,
        ``np.float64`` or ``np.int64``.
    lg_k
        The size of the result. For HLL the default is the image's own, or for a table the least
        among the images that have registers. A Theta image has none, so the default is 12, or more
        if its hashes need that.
    seed
        For Theta, the seed that the image was made with, by default 9001. For KLL, the seed of the
        result, by default 0.
    column
        The table's column of images. It is needed if there are several binary columns and none is
        named ``sketch``.
    device
        Where the result lives.

    Returns
    -------
    HLL, Theta, KLL or GroupBy
        A sketch, or for a table a `GroupBy` of them. It can be updated and merged.

    Raises
    ------
    TypeError
        If `image` is neither bytes nor a table.
    ValueError
        If an image is cut short, inconsistent, of another family or made with another seed. Also if
        a KLL has no `dtype`, `lg_k` is above that of an HLL's registers, or a table lacks a column
        of images or of groups.

    Examples
    --------
    >>> from gpusketch.datasketches import Theta, dumps, loads
    >>> sketch = Theta(); sketch.update(["ann", "bo"])
    >>> loads(dumps(sketch)).estimate()
    2.0
    """
    groups = None
    if isinstance(image, bytes | bytearray | memoryview):
        data = np.frombuffer(bytes(image), np.uint8)
        found = Images.of(data, np.zeros(1, np.int64), np.array([data.size]), None)
    elif hasattr(image, "__arrow_c_stream__") and hasattr(image, "columns"):
        from gpusketch.datasketches import tables

        groups, found = tables.split(image, column)
        if not found.sizes.size:
            return tables.empty_group_by(image, groups, found, device)
    else:
        raise TypeError(f"loads takes an image's bytes or a table, got {type(image).__name__}")
    if (family := _family(found)) == images.HLL:
        return _load_hll(found, groups, lg_k, device)
    if family == images.THETA:
        return _load_theta(found, groups, lg_k, SEED if seed is None else seed, device)
    places = np.arange(found.sizes.size)[:, None]
    sketches = [kll_images.read(found.select(place), dtype, seed or 0, device) for place in places]
    return sketches[0] if groups is None else tables.group_by_from_klls(sketches, groups, found)
