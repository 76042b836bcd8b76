"""Writes a summary as one web page, with no script, and nothing to fetch."""

from __future__ import annotations

import html
from collections.abc import Iterator, Sequence
from typing import Any

from gpusketch.cli.output import printable, shown
from gpusketch.cli.terminal import bounded, exactly, heading
from gpusketch.core import saved

_LONGEST_VALUE = 500
_STYLE = """
:root { color-scheme: light dark; --bar: #3f78c5; --faint: #8884; --note: #6b7280 }
@media (prefers-color-scheme: dark) { :root { --bar: #6ea4ec; --note: #9ca3af } }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 74rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; margin: 0 }
h2 { font-size: 1.1rem; margin: 0; grid-column: 1 / -1 }
h3 { font-size: .85rem; margin: 0 0 .3rem }
h1, h2, td { overflow-wrap: anywhere }
h2 small, h3, th, figcaption, .note { color: var(--note); font-weight: normal }
h2 small { margin-left: .6rem }
nav { margin: 1rem 0; max-height: 7rem; overflow: auto }
nav a { display: inline-block; margin-right: .9rem; color: var(--bar) }
section { display: grid; grid-template-columns: repeat(auto-fit, minmax(17rem, 1fr));
  gap: .6rem 2.2rem; padding: 1.1rem 0; border-top: 1px solid var(--faint); break-inside: avoid;
  content-visibility: auto; contain-intrinsic-size: auto 16rem }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th { text-align: left; white-space: nowrap; padding-right: 1rem }
th, td { vertical-align: top }
td:last-child { text-align: right }
.top td { padding: .15rem .3rem }
.top td:first-child { width: 100%; white-space: pre-wrap; background: linear-gradient(to right,
  color-mix(in srgb, var(--bar) 28%, transparent) var(--share), transparent 0) }
.top td:last-child { white-space: nowrap }
figure { margin: 0 }
.bins { display: flex; align-items: end; gap: 1px; height: 9rem;
  border-bottom: 1px solid var(--note) }
.bins div { flex: 1; background: var(--bar) }
figcaption { display: flex; justify-content: space-between; gap: 1rem; font-size: .85rem }
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def _text(text: str) -> str:
    """Escape text from a file, and isolate it so that right-to-left text stays in its place."""
    cut = text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}..."
    return f"<bdi>{html.escape(printable(cut))}</bdi>"


def _facts(result: dict[str, Any], rows: int) -> Iterator[tuple[str, str]]:
    yield "Present", f"{result['count']:,}"
    yield "Missing", f"{result['missing']:,} ({result['missing'] / max(rows, 1):.1%})"
    yield "Distinct", bounded(result["distinct"], result["distinct_bounds"])
    if "quantiles" not in result:
        return
    if result["ordered"] < result["count"]:
        yield "In the range", f"{result['ordered']:,}"
    for label, name in (("Mean", "mean"), ("Std. deviation", "std")):
        if result[name] is not None:
            yield label, shown(result[name])
    yield "Minimum", exactly(result["min"])
    for q, value in result["quantiles"].items():
        yield "Median" if q == 0.5 else f"{q:.0%}", shown(value)
    yield "Maximum", exactly(result["max"])


def _histogram(result: dict[str, Any]) -> str:
    edges, counts = result.get("histogram", {"edges": [], "counts": []}).values()
    if not counts:
        return "<div></div>"
    error, most, labels = result["rank_error"], max(counts) or 1, [*map(shown, edges)]
    about = "about " if error else ""
    bins = "".join(
        f'<div style="height: {max(count / most, 0.01 * bool(count)):.1%}" '
        f'title="From {html.escape(edge)}: {about}{count:,}"></div>'
        for edge, count in zip(labels, counts, strict=False)
    )
    note = f", with ranks within {100 * error:.2g}%" if error else ""
    return (
        f'<figure><h3>Distribution{note}</h3><div class="bins" role="img" aria-label="Histogram">'
        f"{bins}</div><figcaption>{_text(labels[0])}{_text(labels[-1])}</figcaption></figure>"
    )


def _top_values(result: dict[str, Any]) -> str:
    rows = "".join(
        f'<tr><td style="--share: {hit["count"] / result["top"][0]["count"]:.1%}">'
        f"{_text(exactly(hit['value']))}</td>"
        f"<td>{bounded(hit['count'], (hit['lower'], hit['upper']))}</td></tr>"
        for hit in result["top"]
    )
    absent = "None stands out." if result["count"] else "There are none."
    body = f'<table class="top">{rows}</table>' if rows else f'<p class="note">{absent}</p>'
    return f"<div><h3>Top values</h3>{body}</div>"


def _section(number: int, name: str, result: dict[str, Any], rows: int) -> str:
    facts = "".join(
        f"<tr><th>{label}</th><td>{_text(text)}</td></tr>" for label, text in _facts(result, rows)
    )
    return (
        f'<section id="c{number}"><h2>{_text(name)}<small>{result["type"]}</small></h2>\n'
        f"<div><table>{facts}</table></div>\n{_histogram(result)}\n{_top_values(result)}</section>\n"
    )


def _page(summary: dict[str, Any], files: Sequence[str]) -> Iterator[str]:
    more = len(files) - 1
    title = files[0] + f" and {more:,} more file{'s' * (more > 1)}" * (more > 0)
    columns = summary["columns"]
    links = " ".join(f'<a href="#c{i}">{_text(name)}</a>' for i, name in enumerate(columns, 1))
    yield (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{html.escape(printable(title))}</title>\n<style>{_STYLE}</style></head><body>\n"
        f'<h1>{_text(title)}</h1>\n<p class="note">{heading(summary)}</p>\n<nav>{links}</nav>\n'
    )
    for number, (name, result) in enumerate(columns.items(), 1):
        yield _section(number, name, result, summary["rows"])
    yield "</body></html>\n"


def write_page(path: str, summary: dict[str, Any], files: Sequence[str]) -> None:
    """Write the summary of these files to `path`, atomically."""
    with saved.replacing(path) as file:
        file.writelines(piece.encode() for piece in _page(summary, files))
