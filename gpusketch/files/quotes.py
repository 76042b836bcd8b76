"""Checks a block's quotation marks, 64 bytes at a time: each byte is one bit of a word."""

from __future__ import annotations

import numpy as np

from gpusketch.backends.interface import HostArray, runs

_CACHED = 2**18


def _bits(text: HostArray, characters: str) -> list[HostArray]:
    """For each character, where it is."""
    found = np.zeros((len(characters), -(-text.size // 64) * 8), np.uint8)
    for run in runs(text.size, _CACHED):
        for row, character in zip(found, characters, strict=True):
            packed = np.packbits(text[run] == ord(character), bitorder="little")
            row[run.start // 8 :][: packed.size] = packed
    return list(found.view("<u8"))


def _odd_so_far(bits: HostArray) -> HostArray:
    """Set wherever the number of set bits up to there is odd."""
    odd = bits.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        odd ^= odd << shift
    odd[1:] ^= -np.bitwise_xor.accumulate(odd[:-1] >> 63)
    return odd


def _moved_on(bits: HostArray) -> HostArray:
    """By one byte of the text."""
    moved = bits << 1
    moved[1:] |= bits[:-1] >> 63
    return moved


def quotes_are_regular(data: bytes, delimiter: str) -> bool:
    """Whether quotes pair up, and each pair fills a field or continues the pair before.

    The last byte must end a line.
    """
    if b'"' not in data:
        return True
    quotes, delimiters, line_ends = _bits(np.frombuffer(data, np.uint8), f'"{delimiter}\n')
    inside, others = _odd_so_far(quotes), ~(quotes | delimiters | line_ends)
    opens_midway = quotes & inside & _moved_on(others)
    closes_midway = _moved_on(quotes & ~inside) & others
    return not (inside[-1] >> 63 or opens_midway.any() or closes_midway.any())
