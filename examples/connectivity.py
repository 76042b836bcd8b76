"""Follow which airports can still be reached from New York, as carriers are removed one by one."""

from __future__ import annotations

import numpy as np
import pyarrow.compute as pc
from flights import read_flights

import gpusketch as gs


def main() -> None:
    flights = read_flights()
    airports, ends = np.unique(
        [flights["origin"].to_numpy(), flights["dest"].to_numpy()], return_inverse=True
    )
    origins, destinations = ends.reshape(2, -1)
    network = gs.GraphSketch(airports.size)
    network.update(origins, destinations)  # each flight is one copy of its route's edge
    jfk, flying = np.searchsorted(airports, "JFK"), np.ones(flights.num_rows, bool)
    reached = network.connected(jfk, np.arange(airports.size))
    print(f"{reached.sum()} of {airports.size} airports are connected to JFK")

    for carrier in ("EV", "B6", "UA", "DL"):
        its = pc.equal(flights["carrier"], carrier).to_numpy()
        network.update(origins[its], destinations[its], -1)
        flying &= ~its
        before, reached = reached, network.connected(jfk, np.arange(airports.size))
        served = np.union1d(origins[flying], destinations[flying]).size
        lost = airports[before & ~reached]
        print(
            f"Without {carrier}: {reached.sum()} connected, {served} still served. "
            f"Lost {' '.join(lost[:8])}{' ...' * (lost.size > 8)}"
        )


if __name__ == "__main__":
    main()
