"""From cells of text to numbers, where that is what they are.

Each cell is judged alone, and not by its column. So 7 is the same key in every part of a file,
whatever the column turns into later, and 007 is never 7.
"""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusketch.backends.interface import HostArray
from gpusketch.files.parts import flag

# A plus sign before seven or more digits is a telephone number's.
_INTEGER = r"(-?(0|[1-9]\d*)|\+(0|[1-9]\d{0,5}))(\.0*)?"
_DECIMAL = r"[-+]?(((0|[1-9]\d*)\.\d*|\.\d+)([eE][-+]?\d+)?|(0|[1-9]\d*)[eE][-+]?\d+)"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
"""A decimal under one convention, and thousands under the other."""
_FRACTION = {
    ".": r"[-+]?(\d+|\d{1,3}(,\d{3})+)\.\d+([eE][-+]?\d+)?",
    ",": r"[-+]?(\d+|\d{1,3}(\.\d{3})+),\d+([eE][-+]?\d+)?",
}
_GROUPED = {
    ".": r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?",
    ",": r"[-+]?[1-9]\d{0,2}((\.\d{3})+,\d+|(\.\d{3}){1,2})",  # not an IP address
}
_MINUS, _NO_BREAK = "\u2212", "[\u00a0\u202f]"
_SPACED = rf"[-+]?[1-9]\d{{0,2}}({_NO_BREAK}\d{{3}})+([.,]\d+)?"
_LOOKS_NUMERIC = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_TRIAL = 32  # cells to try a cast on first, as Arrow is slow to fail on many


def looks_numeric(cell: str) -> bool:
    return bool(_LOOKS_NUMERIC.fullmatch(cell))


def _is_digit_or_point(each: HostArray) -> HostArray:
    return (each - np.uint8(ord("0")) < 10) | (each == ord("."))


def _may_be_space(each: HostArray) -> HostArray:
    return (each <= ord(" ")) | (each == 0xC2) | (each == 0xA0)  # the bytes of a no-break space


class _Bytes:
    """A look at a few bytes of each cell, which is far quicker than a regular expression."""

    def __init__(self, cells: Any) -> None:
        _, offsets, data = cells.buffers()
        offsets = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset).astype(np.intp)
        self._data = np.frombuffer(data or b"\0", np.uint8)
        self._starts, self._ends = offsets[:-1], offsets[1:]
        self._valid = _mask(cells.is_valid()) if cells.null_count else np.ones(len(cells), bool)
        self.first = self._at(self._starts)

    def _at(self, places: HostArray) -> HostArray:
        return self._data.take(places, mode="clip")

    @functools.cached_property
    def _last(self) -> HostArray:
        return self._at(self._ends - 1)

    def may_need_trimming(self) -> bool:
        return bool((self._valid & (_may_be_space(self.first) | _may_be_space(self._last))).any())

    def possible_numbers(self) -> HostArray:
        signs = (self.first == sign.encode()[0] for sign in f"+-{_MINUS}")
        starts = functools.reduce(np.logical_or, signs, _is_digit_or_point(self.first))
        return np.flatnonzero(self._valid & starts & _is_digit_or_point(self._last))

    def are_plain(self) -> bool:
        """Whether numbers that Arrow has read have no plus sign, leading zero, or name like inf."""
        others = np.flatnonzero(self._valid & (self.first - np.uint8(ord("1")) > 8))
        starts = self._starts[others] + (self.first[others] == ord("-"))
        first, second = self._at(starts), self._at(starts + 1)
        padded = (first == ord("0")) & (self._ends[others] > starts + 1) & (second != ord("."))
        return not (padded | ~_is_digit_or_point(first)).any()


def may_be_blank(cells: Any) -> bool:
    """Whether a cell is missing, or could be nothing but spaces and quotes."""
    return bool(cells.null_count or _Bytes(cells).first.min() <= ord('"'))


def _mask(booleans: Any) -> HostArray:
    return booleans.to_numpy(zero_copy_only=False)


