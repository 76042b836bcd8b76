"""From cells of text to numbers, where that is what they are.

A plain number is judged alone, and not by its column. So 7 is the same key in every part of a file,
whatever the column turns into later, and 007 is never 7.
"""

from __future__ import annotations

import contextlib
import functools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpusketch.backends.interface import HostArray
from gpusketch.core.inputs import arrow
from gpusketch.files import amounts
from gpusketch.files.columns import in_numpy
from gpusketch.files.parts import Reading, flag
from gpusketch.files.unions import mixed

# A plus sign before seven or more digits is a telephone number's.
_INTEGER = r"(-?(0|[1-9]\d*)|\+(0|[1-9]\d{0,5}))(\.0*)?"
_DECIMAL = r"[-+]?(((0|[1-9]\d*)\.\d*|\.\d+)([eE][-+]?\d+)?|(0|[1-9]\d*)[eE][-+]?\d+)"
_AMBIGUOUS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
"""A number such as 1,234, which has a fraction under one convention and is whole under the other.
"""
_FRACTION = {
    ".": r"[-+]?(\d+|\d{1,3}(,\d{3})+)\.\d+([eE][-+]?\d+)?",
    ",": r"[-+]?(\d+|\d{1,3}(\.\d{3})+),\d+([eE][-+]?\d+)?",
}
_GROUPED = {
    ".": r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?",
    ",": r"[-+]?[1-9]\d{0,2}((\.\d{3})+,\d+|(\.\d{3}){1,2})",  # not an IP address
}
_THOUSANDS_OR_IDENTIFIER = r"[-+]?[1-9]\d{0,2}((\.\d{3}){2}|( \d{3})+)"
_MINUS, _NO_BREAK = "\u2212", "[\u00a0\u202f]"
_SPACED = rf"[-+]?[1-9]\d{{0,2}}({_NO_BREAK}\d{{3}})+([.,]\d+)?"
_LOOKS_NUMERIC = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_TRIAL = 32  # how many cells to try a cast on first, as Arrow is slow to fail on many


def looks_numeric(cell: str) -> bool:
    return bool(_LOOKS_NUMERIC.fullmatch(cell))


def _is_digit_or_point(each: HostArray) -> HostArray:
    return (each - np.uint8(ord("0")) < 10) | (each == ord("."))


def _may_be_space(each: HostArray) -> HostArray:
    # Any byte beyond ASCII may be part of a Unicode space.
    return (each <= ord(" ")) | (each >= 0x80)


class Bytes:
    """Tests on a few bytes of each cell, which are far quicker than regular expressions."""

    def __init__(self, cells: Any) -> None:
        _, offsets, data = cells.buffers()
        offsets = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
        self._data = np.frombuffer(data or b"\0", np.uint8)
        self._starts, self._ends = offsets[:-1], offsets[1:]
        self._valid = in_numpy(cells.is_valid()) if cells.null_count else np.ones(len(cells), bool)
        self.first = self._at(self._starts)

    def _at(self, places: HostArray) -> HostArray:
        return self._data.take(places, mode="clip")

    @functools.cached_property
    def _last(self) -> HostArray:
        return self._at(self._ends - 1)

    def may_need_trimming(self) -> bool:
        return bool((self._valid & (_may_be_space(self.first) | _may_be_space(self._last))).any())

    def start_and_end_as_words(self) -> bool:
        """Whether each cell starts with an ASCII letter and does not end in a space.

        Such a cell is not a plain number, and needs no trimming.
        """
        is_letter = (self.first | np.uint8(32)) - np.uint8(ord("a")) < 26
        return not (self._valid & (~is_letter | _may_be_space(self._last))).any()

    def possible_numbers(self) -> HostArray:
        """The positions of the cells whose first and last bytes could be those of a number."""
        signs = (self.first == sign.encode()[0] for sign in f"+-{_MINUS}")
        starts = functools.reduce(np.logical_or, signs, _is_digit_or_point(self.first))
        return np.flatnonzero(self._valid & starts & _is_digit_or_point(self._last))

    def after_iso_date(self) -> HostArray:
        """The byte that follows a date such as 2024-03-15, in the cells that have one."""
        starts = self._starts[self._valid & (self._ends - self._starts > 10)]
        return self._at(starts[self._at(starts + 4) == ord("-")] + 10)

    def are_plain(self) -> bool:
        """Whether numbers that Arrow has read have no plus sign, leading zero, or name like inf."""
        others = np.flatnonzero(self._valid & (self.first - np.uint8(ord("1")) > 8))
        starts = self._starts[others] + (self.first[others] == ord("-"))
        first, second = self._at(starts), self._at(starts + 1)
        padded = (first == ord("0")) & (self._ends[others] > starts + 1) & (second != ord("."))
        return not (padded | ~_is_digit_or_point(first)).any()


