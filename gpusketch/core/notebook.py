"""How a sketch looks in a notebook."""

from __future__ import annotations

import html
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

CONFIDENCE = 0.99
"""Of the bounds that are shown."""
MOST_ITEMS = 5
"""Of a list, that are shown."""
_MOST_CHARACTERS = 80
_DATA = {"key", "top key", "group", "value", "min", "p50", "p99", "max", "sample"}
"""The answers that are the user's own keys or values. Only these are shown exactly."""


def as_html(title: str, nbytes: int, ask: Callable[[], dict[str, Any]]) -> str:
    """A table of the size and the answers. If `ask` can give no answer, its error is shown."""
    rows = {"size": _size(nbytes)} if nbytes else {}
    try:
        rows |= {_label(name): _text(name, answer) for name, answer in ask().items()}
    except (ValueError, ArithmeticError, RuntimeError) as error:
        rows["no answer"] = str(error)
    cell = 'style="text-align: left; white-space: pre-line"'
    body = "".join(
        f"<tr><th {cell}>{html.escape(name)}</th><td {cell}>{html.escape(text)}</td></tr>"
        for name, text in rows.items()
    )
    return f"<div><code>{html.escape(title)}</code><table>{body}</table></div>"


def _size(nbytes: int) -> str:
    for power, unit in ((30, "GiB"), (20, "MiB"), (10, "KiB")):
        if nbytes >= 2**power:
            return f"{nbytes / 2**power:.1f} {unit}"
    return "1 byte" if nbytes == 1 else f"{nbytes} bytes"


def _label(name: str) -> str:
    is_bound = name.endswith(("bounds", "error_bound", "rank_error"))
    return name.replace("_", " ") + (f" ({CONFIDENCE:.0%} confidence)" if is_bound else "")


def _text(name: str, answer: Any) -> str:
    """A long list is cut short. A record in a list has a line of its own."""
    if isinstance(answer, dict):
        return ", ".join(f"{field} {_text(field, value)}" for field, value in answer.items())
    is_composite_key = isinstance(answer, tuple) and name in _DATA
    if isinstance(answer, list | tuple | np.ndarray) and not is_composite_key:
        items = [_text(name, item) for item in answer[:MOST_ITEMS]]
        if len(answer) > MOST_ITEMS:
            items.append(f"… {len(answer):,} in all")
        if items and isinstance(answer[0], dict):
            return "\n".join(items)
        return f"[{', '.join(items)}]" if items else "none"
    if name in _DATA:
        return _exactly(answer)
    if isinstance(answer, numbers.Real) and not isinstance(answer, bool):
        return _rounded(answer)
    return str(answer)


def _exactly(item: Any) -> str:
    """Long text loses its middle, since addresses and paths often differ only at their ends."""
    text = repr(item) if isinstance(item, str | bytes) else str(item)
    if isinstance(item, float | np.floating):
        return text.removesuffix(".0")
    half = _MOST_CHARACTERS // 2
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:half]}…{text[-half:]}"


def _rounded(number: Any) -> str:
    if isinstance(number, numbers.Integral):
        return f"{number:,}"
    return f"{number:,.0f}" if 1000 <= abs(number) < 1e15 else f"{number:.4g}"
