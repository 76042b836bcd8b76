"""Reads and writes HLL images.

An image keeps a coupon's 6-bit value above its 26-bit address. `HLL` keeps it below.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import HostArray, runs
from gpusketch.backends.interface.groups import Records
from gpusketch.backends.numpy.records import reduce_groups
from gpusketch.counting.coupon_hll import MAX_LG_K, MAX_RANK, MIN_LG_K, max_coupons
from gpusketch.datasketches.images import CUT_SHORT, HLL, WRONG_LENGTH, ImageBuffer, Images

# Bytes 0 to 7 of an image are: the preamble's length in 4-byte words, the version, the family,
# lg_k, the log of the size of its hash table, the flags, a list's length or HLL_4's least register,
# and the mode plus 4 times the type.
_LIST, _SET, _REGISTERS = range(3)  # modes
_HLL_4, _HLL_6, _HLL_8 = range(3)  # types, by the bits of a register
_EMPTY, _COMPACT, _OUT_OF_ORDER = 4, 8, 16  # flags
_PREAMBLE_BYTES = np.array([8, 12, 40, 0])  # by mode; the fourth is invalid
_LONGEST_LIST = 7
_REGISTERS_AT_ONCE = 2**22


class Contents(NamedTuple):
    lg_ks: HostArray
    are_dense: HostArray
    coupons: HostArray
    """A nonzero register is given as a coupon whose address is its slot."""
    owners: HostArray
    """The image that each is from."""


def write(records: Records, are_dense: HostArray, lg_k: int) -> ImageBuffer:
    """Write an image of each group's coupons, as compact HLL_8.

    Dense ones are flagged as out of order, because `HLL` does not keep DataSketches' estimate from
    the order of arrival.
    """
    (starts, items, _), slots = records, 2**lg_k
    counts, values = np.diff(starts), items % 64
    modes = np.select([are_dense, counts > _LONGEST_LIST], [_REGISTERS, _SET], _LIST)
    out = ImageBuffer(_PREAMBLE_BYTES[modes] + np.where(are_dense, slots, 4 * counts))
    table_bits = np.maximum(5, (3 << np.arange(24)).searchsorted(4 * counts))
    flags = _COMPACT | _OUT_OF_ORDER * are_dense | _EMPTY * ((counts == 0) & ~are_dense)
    header = _PREAMBLE_BYTES[modes] // 4, 1, HLL, lg_k, np.choose(modes, [3, table_bits, 0]), flags
    for offset, field in enumerate((*header, counts * (modes == _LIST), modes + 4 * _HLL_8)):
        out.put(out.starts + offset, field)
    out.put(out.starts[modes == _SET] + 8, counts[modes == _SET], "<u4")
    is_register, firsts = np.repeat(are_dense, counts), out.starts + _PREAMBLE_BYTES[modes]
    coupons = (values << 26 | items >> 6)[~is_register]
    out.put_runs(firsts[~are_dense], counts[~are_dense], coupons, "<u4")
    out.put((np.repeat(firsts, counts) + (items >> 6))[is_register], values[is_register])
    # A dense header has the sums of 2^-value below 32 and from 32 on, and the number of zeros.
    powers, zeros = np.ldexp(1.0, -values.astype(np.int32)), slots - counts
    low, high = (
        reduce_groups(np.add, starts, powers * is_in) for is_in in (values < 32, values >= 32)
    )
    for offset, field, dtype in ((16, low + zeros, "<f8"), (24, high, "<f8"), (32, zeros, "<u4")):
        out.put(out.starts[are_dense] + offset, field[are_dense], dtype)
    return out


def _read_coupons(
    images: Images, offsets: HostArray, counts: HostArray, most_bits: HostArray
) -> tuple[HostArray, HostArray]:
    """The coupons, or HLL_4's exceptions, that end each image, and the image that each is from.

    They are a plain list in a compact image, and otherwise a hash table with 0 in its vacant slots.
    """
    is_compact, bits = images.field(5) & _COMPACT > 0, images.field(4)
    room = (images.sizes - offsets) // 4
    is_table = (bits <= most_bits) & (room == 1 << np.minimum(bits, 26))
    fits = np.where(is_compact, room == counts, is_table | ((counts == 0) & (room >= 0)))
    images.require(fits & (images.sizes == offsets + 4 * room), WRONG_LENGTH)
    words, owners = images.runs(offsets, room, "<u4")
    words, owners = words[words > 0], owners[words > 0]
    images.require(np.bincount(owners, minlength=counts.size) == counts, "its count is wrong")
    images.require(words >> 26, "a coupon has no value", owners)
    return words << 6 | words >> 26, owners


def _unpack_registers(images: Images, lg_k: int, kind: int, width: int) -> HostArray:
    """A row of registers for each image. All have this `lg_k` and type, and `width` bytes."""
    packed = images.blocks(40, width)
    if kind == _HLL_8:
        return packed
    if kind == _HLL_6:
        a, b, c = (packed[:, first:-1:3] for first in range(3))
        return np.stack([a, a >> 6 | b << 2, b >> 4 | c << 4, c >> 2], 2).reshape(len(a), -1) % 64
    # HLL_4 keeps each register's excess over the least. 15 means that it is among the exceptions.
    nibbles = np.stack([packed % 16, packed >> 4], 2).reshape(len(packed), -1)
    images.require((least := images.field(6)) <= MAX_RANK, "its least register is out of range")
    registers, counts = nibbles + least[:, None].astype(np.uint8), images.field(36, "<u4")
    images.require(
        (nibbles == 15).sum(axis=1) == counts, "its exceptions do not match its registers"
    )
    coupons, owners = _read_coupons(
        images, np.full_like(counts, 40 + width), counts, np.array(lg_k + 1)
    )
    slots, values = (coupons >> 6) % 2**lg_k, coupons % 64
    images.require(values >= registers[owners, slots], "an exception is too small", owners)
    registers[owners, slots], nibbles[owners, slots] = values, 0
    images.require((nibbles < 15).all(axis=1), "its exceptions do not match its registers")
    return registers


def _read_dense(images: Images, wanted: HostArray) -> Iterator[tuple[HostArray, HostArray]]:
    """Yield the nonzero registers of the `wanted` images as coupons, with the image of each."""
    shapes = images.field(3) * 4 + (images.field(7) >> 2)
    for shape in np.unique(shapes[wanted]).tolist():
        (lg_k, kind), places = divmod(shape, 4), np.flatnonzero(wanted & (shapes == shape))
        width = (2**lg_k // 2, 3 * 2**lg_k // 4 + 1, 2**lg_k)[kind]
        for part in runs(places.size, _REGISTERS_AT_ONCE >> lg_k):
            some = images.select(places[part])
            fits = some.sizes >= 40 + width if kind == _HLL_4 else some.sizes == 40 + width
            some.require(fits, WRONG_LENGTH)
            registers = _unpack_registers(some, lg_k, kind, width)
            some.require(registers.max(axis=1) <= MAX_RANK, "a register is out of range")
            rows, slots = np.nonzero(registers)
            yield slots.astype(np.uint32) << 6 | registers[rows, slots], places[part][rows]


def read(images: Images) -> Contents:
    """Check and read images of any mode and type."""
    lg_ks, modes, kinds = images.field(3), images.field(7) % 4, images.field(7) >> 2
    images.require(images.field(1) == 1, "only version 1 of HLL is known")
    in_range = (lg_ks >= MIN_LG_K) & (lg_ks <= MAX_LG_K)
    images.require(in_range, f"lg_k is not from {MIN_LG_K} to {MAX_LG_K}")
    is_known = (
        (modes <= _REGISTERS) & (kinds <= _HLL_8) & (4 * images.field(0) == _PREAMBLE_BYTES[modes])
    )
    images.require(is_known, "its mode or type is unknown")
    images.require(images.sizes >= _PREAMBLE_BYTES[modes], CUT_SHORT)
    are_dense = modes == _REGISTERS
    counts = np.where(modes == _LIST, images.field(6), images.field(8, "<u4")) * ~are_dense
    most = np.where(modes == _LIST, _LONGEST_LIST + 1, max_coupons(lg_ks) + 1)
    images.require(counts <= most, "it has too many coupons")
    images.require((images.field(5) & _EMPTY == 0) | (counts == 0), "it is empty, yet has coupons")
    sparse = np.flatnonzero(~are_dense)
    coupons, owners = _read_coupons(
        images.select(sparse), _PREAMBLE_BYTES[modes[sparse]], counts[sparse], lg_ks[sparse]
    )
    pieces = [(coupons, sparse[owners]), *_read_dense(images, are_dense)]
    return Contents(lg_ks, are_dense, *map(np.concatenate, zip(*pieces, strict=True)))
