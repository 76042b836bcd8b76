"""Finds and composes accents that are characters of their own.

Text with such accents looks the same as text with composed ones, but is a different key.
"""

from __future__ import annotations

import unicodedata
from typing import Any

import numpy as np
import pyarrow as pa

from gpusketch.files.columns import is_text
from gpusketch.files.parts import Reading, flag
from gpusketch.files.unions import pieces_of, with_each_piece

_COMBINING = "[\u0300-\u036f\u0653-\u0655\u1161-\u11c2\u3099\u309a]"
_LOWEST_LEAD_BYTE = 0xCC  # no combining character starts with a lower one, in UTF-8


def _may_have_combining_marks(values: Any) -> bool:
    if not is_text(values.type):
        return False
    buffers = (np.frombuffer(each, np.uint8) for each in values.buffers()[2:] if each)
    return any(data.max(initial=0) >= _LOWEST_LEAD_BYTE for data in buffers)


def _composed(values: Any) -> Any:
    if not _may_have_combining_marks(values):
        return values
    distinct = values.cast(pa.large_string()).dictionary_encode()
    entries = [unicodedata.normalize("NFC", each) for each in distinct.dictionary.to_pylist()]
    return pa.array(entries, pa.string()).take(distinct.indices)


def composed(array: Any) -> Any:
    """The column with its text in Unicode's normal form C."""
    return with_each_piece(array, _composed)


def warn_of_decomposed(array: Any, column: str, reading: Reading) -> None:
    if ("accents", column) in reading.warned:
        return
    for values in [array.dictionary] if pa.types.is_dictionary(array.type) else pieces_of(array):
        if not _may_have_combining_marks(values):
            continue
        import pyarrow.compute as pc

        values = values.cast(pa.large_string())
        suspects = pc.unique(values.filter(pc.match_substring_regex(values, _COMBINING)))
        for text in suspects.to_pylist():
            if not unicodedata.is_normalized("NFC", text):
                message = (
                    f"the column {column!r} has {text[:40]!r} with an accent as a separate "
                    "character, which is another key than the same text with the accent composed. "
                    f"To make them one, pass {flag('normalize')}."
                )
                reading.warn("accents", column, message)
                return
