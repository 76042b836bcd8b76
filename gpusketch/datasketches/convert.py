"""From sketches to images, and back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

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

_USUAL_LG_K = 12


def _one(items: HostArray) -> Records:
    return Records(np.array([0, items.size]), items, None)


def check_writable(sketch: Any, dtype: Any = None) -> None:
    """Raise unless it, or its template, is of a kind that has images."""
    template = sketch.template if isinstance(sketch, GroupBy) else sketch
    if not isinstance(template, HLL | Theta | KLL):
        raise TypeError(
            f"a {type(template).__name__} has no DataSketches image. KLL has, and so have the HLL "
            "and Theta of gpusketch.datasketches, which hash as other engines do"
        )
    if isinstance(template, HLL) and template.seed != SEED:
        raise ValueError(f"an HLL image must have the seed {SEED}, and this has {template.seed}")
    if dtype is not None and not isinstance(template, KLL):
        raise TypeError("dtype is only for a KLL")


def dumps(sketch: Any, *, dtype: Any = None, names: str | Sequence[str] | None = None) -> Any:
    """Write a sketch as the image that DataSketches, and the engines that use it, can read.

    Parameters
    ----------
    sketch
        An `HLL`, a `Theta`, a `KLL` of numbers, or a `GroupBy` of one of those.
    dtype
        For a `KLL`, the type that the reader expects: np.float32, np.float64 or np.int64. By
        default it is the sketch's own.
    names
        For a `GroupBy`, those of the columns of groups, as for `to_arrow`.

    Returns
    -------
    The image's bytes. For a `GroupBy`, a PyArrow table of the groups and a binary column `sketch`.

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

        return tables.written(sketch, dtype, [names] if isinstance(names, str) else names)
    if isinstance(sketch, KLL):
        return kll_images.written(sketch, dtype)
    state = sketch._snapshot()
    if isinstance(sketch, Theta):
        return theta_images.written(
            _one(state["hashes"]), state["limit"], sketch.seed
        ).data.tobytes()
    registers, slots = state["registers"], np.flatnonzero(state["registers"]).astype(np.uint32)
    items = slots << 6 | registers[slots] if registers.size else state["coupons"]
    return hll_images.written(
        _one(items), np.array([registers.size > 0]), sketch.lg_k
    ).data.tobytes()


def _family(found: Images) -> int:
    found.require(found.sizes >= 8, "it is cut short")
    families = found.field(2)
    is_known = np.isin(families, [images.HLL, images.THETA, images.KLL])
    found.require(is_known, "it is no HLL, compact Theta or KLL")
    found.require(families == families[0], "it is not of the same family as the first")
    return int(families[0])


def _hll(found: Images, groups: Any, lg_k: int | None, device: Device) -> Any:
    lg_ks, are_dense, coupons, owners = hll_images.read(found)
    if lg_k is not None:
        checks.integer("lg_k", lg_k, coupon_hll.LOWEST, coupon_hll.HIGHEST)
    most = int(lg_ks[are_dense].min() if are_dense.any() else lg_ks.max())  # coupons suit any
    if lg_k is not None and lg_k > most and are_dense.any():
        raise ValueError(
            f"lg_k={lg_k} is more than an image's own, {most}, and can only be lowered"
        )
    sketch = HLL(most if lg_k is None else lg_k, device=device)
    if groups is not None:
        from gpusketch.datasketches import tables

        return tables.grouped(sketch, groups, found, (owners, coupons, None), {"dense": are_dense})
    sketch._restore(sketch._state_of(coupons, are_dense[0]))
    return sketch


def _theta(found: Images, groups: Any, lg_k: int | None, seed: int, device: Device) -> Any:
    limits, hashes, owners = theta_images.read(found, checks.integer("seed", seed, 0, 2**64 - 1))
    if lg_k is None:
        most = int(np.bincount(owners).max(initial=1))
        lg_k = min(max(_USUAL_LG_K, (most - 1).bit_length()), theta.HIGHEST)
    sketch = Theta(lg_k, seed=seed, device=device)
    if groups is not None:
        from gpusketch.datasketches import tables

        return tables.grouped(sketch, groups, found, (owners, hashes, None), {"limits": limits})
    sketch._sample = sketch._joined(hashes[:0], limits.item(), hashes)
    return sketch


def loads(
    image: Any,
    *,
    dtype: Any = None,
    lg_k: int | None = None,
    seed: int | None = None,
    column: str | None = None,
    device: Device = "auto",
) -> Any:
    """Read an image of DataSketches' HLL, compact Theta or KLL, or a table of them.

    Parameters
    ----------
    image
        Its bytes. Or an Arrow, pandas or Polars table with a binary column of images, of one
        family, whose other columns are the groups. Rows of one group merge, and null is empty.
    dtype
        For KLL, whose image does not say: np.float32, np.float64 or np.int64.
    lg_k
        That of the result. By default it is HLL's own, or the least of a table's that have
        registers. Theta's image has none, so it is 12, or as much more as its hashes need.
    seed
        That of a Theta image, by default 9001. For KLL, that of the result, by default 0.
    column
        The table's column of images, if it has several binary ones and none is named `sketch`.
    device
        Where the result lives.

    Returns
    -------
    An `HLL`, a `Theta` or a `KLL`, or for a table a `GroupBy` of those. It can be updated and
    merged. An image that is cut short or inconsistent raises ValueError.
    """
    groups = None
    if isinstance(image, bytes | bytearray | memoryview):
        data = np.frombuffer(bytes(image), np.uint8)
        found = Images.of(data, np.zeros(1, np.int64), np.array([data.size]), None)
    elif hasattr(image, "__arrow_c_stream__") and hasattr(image, "columns"):
        from gpusketch.datasketches import tables

        groups, found = tables.split(image, column)
        if not found.sizes.size:
            return tables.without_images(image, groups, found, device)
    else:
        raise TypeError(f"loads takes an image's bytes or a table, got {type(image).__name__}")
    if (family := _family(found)) == images.HLL:
        return _hll(found, groups, lg_k, device)
    if family == images.THETA:
        return _theta(found, groups, lg_k, SEED if seed is None else seed, device)
    places = np.arange(found.sizes.size)[:, None]
    sketches = [kll_images.read(found.only(place), dtype, seed or 0, device) for place in places]
    return sketches[0] if groups is None else tables.of_klls(sketches, groups, found)
