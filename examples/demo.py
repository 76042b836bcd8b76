"""Sketch a real table beside its exact answers, then a large generated stream."""

from __future__ import annotations

import argparse
import time
from collections import Counter

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
from flights import read_flights
from rich import box
from rich.console import Console
from rich.progress import track
from rich.table import Column, Table

import gpusketch as gs

BATCH = 5_000_000
console = Console(highlight=False)


def sketch_flights(device: str) -> None:
    flights = read_flights()
    numbers = (Column(name, justify="right") for name in ("Estimate", "Exact", "99% bound"))
    answers = Table("Question", "Sketch", *numbers, box=box.SIMPLE_HEAD)

    def answer(question: str, sketch: str, estimate: float, exact: int, *bound: float) -> None:
        lower, upper = bound
        interval = f"{lower:,.0f} to {upper:,.0f}"
        answers.add_row(question, sketch, f"{estimate:,.0f}", f"{exact:,}", interval)

    tails = pl.Series(flights["tailnum"])
    aircraft = gs.HyperLogLog(precision=14, device=device)
    aircraft.update(tails)
    exact = tails.drop_nulls().n_unique()
    answer("Distinct aircraft", "HyperLogLog", aircraft.estimate(), exact, *aircraft.bounds())

    origins, destinations = flights["origin"], flights["dest"]
    routes = gs.composite(origins, destinations)
    counts = gs.CountMin.from_error(eps=0.001, delta=0.01, device=device)
    counts.update(routes)
    exact_counts = Counter(zip(origins.to_pylist(), destinations.to_pylist(), strict=True))
    for route in (("EWR", "SFO"), ("JFK", "HNL")):
        estimate = counts.query(gs.composite(*route))
        lowest = max(0, estimate - counts.error_bound())
        question = f"Flights {'-'.join(route)}"
        answer(question, "CountMin", estimate, exact_counts[route], lowest, estimate)

    busiest = gs.TopK(3, device=device)
    busiest.update(routes)
    for route, estimate, *bounds in busiest.top():
        answer(f"Busiest: {'-'.join(route)}", "TopK", estimate, exact_counts[route], *bounds)

    delays = gs.KLL.from_error(eps=0.002, device=device)
    delays.update(flights["arr_delay"])
    ordered, error = np.sort(flights["arr_delay"].drop_null()), delays.rank_error()
    for q in (0.5, 0.9, 0.99):
        exact = np.quantile(ordered, q, method="inverted_cdf")
        estimate, *bounds = delays.quantile([q, q - error, q + error])
        answer(f"Delay p{100 * q:.0f}, min", "KLL", estimate, exact, *bounds)

    # The size of January's join with July on the aircraft: pairs of flights that shared one.
    months = [flights["tailnum"].filter(pc.equal(flights["month"], month)) for month in (1, 7)]
    january, july = (gs.CountSketch(width=16384, depth=5, device=device) for _ in months)
    january.update(months[0])
    july.update(months[1])
    left, right = (Counter(month.drop_null().to_pylist()) for month in months)
    exact = sum(count * right[tail] for tail, count in left.items())
    size, error = january.inner_product(july), january.inner_product_bound(july)
    answer("Jan-Jul join size", "CountSketch", size, exact, size - error, size + error)

    console.print(f"{flights.num_rows:,} flights out of New York City in 2013")
    console.print("Aircraft are a Polars column, and routes a composite key of two Arrow columns")
    console.print(answers)
    sketch_carriers(flights, device)


def sketch_carriers(flights: pa.Table, device: str) -> None:
    aircraft = gs.GroupBy(gs.HyperLogLog(12), device=device)
    aircraft.update(flights["carrier"], flights["tailnum"])
    delays = gs.GroupBy(gs.DDSketch(0.01), device=device)
    delays.update(flights["carrier"], flights["arr_delay"])

    names = "Aircraft", "Exact", "Delay p99, min", "Exact"
    answers = Table(
        "Carrier", *(Column(name, justify="right") for name in names), box=box.SIMPLE_HEAD
    )
    for carrier, count, delay in zip(
        aircraft, aircraft.estimate(), delays.quantile(0.99), strict=True
    ):
        own = flights.filter(pc.equal(flights["carrier"], carrier))
        exact_count = pc.count_distinct(own["tailnum"]).as_py()
        exact_delay = np.quantile(own["arr_delay"].drop_null(), 0.99, method="inverted_cdf")
        answers.add_row(
            carrier, *(f"{each:,.0f}" for each in (count, exact_count, delay, exact_delay))
        )
    console.print("For each carrier: a HyperLogLog of its aircraft, and a DDSketch of its delays")
    console.print(answers)


def sketch_stream(device: str, updates: int) -> None:
    # Naming the device that "auto" picks has its kernels compiled now, and not during the timing.
    sketch = gs.CountMin(width=16384, depth=5, device=gs.HyperLogLog(device=device).device)
    with console.status("Loading the kernels (the first run compiles them)"):
        sketch.copy().update(np.arange(min(BATCH, updates)))
    random, seconds, ones = np.random.default_rng(0), 0.0, 0
    for start in track(range(0, updates, BATCH), "Sketching", console=console):
        keys = (1 / (1 - random.random(min(BATCH, updates - start)))).astype(np.int64)  # skewed
        ones += int(np.count_nonzero(keys == 1))
        began = time.perf_counter()
        sketch.update(keys)
        total = sketch.total  # reading it waits for a GPU to finish
        seconds += time.perf_counter() - began
    console.print(
        f"{total:,} updates into CountMin 5 × 16,384 on {sketch.device}: "
        f"{updates / seconds / 1e6:,.0f} million a second"
    )
    console.print(f"Key 1: estimate {sketch.query(1):,}, exact {ones:,}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="auto")
    parser.add_argument("--updates", type=int, default=10**8, help="generated updates to sketch")
    arguments = parser.parse_args()
    if arguments.updates < 1:
        parser.error("--updates must be positive")
    sketch_flights(arguments.device)
    sketch_stream(arguments.device, arguments.updates)


if __name__ == "__main__":
    main()