def may_be_blank(cells: Any) -> bool:
    """Whether a cell is missing, or could be nothing but spaces and quotes."""
    return bool(cells.null_count or Bytes(cells).first.min() <= ord('"'))


def _matches(cells: Any, pattern: str) -> HostArray:
    return in_numpy(pc.match_substring_regex(cells, f"^(?:{pattern})$"))


def _cast(cells: Any, kind: Any) -> Any:
    """The cells as Arrow's type `kind`, or None if any of them does not convert."""
    with contextlib.suppress(pa.ArrowInvalid):
        if len(cells) > _TRIAL**2:
            cells[: _TRIAL**2].drop_null()[:_TRIAL].cast(kind)
        return cells.cast(kind)
    return None


class Place(NamedTuple):
    """Where some cells are in their file, for messages."""

    column: str
    where: Callable[[int], str]
    """Given a cell's index, it names the place, such as "line 12"."""


class Numbers:
    """Converts one file's cells to numbers, and learns its decimal mark from them.

    `mark` is the decimal mark, if it is known. Otherwise `usual` is the mark to assume for an
    ambiguous number, until some cell shows which is used. `grouped` allows marks between thousands.
    """

    def __init__(
        self, reading: Reading, mark: str | None, usual: str | None, *, grouped: bool = True
    ) -> None:
        self._reading, self._grouped = reading, grouped
        self._marks, self._is_fixed, self._usual = {mark} - {None}, mark is not None, usual

    def notice(self, cells: Any) -> None:
        """Learn the decimal mark from any numbers that can be read in only one way."""
        if not self._is_fixed:
            clear = ~_matches(cells, _AMBIGUOUS)
            self._marks |= {
                m for m, form in _FRACTION.items() if (_matches(cells, form) & clear).any()
            }

    def plain(self, cells: Any) -> Any:
        """Convert a column of only integers, or of decimals with a point. Otherwise give None."""
        first = cells[0].as_py()
        if first is not None and first[:1] not in "-.0123456789":
            return None
        numbers = None if first and "." in first else _cast(cells, pa.int64())
        if numbers is None and self._marks == {"."}:
            numbers = _cast(cells, pa.float64())
            if numbers is not None:
                values = arrow.elements(numbers, np.float64)  # Arrow leaves zeros for the nulls
                if not -(2**53) < values.min() <= values.max() < 2**53:
                    return None
        return numbers if numbers is not None and Bytes(cells).are_plain() else None

    def among(self, cells: Any, place: Place) -> Any:
        """Convert the cells that are plain numbers, and leave the others as text."""
        places = Bytes(cells).possible_numbers()
        if not places.size:
            return cells
        return self._parse_each(cells, places, self._respelled(cells.take(places)), place)

    def amounts(self, cells: Any, place: Place) -> Any:
        """Like `among`, but also convert amounts and infinities. It is for columns of numbers."""
        places = np.flatnonzero(in_numpy(cells.is_valid()))
        some = self._respelled(cells.take(places))
        is_decorated = ~_matches(some, _LOOKS_NUMERIC.pattern)
        self._note_unread_thousands(some, places, place)
        if not is_decorated.any():
            return self._parse_each(cells, places, some, place)
        distinct = some.filter(is_decorated).dictionary_encode()
        found = amounts.undecorated(distinct.dictionary, is_comma_decimal=self._marks == {","})
        self._note_currencies(found.currencies, place.column)
        if found.has_points_between_thousands and not self._is_fixed:
            self._marks.add(",")
        codes, needs_proof = distinct.indices.to_numpy(), np.zeros(places.size, bool)
        needs_proof[is_decorated] = found.has_either_mark[codes]
        some = pc.replace_with_mask(some, is_decorated, found.cells.take(codes))
        signs = found.infinities[codes]
        infinities = places[is_decorated][signs != 0], signs[signs != 0] * np.inf
        return self._parse_each(cells, places, some, place, needs_proof, infinities)

    def _note_unread_thousands(self, some: Any, places: HostArray, place: Place) -> None:
        """Warn of a cell such as 1.200.000 or 2 500 among other numbers, if it will stay text."""
        if not self._grouped or ("thousands", place.column) in self._reading.warned:
            return
        is_unread = _matches(some, _THOUSANDS_OR_IDENTIFIER)
        if not is_unread.any() or is_unread.all():
            return
        self.notice(some)
        if "," in self._marks:
            is_unread &= ~_matches(some, _GROUPED[","])
        for at in np.flatnonzero(is_unread)[:1].tolist():
            cell = some[at].as_py()
            remedy = f" If it is a number, pass {flag('decimal')} with a comma." * ("." in cell)
            self._reading.warn(
                "thousands",
                place.column,
                f"{place.where(int(places[at]))} has {cell} in column {place.column!r}, which "
                f"could be an identifier, so it stays text among the numbers.{remedy}",
            )

    def _note_currencies(self, currencies: set[str], column: str) -> None:
        if len(seen := self._reading.all_spellings("currencies", column, currencies)) > 1:
            self._reading.warn(
                "currencies",
                column,
                f"the column {column!r} has amounts in {' and '.join(sorted(seen))}, which are "
                f"all read as plain numbers. To keep them as text, pass {flag('text')}.",
            )

    def _parse_each(
        self,
        cells: Any,
        places: HostArray,
        some: Any,
        place: Place,
        needs_proof: HostArray | None = None,
        infinities: tuple[HostArray, HostArray] | None = None,
    ) -> Any:
        """Convert each cell that is a number to int64, uint64 or float64. The others stay text.

        `some` are the cells at `places`, respelled for parsing. `needs_proof` marks those for which
        the usual decimal mark may not be assumed. `infinities` has the positions and values of any
        infinite cells.
        """
        numeric = _matches(some, _LOOKS_NUMERIC.pattern)
        places, some = places[numeric], some.filter(numeric)
        self.notice(some)
        unclear = self._are_ambiguous(some, False if needs_proof is None else needs_proof[numeric])
        if unclear.any():
            self._report_ambiguous(cells, int(places[np.argmax(unclear)]), place)
            places, some = places[~unclear], some.filter(~unclear)
        mark = "," if "," in self._marks else "."
        other = ".,".replace(mark, "")
        if self._grouped:
            some = pc.if_else(
                _matches(some, _GROUPED[mark]), pc.replace_substring(some, other, ""), some
            )
        some = pc.replace_substring(some, mark, ".")

        whole = _matches(some, _INTEGER)
        digits = pc.replace_substring_regex(some.filter(whole), r"^\+|\.0*$", "")
        lengths = in_numpy(pc.binary_length(digits))
        negative = in_numpy(pc.starts_with(digits, "-"))
        small = lengths - negative < 19
        small |= _is_within_limit(digits, lengths, 2**63 - 1) | _is_within_limit(
            digits, lengths, -(2**63)
        )
        large = (
            ~small & ~negative & ((lengths == 19) | _is_within_limit(digits, lengths, 2**64 - 1))
        )
        decimal = _matches(some, _DECIMAL) & ~whole
        reals = in_numpy(some.filter(decimal).cast(pa.float64()))
        real_places, reals = places[decimal][np.isfinite(reals)], reals[np.isfinite(reals)]
        if infinities is not None and infinities[0].size:
            real_places = np.append(real_places, infinities[0])
            order = np.argsort(real_places)
            real_places, reals = real_places[order], np.append(reals, infinities[1])[order]
        return mixed(
            len(cells),
            [
                (places, cells),
                (places[whole][small], digits.filter(small).cast(pa.int64())),
                (places[whole][large], digits.filter(large).cast(pa.uint64())),
                (real_places, pa.array(reals)),
            ],
        )

    def _respelled(self, cells: Any) -> Any:
        """Without a typesetter's minus sign, or the no-break spaces between thousands."""
        if pc.all(pc.string_is_ascii(cells)).as_py():
            return cells
        cells = pc.replace_substring(cells, _MINUS, "-")
        joined = pc.replace_substring_regex(cells, _NO_BREAK, "")
        return pc.if_else(_matches(cells, _SPACED) & self._grouped, joined, cells)

    def _are_ambiguous(self, numbers: Any, needs_proof: HostArray | bool) -> HostArray:
        """For each number, whether the file has yet to show if its mark is a decimal mark."""
        if len(self._marks) == 1:
            return np.zeros(len(numbers), bool)
        either = _matches(numbers, _AMBIGUOUS)
        # The usual mark is assumed, except where proof is needed.
        if self._usual and not self._marks:
            either &= ~in_numpy(pc.match_substring(numbers, self._usual)) | needs_proof
        return either

    def _report_ambiguous(self, cells: Any, row: int, place: Place) -> None:
        """Raise an error for an ambiguous number, or only warn if the reading is lenient."""
        fault = (
            f"{place.where(row)} has {cells[row]} in column {place.column!r}, which could be a "
            "decimal or thousands"
        )
        remedy = f"Give the decimal mark with {flag('decimal')}."
        if not self._reading.is_lenient:
            raise ValueError(f"{fault}. {remedy}")
        self._reading.warn("decimal", place.column, f"{fault}, so it stays text. {remedy}")


def _is_within_limit(digits: Any, lengths: HostArray, limit: int) -> HostArray:
    """Whether each integer has the limit's sign and number of digits, and is no larger."""
    text = str(limit)
    same_sign = in_numpy(pc.starts_with(digits, "-")) == (limit < 0)
    return same_sign & (lengths == len(text)) & in_numpy(pc.less_equal(digits, text))
