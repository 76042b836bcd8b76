"""Checks a block's quotation marks, 64 bytes at a time: each byte is one bit of a word."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import HostArray, runs

_CACHE_BYTES = 2**19


def _bits(text: HostArray, character: str) -> HostArray:
    """A bit for each byte of the text, which is set where the byte is `character`."""
    found = np.packbits(text == ord(character), bitorder="little")
    return np.append(found, np.zeros(-found.size % 8, np.uint8)).view("<u8")


def _prefix_parity(bits: HostArray) -> HostArray:
    """Set each bit if an odd number of bits are set up to and including it."""
    odd = bits.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        odd ^= odd << shift
    odd[1:] ^= -np.bitwise_xor.accumulate(odd[:-1] >> 63)
    return odd


def _shifted_by_one(bits: HostArray) -> HostArray:
    """Move each bit to the position of the next byte of the text."""
    moved = bits << 1
    moved[1:] |= bits[:-1] >> 63
    return moved


def quotes_are_regular(data: bytes, delimiter: str) -> bool:
    """Whether quotes pair up, and each pair fills a field or continues the pair before.

    The last byte must end a line.
    """
    if b'"' not in data:
        return True
    text, is_inside = np.frombuffer(data, np.uint8), False
    for run in runs(text.size, _CACHE_BYTES):
        piece = text[run.start : run.stop + 1]  # one byte more, to see each pair of neighbours
        quotes = _bits(piece, '"')
        others = ~(quotes | _bits(piece, delimiter) | _bits(piece, "\n"))
        others[-1] &= np.uint64(2**64 - 1 >> -piece.size % 64)
        inside = ~_prefix_parity(quotes) if is_inside else _prefix_parity(quotes)
        opens_midway = quotes & inside & _shifted_by_one(others)
        closes_midway = _shifted_by_one(quotes & ~inside) & others
        if opens_midway.any() or closes_midway.any():
            return False
        word, bit = divmod(run.stop - run.start - 1, 64)
        is_inside = bool(int(inside[word]) >> bit & 1)
    return not is_inside
