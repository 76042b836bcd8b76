"""HLL's images. An image has a coupon's value above its address, and we have it below."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import HostArray, runs
from gpusketch.backends.interface.groups import Records
from gpusketch.backends.numpy.records import reduce_groups
from gpusketch.counting.coupon_hll import HIGHEST, LOWEST, TOP_VALUE, most_coupons
from gpusketch.datasketches.images import HLL, Blank, Images

_LIST, _SET, _REGISTERS = range(3)
_HLL_4, _HLL_6, _HLL_8 = range(3)
_EMPTY, _COMPACT, _OUT_OF_ORDER = 4, 8, 16
_PREAMBLES = np.array([8, 12, 40, 0])
_LONGEST_LIST = 7
_SLAB = 2**22


class Contents(NamedTuple):
    lg_ks: HostArray
    are_dense: HostArray
    coupons: HostArray
    """A register counts as one, whose address is its slot."""
    owners: HostArray
    """The image that each is from."""


def written(records: Records, are_dense: HostArray, lg_k: int) -> Blank:
    """Compact HLL_8, marked as out of order, as there is no estimate from the order of arrival."""
    (starts, items, _), slots = records, 2**lg_k
    counts, values = np.diff(starts), items % 64
    modes = np.select([are_dense, counts > _LONGEST_LIST], [_REGISTERS, _SET], _LIST)
    out = Blank(_PREAMBLES[modes] + np.where(are_dense, slots, 4 * counts))
    table_bits = np.maximum(5, (3 << np.arange(24)).searchsorted(4 * counts))
    flags = _COMPACT | _OUT_OF_ORDER * are_dense | _EMPTY * ((counts == 0) & ~are_dense)
    header = _PREAMBLES[modes] // 4, 1, HLL, lg_k, np.choose(modes, [3, table_bits, 0]), flags
    for offset, field in enumerate((*header, counts * (modes == _LIST), modes + 4 * _HLL_8)):
        out.put(out.starts + offset, field)
    out.put(out.starts[modes == _SET] + 8, counts[modes == _SET], "<u4")
    is_register, firsts = np.repeat(are_dense, counts), out.starts + _PREAMBLES[modes]
    coupons = (values << 26 | items >> 6)[~is_register]
    out.put_runs(firsts[~are_dense], counts[~are_dense], coupons, "<u4")
    out.put((np.repeat(firsts, counts) + (items >> 6))[is_register], values[is_register])
    powers, zeros = np.ldexp(1.0, -values.astype(np.int32)), slots - counts
    low, high = (
        reduce_groups(np.add, starts, powers * is_in) for is_in in (values < 32, values >= 32)
    )
    for offset, field, dtype in ((16, low + zeros, "<f8"), (24, high, "<f8"), (32, zeros, "<u4")):
        out.put(out.starts[are_dense] + offset, field[are_dense], dtype)
    return out


def _table(
    images: Images, offsets: HostArray, counts: HostArray, most_bits: HostArray
) -> tuple[HostArray, HostArray]:
    """The coupons or exceptions that end each image, without a table's vacant places."""
    is_compact, bits = images.field(5) & _COMPACT > 0, images.field(4)
    room = (images.sizes - offsets) // 4
    is_table = (bits <= most_bits) & (room == 1 << np.minimum(bits, 26))
    fits = np.where(is_compact, room == counts, is_table | ((counts == 0) & (room >= 0)))
    images.require(
        fits & (images.sizes == offsets + 4 * room), "its length does not match its header"
    )
    words, owners = images.runs(offsets, room, "<u4")
    words, owners = words[words > 0], owners[words > 0]
    images.require(np.bincount(owners, minlength=counts.size) == counts, "its count is wrong")
    images.require(words >> 26, "a coupon has no value", owners)
    return words << 6 | words >> 26, owners


def _registers(images: Images, lg_k: int, kind: int, width: int) -> HostArray:
    packed = images.blocks(40, width)
    if kind == _HLL_8:
        return packed
    if kind == _HLL_6:
        a, b, c = (packed[:, first:-1:3] for first in range(3))
        return np.stack([a, a >> 6 | b << 2, b >> 4 | c << 4, c >> 2], 2).reshape(len(a), -1) % 64
    nibbles = np.stack([packed % 16, packed >> 4], 2).reshape(len(packed), -1)
    images.require((least := images.field(6)) <= TOP_VALUE, "its least register is out of range")
    registers, counts = nibbles + least[:, None].astype(np.uint8), images.field(36, "<u4")
    images.require(
        (nibbles == 15).sum(axis=1) == counts, "its exceptions do not match its registers"
    )
    coupons, owners = _table(images, np.full_like(counts, 40 + width), counts, np.array(lg_k + 1))
    slots, values = (coupons >> 6) % 2**lg_k, coupons % 64
    images.require(values >= registers[owners, slots], "an exception is too small", owners)
    registers[owners, slots], nibbles[owners, slots] = values, 0
    images.require((nibbles < 15).all(axis=1), "its exceptions do not match its registers")
    return registers


def _dense(images: Images, wanted: HostArray) -> Iterator[tuple[HostArray, HostArray]]:
    shapes = images.field(3) * 4 + (images.field(7) >> 2)
    for shape in np.unique(shapes[wanted]).tolist():
        (lg_k, kind), places = divmod(shape, 4), np.flatnonzero(wanted & (shapes == shape))
        width = (2**lg_k // 2, 3 * 2**lg_k // 4 + 1, 2**lg_k)[kind]
        for part in runs(places.size, _SLAB >> lg_k):
            some = images.only(places[part])
            fits = some.sizes >= 40 + width if kind == _HLL_4 else some.sizes == 40 + width
            some.require(fits, "its length does not match its header")
            registers = _registers(some, lg_k, kind, width)
            some.require(registers.max(axis=1) <= TOP_VALUE, "a register is out of range")
            rows, slots = np.nonzero(registers)
            yield slots.astype(np.uint32) << 6 | registers[rows, slots], places[part][rows]


def read(images: Images) -> Contents:
    lg_ks, modes, kinds = images.field(3), images.field(7) % 4, images.field(7) >> 2
    images.require(images.field(1) == 1, "only version 1 of HLL is known")
    images.require(
        (lg_ks >= LOWEST) & (lg_ks <= HIGHEST), f"lg_k is not from {LOWEST} to {HIGHEST}"
    )
    is_known = (
        (modes <= _REGISTERS) & (kinds <= _HLL_8) & (4 * images.field(0) == _PREAMBLES[modes])
    )
    images.require(is_known, "its mode or type is unknown")
    images.require(images.sizes >= _PREAMBLES[modes], "it is cut short")
    are_dense = modes == _REGISTERS
    counts = np.where(modes == _LIST, images.field(6), images.field(8, "<u4")) * ~are_dense
    most = np.where(modes == _LIST, _LONGEST_LIST + 1, most_coupons(lg_ks) + 1)
    images.require(counts <= most, "it has too many coupons")
    images.require((images.field(5) & _EMPTY == 0) | (counts == 0), "it is empty, yet has coupons")
    few = np.flatnonzero(~are_dense)
    coupons, owners = _table(images.only(few), _PREAMBLES[modes[few]], counts[few], lg_ks[few])
    pieces = [(coupons, few[owners]), *_dense(images, are_dense)]
    return Contents(lg_ks, are_dense, *map(np.concatenate, zip(*pieces, strict=True)))
