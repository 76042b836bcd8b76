"""How a sketch looks in a notebook."""

from __future__ import annotations

import html
from collections.abc import Callable
from typing import Any

import numpy as np

CONFIDENCE = 0.99
"""Of the bounds that are shown."""
_MOST_ITEMS = 5
_MOST_CHARACTERS = 60


def as_html(title: str, nbytes: int, ask: Callable[[], dict[str, Any]]) -> str:
    """A table of the size and the answers. If `ask` can give no answer, its error is shown."""
    rows = {"size": _size(nbytes)} if nbytes else {}
    try:
        rows |= {_label(name): _text(answer) for name, answer in ask().items()}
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
    return f"{nbytes} bytes"


def _label(name: str) -> str:
    is_bound = name.endswith(("bounds", "error_bound", "rank_error"))
    return name.replace("_", " ") + (f" ({CONFIDENCE:.0%} confidence)" if is_bound else "")


def _text(answer: Any) -> str:
    """A record or a list is cut short. A record in a list has a line of its own."""
    if isinstance(answer, dict):
        return ", ".join(f"{name} {_text(value)}" for name, value in answer.items())
    if isinstance(answer, list | tuple | np.ndarray):
        items = [_text(item) for item in answer[:_MOST_ITEMS]]
        if len(answer) > _MOST_ITEMS:
            items.append(f"… {len(answer):,} in all")
        if items and isinstance(answer[0], dict):
            return "\n".join(items)
        return f"[{', '.join(items)}]"
    if isinstance(answer, float | np.floating):
        return f"{answer:,.0f}" if 1e5 <= abs(float(answer)) < 1e15 else f"{answer:,.6g}"
    text = repr(answer) if isinstance(answer, str | bytes) else str(answer)
    return text if len(text) <= _MOST_CHARACTERS else text[:_MOST_CHARACTERS] + "…"
