"""Numbers as accountants write them: with a currency, in brackets, or with the minus sign last."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pyarrow.compute as pc

from gpusketch.backends.interface import HostArray
from gpusketch.core.inputs.iso import Fields
from gpusketch.files.columns import in_numpy

_SIGNS = "$¢£¤¥฿\u20a0-\u20c0"
_CODES = "USD EUR GBP JPY CHF CNY CAD AUD NZD INR SEK NOK DKK PLN CZK HUF BRL MXN ZAR SGD HKD KRW"
_CURRENCY = rf"[A-Z]{{0,2}}[{_SIGNS}]|kr\.?|zł|Kč|円|元"
# A code counts only beside a space, as EUR12 is more often an identifier.
_CODE = _CODES.replace(" ", "|")
_MINUS = "-\u2212"
_SPACERS = "[ '\u2019]"
_DIGITS = rf"\d{{1,3}}(?:{_SPACERS}\d{{3}})+(?:[.,]\d+)?|\d(?:[\d.,]*\d)?|[.,]\d+"
_AMOUNT = (
    rf"(?P<early>[{_MINUS}+(]?) ?(?P<before>(?:{_CURRENCY}) ?|(?:{_CODE}) |)"
    rf"(?P<late>[{_MINUS}+(]?) ?(?P<digits>{_DIGITS})(?P<close> ?[{_MINUS})]?)"
    rf"(?P<after> ?(?:{_CURRENCY})| (?:{_CODE})|)(?P<last> ?[{_MINUS})]?)"
)
_ZERO = rf"(?:{_CURRENCY}) *[{_MINUS}]|[{_MINUS}] *(?:{_CURRENCY})"
"""A spreadsheet's accounting format writes zero as a currency and a dash."""
_INFINITY = rf"[{_MINUS}+]?(?:(?i:inf|infinity)|∞)"
_POINT_CURRENCIES = "[$£¥₹円元]"
"""The currencies that are usually written with a decimal point, and commas between thousands."""
_THOUSANDS = r"[1-9]\d{0,2}(,\d{2,3})*,\d{3}(\.\d+)?"
_PLAIN_WIDTH = {code + 0xFEE0: code for code in range(ord("!"), ord("~") + 1)}
_PLAIN_WIDTH |= {0xFFE1: ord("£"), 0xFFE5: ord("¥"), 0xFFE6: ord("₩"), 0x3000: ord(" ")}
_PLAIN_WIDTH |= dict.fromkeys((0xA0, 0x202F, 0x2009), ord(" "))
_WIDE_OR_NO_BREAK = f"[{''.join(map(chr, _PLAIN_WIDTH))}]"
_AMOUNT_OR_NUMBER = re.compile(rf"{_AMOUNT}|{_ZERO}|{_INFINITY}|[-+]?[\d.,]+[eE][-+]?\d+", re.ASCII)


def looks_like_amount(cell: str) -> bool:
    """Whether the cell looks like an amount, a plain number or an infinity."""
    return bool(
        _AMOUNT_OR_NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_PLAIN_WIDTH))
    )


class Amounts(NamedTuple):
    """What `undecorated` found in some cells."""

    cells: Any
    """The cells, with each amount as a plain number whose decimal mark is still to be decided."""
    currencies: set[str]
    has_either_mark: HostArray
    """For each cell, whether its currency is written with a point in some places and a comma in
    others."""
    infinities: HostArray
    """For each cell, 1 if it is infinity, -1 if it is minus infinity, and otherwise 0."""
    has_points_between_thousands: bool
    """Whether an amount such as $1.250.000 shows that the decimal mark is a comma."""


def _has(cells: Any, pattern: str) -> HostArray:
    return in_numpy(pc.match_substring_regex(cells, pattern))


def _in_plain_width(cells: Any) -> Any:
    """Replace full-width characters and no-break spaces with their ordinary forms."""
    if not (unusual := _has(cells, _WIDE_OR_NO_BREAK)).any():
        return cells
    return pc.if_else(unusual, pc.utf8_normalize(cells, "NFKC"), cells)


def undecorated(cells: Any, *, is_comma_decimal: bool) -> Amounts:
    """Rewrite each amount as a plain number, and leave the other cells. None may be null."""
    narrow = _in_plain_width(cells)
    if (is_zero := _has(narrow, f"^(?:{_ZERO})$")).any():
        narrow = pc.if_else(is_zero, "0", narrow)
    fields = Fields(narrow, _AMOUNT)
    marks = pc.binary_join_element_wise(*map(fields.text, ("early", "late", "close", "last")), "")
    currency = pc.binary_join_element_wise(fields.text("before"), fields.text("after"), "")
    currency, has_currency = (
        pc.utf8_trim(currency, " ."),
        fields.has("before") | fields.has("after"),
    )
    is_amount = fields.matched & ~(fields.has("before") & fields.has("after"))
    is_amount &= _has(marks, rf"^(?:[{_MINUS}+]|\( *\))? *$|^ [{_MINUS}]$")
    # Without a currency or a fraction, digits in groups may as well be a telephone number.
    is_amount &= has_currency | ~_has(cells, r"\d \d") | _has(cells, r"\d \d{3}[.,]\d")
    digits = pc.replace_substring_regex(fields.text("digits"), _SPACERS, "")
    uses_point = _has(currency, _POINT_CURRENCIES) & ~_has(currency, r"^R\$")
    if not is_comma_decimal:
        is_grouped = uses_point & _has(digits, f"^{_THOUSANDS}$")
        digits = pc.if_else(is_grouped, pc.replace_substring(digits, ",", ""), digits)
    has_points = is_amount & has_currency & _has(digits, r"^[1-9]\d{0,2}(\.\d{3}){2,}$")
    digits = pc.if_else(has_points, pc.replace_substring(digits, ".", ""), digits)
    sign = pc.if_else(_has(marks, f"[{_MINUS}(]"), "-", pc.if_else(_has(marks, r"\+"), "+", ""))
    sign = pc.if_else(has_currency, pc.utf8_trim(sign, "+"), sign)
    plain = pc.if_else(is_amount, pc.binary_join_element_wise(sign, digits, ""), cells)
    infinities = _has(narrow, f"^{_INFINITY}$") * np.where(_has(narrow, f"^[{_MINUS}]"), -1, 1)
    seen = pc.unique(currency.filter(is_amount & has_currency)).to_pylist()
    # $ is also the sign of pesos, which are often written with a decimal comma.
    has_either_mark = is_amount & has_currency & (~uses_point | _has(currency, r"^\$"))
    return Amounts(plain, set(seen), has_either_mark, infinities, bool(has_points.any()))
