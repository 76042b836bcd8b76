"""Plots of sketches, with their errors. It needs the extra ``plot``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusketch.backends.interface import HostArray
from gpusketch.backends.numpy import HOST
from gpusketch.core import checks, randomness
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.inputs.tensors import adopt_tensor
from gpusketch.core.protocols import QuantileEstimator
from gpusketch.frequency.heavy_hitters import HeavyHitter
from gpusketch.frequency.top_k import TopK
from gpusketch.projection.base import Projection
from gpusketch.quantiles.ddsketch import DDSketch
from gpusketch.quantiles.kll import KLL
from gpusketch.typing import Batch

try:
    import matplotlib.pyplot as plt
    from matplotlib.axes import Axes
    from matplotlib.ticker import PercentFormatter
except ImportError as error:
    raise ImportError(
        'gpusketch.plot needs Matplotlib: pip install ".[plot]" in a clone'
    ) from error

__all__ = ["cdf", "distortion", "heavy_hitters", "tracked_norm"]

_POINTS = 2000
_LARGEST_VALUE = 1e200
_LONGEST_LABEL = 30


def _on_host(values: Any) -> HostArray:
    home = as_column(values, HOST).home
    return np.asarray(values) if home.on_host else home.download(home.adopt(values))


def _band_style(line: Any) -> dict[str, Any]:
    return {"color": line.get_color(), "alpha": 0.25, "linewidth": 0}


def cdf(
    sketch: QuantileEstimator,
    ax: Axes | None = None,
    *,
    confidence: float = 0.99,
    label: str | None = None,
) -> Axes:
    """Draw a quantile sketch's distribution function, in a band of its `rank_error`.

    For a `DDSketch` the band is its `relative_error`, and positive values that span a factor of
    1,000 get a logarithmic axis. Numbers beyond ±1e200, and dates outside the years 1000 to 8999,
    are left out.

    Parameters
    ----------
    sketch
        A `KLL`, `DDSketch`, `MRL` or `QDigest`.
    ax
        The axes to draw on. The default is the current ones.
    confidence
        The probability that the band of a `KLL` holds at any one value. The others always hold.
    label
        The line's name in the legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `sketch` is not a quantile sketch.
    ValueError
        If it is empty, or `confidence` is not strictly between 0 and 1.
    """
    if not isinstance(sketch, QuantileEstimator):
        raise TypeError(f"expected a DDSketch, KLL, MRL or QDigest, got {type(sketch).__name__}")
    shares = np.append(np.linspace(0, 1, _POINTS + 1), 1 - np.geomspace(1e-9, 1e-3, 100))
    values = np.unique(sketch.quantile(shares))
    values = values[np.isfinite(values)]
    if values.dtype.kind == "f":  # Matplotlib overflows near the ends of the range
        values = values[np.abs(values) < _LARGEST_VALUE]
    ranks, is_random = sketch.rank(values), isinstance(sketch, KLL)
    error = sketch.rank_error(confidence)
    ax, axis = ax or plt.gca(), "value"
    if values.dtype.kind == "m":
        unit, multiple = np.datetime_data(values.dtype)
        values, axis = values.view(np.int64) * float(multiple), f"duration, {unit}"
    elif values.dtype.kind == "M":  # a stand-in such as 9999-12-31 would run off the calendar
        days = values.astype("datetime64[D]")
        inside = (days >= np.datetime64("1000")) & (days < np.datetime64("9000"))
        values, ranks, axis = values[inside], ranks[inside], "time"
    (line,) = ax.step(values, ranks, where="post", label=label or "estimate")
    low, high = np.clip([ranks - error, ranks + error], 0, 1)
    name = f"{100 * confidence:g}% bounds" if is_random else "bounds"
    style = _band_style(line)
    if isinstance(sketch, DDSketch):
        share = sketch.relative_error
        sides = values / (1 + share), values / (1 - share)
        ax.fill_betweenx(
            ranks, *sides, step="pre", label=f"{name}, ±{100 * share:g}% of the value", **style
        )
        if values.size and 1 / _LARGEST_VALUE < values[0] < values[-1] / 1000:
            ax.set_xscale("log")
    else:
        ax.fill_between(values, low, high, step="post", label=f"{name}, ±{error:.1%}", **style)
    ax.set(xlabel=axis, ylabel="share at or below", ylim=(0, 1.02))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.legend(loc="lower right")
    return ax


def _key_text(key: Any) -> str:
    return ", ".join(map(_key_text, key)) if isinstance(key, tuple) else str(key)


def heavy_hitters(hits: TopK | Sequence[HeavyHitter], ax: Axes | None = None) -> Axes:
    """Draw a bar for each heavy key, with its bounds.

    Parameters
    ----------
    hits
        A `TopK`, or the list that a sketch's ``heavy_hitters`` method returns.
    ax
        The axes to draw on. The default is the current ones.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `hits` is neither.
    """
    hits = hits.top() if isinstance(hits, TopK) else hits
    if not isinstance(hits, Sequence) or not all(isinstance(hit, HeavyHitter) for hit in hits):
        raise TypeError(f"expected a TopK or a list of HeavyHitter, got {type(hits).__name__}")
    estimates, lower, upper = np.array([hit[1:] for hit in hits], float).reshape(-1, 3).T
    names = [_key_text(hit.key) for hit in hits]
    names = [
        name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…" for name in names
    ]
    errors = np.array([estimates - lower, upper - estimates])
    ax, places = ax or plt.gca(), np.arange(len(hits))
    ax.barh(places, estimates, xerr=np.where(np.isfinite(errors), errors, np.nan), capsize=3)
    ax.set_yticks(places, names, parse_math=False)
    ax.set(xlabel="estimated total, with bounds", ylim=(max(len(hits), 1) - 0.5, -0.5))
    return ax


def tracked_norm(
    moments: Batch, ax: Axes | None = None, *, eps: float | None = None, label: str | None = None
) -> Axes:
    """Draw the ℓ2 norm of a stream over time.

    Parameters
    ----------
    moments
        The results of `L2Tracker.track`, on the host or on a GPU.
    ax
        The axes to draw on. The default is the current ones.
    eps
        The error of a strong tracker. If it is given, a band shows where the true norm is.
    label
        The line's name in the legend.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If `eps` is not strictly between 0 and 1.
    """
    squares = _on_host(moments).ravel()
    times = np.unique(np.linspace(0, squares.size - 1, min(squares.size, _POINTS)).astype(int))
    ax, norms = ax or plt.gca(), np.sqrt(squares[times])
    (line,) = ax.plot(times + 1, norms, label=label or "estimate")
    if eps is not None:
        band = (norms / np.sqrt(1 + side * checks.fraction("eps", eps)) for side in (1, -1))
        ax.fill_between(times + 1, *band, label="bounds", **_band_style(line))
    ax.set(xlabel="updates", ylabel="ℓ2 norm")
    ax.legend(loc="upper left")
    return ax


def _dense_rows(X: Any) -> tuple[HostArray, bool]:
    """`X` as a NumPy array, and whether that holds the bits of bfloat16, which NumPy lacks."""
    if isinstance(X, np.ndarray) or not str(getattr(X, "dtype", "")).endswith("bfloat16"):
        return np.asarray(X), False
    tensor = adopt_tensor(X, HOST)
    assert tensor is not None
    return tensor.home.download(tensor.array), True


def _distance_changes(projection: Projection, X: Any, pairs: int) -> HostArray:
    """The relative change in squared distance, for random pairs of rows that are not equal."""
    X, is_bfloat16 = (X.tocsr(), False) if hasattr(X, "tocsr") else _dense_rows(X)

    def rows(numbers: HostArray) -> Any:
        return HOST.widen(X[numbers], np.dtype(float)) if is_bfloat16 else X[numbers].astype(float)

    if X.ndim != 2 or X.shape[0] < 2:
        raise ValueError(f"X needs at least two rows, and has shape {X.shape}")
    pairs = checks.integer("pairs", pairs, 1)
    words = randomness.words(projection.seed, "pairs", 2 * pairs).reshape(2, -1)
    first = (words[0] % X.shape[0]).astype(int)
    second = (first + 1 + (words[1] % (X.shape[0] - 1)).astype(int)) % X.shape[0]
    changes, step = [], max(1, 2**22 // X.shape[1])
    for start in range(0, pairs, step):
        gaps = rows(first[start:][:step]) - rows(second[start:][:step])
        squares = gaps.multiply(gaps) if hasattr(gaps, "multiply") else gaps**2
        before, after = np.ravel(squares.sum(axis=1)), (projection.transform(gaps) ** 2).sum(axis=1)
        changes.append(after[before > 0] / before[before > 0] - 1)
    return np.concatenate(changes)


def distortion(
    projection: Projection,
    X: Batch,
    ax: Axes | None = None,
    *,
    pairs: int = 2000,
    eps: float | None = None,
) -> Axes:
    """Draw a histogram of how a projection changes squared distances between random rows.

    Parameters
    ----------
    projection
        The projection to apply. Its seed also picks the pairs of rows.
    X
        An array or a SciPy sparse matrix, on the host.
    ax
        The axes to draw on. The default is the current ones.
    pairs
        How many pairs of rows to measure.
    eps
        If it is given, dashed lines mark a relative change of `eps` either way.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If `X` is not a matrix of at least two rows that fits the projection, or `pairs` or `eps`
        is out of range.
    """
    changes = _distance_changes(projection, X, pairs)
    ax = ax or plt.gca()
    ax.hist(changes, bins=50)
    if eps is not None:
        for side in (-1, 1):
            ax.axvline(
                side * checks.fraction("eps", eps), color="black", linestyle="--", linewidth=1
            )
    ax.set(xlabel="change in squared distance", ylabel="pairs of rows")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax
