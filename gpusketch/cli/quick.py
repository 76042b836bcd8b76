"""Runs a simple ``gpusketch summarize`` without importing Typer.

Typer takes longer to start than a small file takes to summarise. Any arguments that are unusual
or wrong are left to it.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from typing import Any

from gpusketch.cli.output import one_line_errors

_SINGLE_VALUED: dict[str, Callable[[str], Any]] = {
    **{"--top": int, "--confidence": float, "--device": str, "--seed": int, "--header-line": int},
    **dict.fromkeys(("--format", "--encoding", "--delimiter", "--decimal", "--date-order"), str),
    "--html": str,
}
_REPEATED = {"-c": "columns", "--column": "columns", "--missing": "missing", "--text": "text"}
_SWITCHES = {
    **{"--json": ("as_json", True), "--normalize": ("normalize", True)},
    **{"--compact": ("compact", True), "--full": ("compact", False)},
}


def parsed(arguments: list[str]) -> dict[str, Any] | None:
    """The parameters of `summarize` that are given, or None to leave them to Typer."""
    if arguments[:1] != ["summarize"]:
        return None
    given: dict[str, Any] = {"files": []}
    rest = iter(arguments[1:])
    for word in rest:
        if word == "-" or not word.startswith("-"):
            given["files"].append(word)
        elif word in _SWITCHES:
            given.update([_SWITCHES[word]])
        elif (value := next(rest, "-")).startswith("-"):
            return None
        elif word in _REPEATED:
            given.setdefault(_REPEATED[word], []).append(value)
        elif word in _SINGLE_VALUED and (
            _SINGLE_VALUED[word] is str or _is_plain_number(value, _SINGLE_VALUED[word])
        ):
            given[word[2:].replace("-", "_")] = _SINGLE_VALUED[word](value)
        else:
            return None
    return given if given["files"] and given.get("top") != 0 else None


def _is_plain_number(text: str, kind: Callable[[str], Any]) -> bool:
    digits = text.replace(".", "", 1) if kind is float else text
    return digits.isascii() and digits.isdigit() and len(digits) <= 20


def run(arguments: list[str]) -> bool:
    """Run the command if it is simple, and return whether it was run.

    On Windows it never is, since there Typer expands the wildcards.
    """
    if os.name == "nt" or (given := parsed(arguments)) is None:
        return False
    from gpusketch.cli.summary import print_summary
    from gpusketch.files.parts import Options

    reading = Options(**{name: given.pop(name) for name in Options._fields if name in given})
    try:
        with one_line_errors():
            print_summary(reading=reading, **given)
    except KeyboardInterrupt:
        sys.exit(130)
    return True