def _matches(cells: Any, pattern: str) -> HostArray:
    return _mask(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def _cast(cells: Any, kind: Any) -> Any:
    with contextlib.suppress(pa.ArrowInvalid):
        cells[: _TRIAL**2].drop_null()[:_TRIAL].cast(kind)
        return cells.cast(kind)
    return None


def mixed(size: int, pieces: Sequence[tuple[HostArray, Any]]) -> Any:
    """One array from the (places, values) of each type, of which the first is for all the rest.

    It is a dense union, unless one type holds them all exactly.
    """
    (_, rest), *pieces = (pieces[0], *(piece for piece in pieces[1:] if piece[0].size))
    kinds = np.zeros(size, np.int8)
    for kind, (places, _) in enumerate(pieces, 1):
        kinds[places] = kind
    left = np.flatnonzero(kinds == 0)
    pieces = [(left, rest.take(left) if pieces else rest), *pieces]
    if len(pieces) == 1:
        return rest
    offsets = np.zeros(size, np.int32)
    for places, _ in pieces:
        offsets[places] = np.arange(places.size)
    if pieces[0][1].null_count == left.size:
        with contextlib.suppress(pa.ArrowInvalid):  # an integer that float64 would round
            common = pieces[1][1].type if len(pieces) == 2 else pa.float64()
            values = [pa.nulls(left.size, common), *(v.cast(common) for _, v in pieces[1:])]
            firsts = np.cumsum([0, *map(len, values)])
            return pa.concat_arrays(values).take(firsts[kinds] + offsets)
    return pa.UnionArray.from_dense(pa.array(kinds), pa.array(offsets), [v for _, v in pieces])


class Cells:
    """Converts one file's cells, and learns its decimal mark from them.

    `mark` fixes the mark. `usual` is for a number that could have either, when nothing has shown
    which. With `missing`, cells are also trimmed, and those words are missing. `grouped` allows
    marks between thousands.
    """

    def __init__(
        self,
        mark: str | None,
        usual: str | None,
        missing: Sequence[str] | None,
        *,
        grouped: bool = True,
    ) -> None:
        self._grouped = grouped
        self._marks, self._is_fixed, self._usual = {mark} - {None}, mark is not None, usual
        self._missing = None if missing is None else pa.array(missing, pa.string())

    def notice(self, cells: Any) -> None:
        """Look for numbers that can be read in only one way."""
        if not self._is_fixed:
            clear = ~_matches(cells, _EITHER)
            self._marks |= {
                m for m, form in _FRACTION.items() if (_matches(cells, form) & clear).any()
            }

    def __call__(self, cells: Any, where: Callable[[int], str]) -> Any:
        if cells.null_count == len(cells):
            return cells
        look = _Bytes(cells)
        if (numbers := self._plain(cells, look)) is not None:
            return numbers
        if self._missing is not None and look.may_need_trimming():
            cells = pc.utf8_trim_whitespace(cells)
            cells = pc.if_else(pc.is_in(cells, self._missing), None, cells)
            look = _Bytes(cells)
            if cells.null_count < len(cells) and (numbers := self._plain(cells, look)) is not None:
                return numbers
        places = look.possible_numbers()
        return self._one_by_one(cells, places, where) if places.size else cells

    def _plain(self, cells: Any, look: _Bytes) -> Any:
        """The usual column: all integers, or all decimals with a point."""
        numbers = _cast(cells, pa.int64())
        if numbers is None and self._marks == {"."}:
            numbers = _cast(cells, pa.float64())
            if numbers is not None and not pc.max(pc.abs(numbers)).as_py() < 2**53:
                return None
        return numbers if numbers is not None and look.are_plain() else None

    def _one_by_one(self, cells: Any, places: HostArray, where: Callable[[int], str]) -> Any:
        some = self._respelled(cells.take(places))
        numeric = _matches(some, _LOOKS_NUMERIC.pattern)
        places, some = places[numeric], some.filter(numeric)
        self.notice(some)
        mark = self._mark(some, lambda i: where(places[i]))
        other = ".,".replace(mark, "")
        if self._grouped:
            some = pc.if_else(
                _matches(some, _GROUPED[mark]), pc.replace_substring(some, other, ""), some
            )
        some = pc.replace_substring(some, mark, ".")

        whole = _matches(some, _INTEGER)
        digits = pc.replace_substring_regex(some.filter(whole), r"^\+|\.0*$", "")
        lengths = _mask(pc.binary_length(digits))
        negative = _mask(pc.starts_with(digits, "-"))
        small = lengths - negative < 19
        small |= _at_most(digits, lengths, 2**63 - 1) | _at_most(digits, lengths, -(2**63))
        large = ~small & ~negative & ((lengths == 19) | _at_most(digits, lengths, 2**64 - 1))
        decimal = _matches(some, _DECIMAL) & ~whole
        reals = some.filter(decimal).cast(pa.float64())
        finite = _mask(pc.is_finite(reals))
        return mixed(
            len(cells),
            [
                (places, cells),
                (places[whole][small], digits.filter(small).cast(pa.int64())),
                (places[whole][large], digits.filter(large).cast(pa.uint64())),
                (places[decimal][finite], reals.filter(finite)),
            ],
        )

    def _respelled(self, cells: Any) -> Any:
        """Without a typesetter's minus sign, or the no-break spaces between thousands."""
        if pc.all(pc.string_is_ascii(cells)).as_py():
            return cells
        cells = pc.replace_substring(cells, _MINUS, "-")
        joined = pc.replace_substring_regex(cells, _NO_BREAK, "")
        return pc.if_else(_matches(cells, _SPACED) & self._grouped, joined, cells)

    def _mark(self, numbers: Any, where: Callable[[int], str]) -> str:
        if len(self._marks) == 1:
            return str(*self._marks)
        either = _matches(numbers, _EITHER)
        if self._usual:  # the usual mark needs no proof, unless the other has been seen
            either &= ~_mask(pc.match_substring(numbers, self._usual)) | bool(self._marks)
        if either.any():
            place = int(np.argmax(either))
            raise ValueError(
                f"{where(place)} has {numbers[place]}, which could be a decimal or thousands. "
                f"Give the decimal mark with {flag('decimal')}."
            )
        return "," if self._marks else "."


def _at_most(digits: Any, lengths: HostArray, limit: int) -> HostArray:
    """Whether each integer has the limit's sign and number of digits, and is no larger."""
    text = str(limit)
    same_sign = _mask(pc.starts_with(digits, "-")) == (limit < 0)
    return same_sign & (lengths == len(text)) & _mask(pc.less_equal(digits, text))
