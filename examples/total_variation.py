"""How different were two months of flights? Each month is reduced to one small sketch."""

from __future__ import annotations

from collections import Counter

import pyarrow.compute as pc
from flights import read_flights

import gpusketch as gs

EPS, DELTA = 0.1, 0.01


def main() -> None:
    flights = read_flights()
    route = pc.binary_join_element_wise(flights["origin"], flights["dest"], "-")
    aircraft_on_route = pc.binary_join_element_wise(flights["tailnum"], route, " ")
    print("Total variation distance between January and July 2013")
    for name, keys in (("routes", route), ("aircraft on routes", aircraft_on_route)):
        months = [keys.filter(pc.equal(flights["month"], month)).drop_null() for month in (1, 7)]

        # With weights that add up to 1, a stream is a distribution, and the distance is half of
        # the ℓ1 norm of the difference.
        january, july = (gs.StableSketch.from_error(EPS, DELTA, p=1) for _ in months)
        january.update(months[0], 1 / len(months[0]))
        july.update(months[1], 1 / len(months[1]))
        difference = january - july
        lower, upper = difference.moment_bounds(1 - DELTA)

        a, b = (Counter(month.to_pylist()) for month in months)
        exact = sum(abs(a[key] / a.total() - b[key] / b.total()) for key in a | b) / 2
        print(
            f"  {len(a | b):,} {name}: {difference.norm() / 2:.3f} "
            f"({lower / 2:.3f} to {upper / 2:.3f}) from {january.nbytes:,} bytes; exact {exact:.3f}"
        )


if __name__ == "__main__":
    main()
