"""``python -m bench.chart`` draws the README's table of speed-ups."""

from __future__ import annotations

import re
from pathlib import Path

from matplotlib.figure import Figure

_ROOT = Path(__file__).parents[1]


def _ratio(cell: str) -> float:
    return 1.0 if cell == "level" else float(cell.removesuffix("×"))


def draw(path: Path) -> None:
    readme = (_ROOT / "README.md").read_text(encoding="utf-8").replace("`", "")
    rows = re.findall(r"(?m)^\| (.+) \| (.+) \| ([\d.]+×|level) \|$", readme)
    rows.sort(key=lambda row: _ratio(row[2]))
    figure = Figure(figsize=(9.5, 0.9 + 0.3 * len(rows)), layout="constrained")
    ax = figure.subplots()
    names = [f"{job}  vs  {peer.partition(',')[0]}" for job, peer, _ in rows]
    bars = ax.barh(names, [_ratio(row[2]) - 1 for row in rows], left=1, height=0.65)
    ax.bar_label(bars, [row[2] for row in rows], padding=3)
    ax.set(xscale="log", xlim=(1, 120), xlabel="Speed-up on two CPU cores")
    ax.set_xticks([1, 3, 10, 30, 100], ["1×", "3×", "10×", "30×", "100×"])
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    draw(_ROOT / "docs/speed.png")
