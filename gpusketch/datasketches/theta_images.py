"""Reads and writes compact Theta images."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gpusketch.backends.interface import INT64_MAX, HostArray
from gpusketch.backends.interface.groups import Records
from gpusketch.backends.numpy.murmur import halves_of_words
from gpusketch.datasketches.images import THETA, WRONG_LENGTH, ImageBuffer, Images
from gpusketch.grouping import segments

# An image begins with: the preamble's length in 8-byte words, the version, the family, two bytes
# that only version 4 uses, the flags, and 16 bits of a hash of the seed.
_BIG_ENDIAN, _READ_ONLY, _EMPTY, _COMPACT, _ORDERED = 1, 2, 4, 8, 16  # flags


class Contents(NamedTuple):
    limits: HostArray
    hashes: HostArray
    owners: HostArray
    """The image that each hash is from."""


def _seed_hash(seed: int) -> int:
    return halves_of_words(np.uint64(0), np.array([seed], np.uint64))[0].item() % 2**16


def write(records: Records, limits: HostArray, seed: int) -> ImageBuffer:
    """Write an image of each group's hashes, in version 3, which every reader knows."""
    counts, is_exact = np.diff(records.starts), limits == INT64_MAX
    preambles = np.where(is_exact, 1 + (counts > 1), 3)
    out = ImageBuffer(8 * (preambles + counts))
    flags = _READ_ONLY | _COMPACT | _ORDERED | _EMPTY * (is_exact & (counts == 0))
    for offset, field in enumerate((preambles, 3, THETA, 0, 0, flags)):
        out.put(out.starts + offset, field)
    out.put(out.starts + 6, _seed_hash(seed), "<u2")
    out.put(out.starts[preambles > 1] + 8, counts[preambles > 1], "<u4")
    out.put(out.starts[~is_exact] + 16, limits[~is_exact], "<u8")
    out.put_runs(out.starts + 8 * preambles, counts, records.items, "<u8")
    return out


def _read_plain(images: Images) -> Contents:
    """Read version 3, which has 8 bytes for each hash."""
    preambles, is_empty = images.field(0) % 64, images.field(5) & _EMPTY > 0
    images.require((preambles >= 1) & (preambles <= 3), "its preamble's length is unknown")
    counts = np.where(preambles == 1, ~is_empty, images.field(8, "<u4"))
    images.require(images.sizes == 8 * (preambles + counts), WRONG_LENGTH)
    images.require(~is_empty | (counts == 0), "it is empty, yet has entries")
    limits = np.where((preambles == 3) & ~is_empty, images.field(16, "<u8"), np.uint64(INT64_MAX))
    return Contents(limits, *images.runs(8 * preambles, counts, "<u8"))


def _read_compressed(images: Images) -> Contents:
    """Read version 4, which packs the gaps between hashes at a fixed width, highest bit first."""
    preambles, widths, count_bytes = (images.field(offset) for offset in (0, 3, 4))
    is_known = (preambles >= 1) & (preambles <= 2) & (widths >= 1) & (widths <= 63)
    images.require(is_known & (count_bytes >= 1) & (count_bytes <= 4), "its header is out of range")
    count_words = images.at(images.starts + 8 * preambles, "<u4").astype(np.int64)
    counts = count_words % (1 << 8 * count_bytes)
    firsts = 8 * preambles + count_bytes
    images.require(images.sizes == firsts + (counts * widths + 7) // 8, WRONG_LENGTH)
    # Narrow gaps could make a small image ask for much memory. Real hashes are further apart.
    images.require((widths >= 16) | (counts <= 2**16), "its hashes are too close to be hashes")
    owners = np.repeat(np.arange(counts.size), counts)
    bits = segments.positions(np.zeros_like(counts), counts) * widths[owners]
    places, skipped = (images.starts + firsts)[owners] + bits // 8, (bits % 8).astype(np.uint64)
    words = images.at(places, ">u8") << skipped | images.at(places + 8, "u1") >> (8 - skipped)
    running = np.append(np.uint64(0), np.cumsum(words >> (64 - widths[owners]).astype(np.uint64)))
    limits = np.where(preambles == 2, images.field(8, "<u8"), np.uint64(INT64_MAX))
    return Contents(limits, running[1:] - running[segments.starts_of(counts)[owners]], owners)


def read(images: Images, seed: int) -> Contents:
    """Check and read images of version 3 or 4 that were made with this seed."""
    versions, flags = images.field(1), images.field(5)
    images.require((versions == 3) | (versions == 4), "only versions 3 and 4 of Theta are known")
    images.require(
        flags & (_COMPACT | _BIG_ENDIAN) == _COMPACT, "it is not compact and little-endian"
    )
    has_seed = (images.field(6, "<u2") == _seed_hash(seed)) | (flags & _EMPTY > 0)
    images.require(has_seed, f"it was not made with the seed {seed}")
    limits, pieces = np.empty(versions.size, np.uint64), []
    for version, reader in ((3, _read_plain), (4, _read_compressed)):
        places = np.flatnonzero(versions == version)
        limits[places], hashes, owners = reader(images.select(places))
        pieces.append((hashes, places[owners]))
    hashes, owners = map(np.concatenate, zip(*pieces, strict=True))
    images.require((limits > 0) & (limits <= INT64_MAX), "its theta is out of range")
    images.require((hashes > 0) & (hashes < limits[owners]), "a hash is out of range", owners)
    is_ordered = (flags & _ORDERED > 0) | (versions == 4)
    must_rise = is_ordered[owners[1:]] & (owners[1:] == owners[:-1])
    images.require(~must_rise | (hashes[1:] > hashes[:-1]), "its hashes are out of order", owners)
    return Contents(limits, hashes, owners)
