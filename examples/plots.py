"""Draws each of the plots: ``python examples/plots.py OUTPUT``."""

from __future__ import annotations

import argparse

import matplotlib.pyplot as plt
import numpy as np
from flights import read_flights

import gpusketch as gs
from gpusketch import plot


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", help="the image to write")
    output, flights = parser.parse_args().output, read_flights()
    figure, axes = plt.subplots(2, 2, figsize=(10, 7), layout="constrained")
    first, second, third, fourth = axes.ravel()

    delays = gs.KLL(50)
    delays.update(flights["arr_delay"])
    plot.cdf(delays, first).set(title="Arrival delay, KLL(50)", xlabel="minutes", xlim=(-60, 180))

    destinations = gs.CountSketch(16384, 9)
    destinations.update(flights["dest"])
    hits = destinations.heavy_hitters(10, flights["dest"].unique())
    plot.heavy_hitters(hits, second).set(title="Flights by destination, CountSketch(16384, 9)")

    aircraft = flights["tailnum"][:2000]
    tracker = gs.L2Tracker.from_error(0.2, mode="strong", max_updates=len(aircraft))
    plot.tracked_norm(tracker.track(aircraft), third, eps=0.2)
    third.set(title="Flights by aircraft, L2Tracker at eps 0.2")

    rows = np.random.default_rng(0).standard_normal((500, 4096))
    plot.distortion(gs.SparseProjection(4096, 512), rows, fourth, eps=0.2)
    fourth.set(title="Random rows, SparseProjection(4096, 512)")
    figure.savefig(output, dpi=90)


if __name__ == "__main__":
    main()
