"""Cluster aircraft by where and when they fly, before and after a random projection.

It needs the `demo` and `sklearn` extras.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import pyarrow.compute as pc
from flights import read_flights
from sklearn.cluster import KMeans

import gpusketch as gs

CLUSTERS, COMPONENTS = 10, 128


def aircraft_profiles() -> Any:
    """A unit row for each aircraft, with its flights on each route in each month."""
    flights = read_flights().filter(pc.field("tailnum").is_valid())
    month = flights["month"].cast("string")
    feature = pc.binary_join_element_wise(flights["origin"], flights["dest"], month, " ")
    rows, columns = (
        keys.combine_chunks().dictionary_encode().indices.to_numpy()
        for keys in (flights["tailnum"], feature)
    )
    X = np.zeros((rows.max() + 1, columns.max() + 1), np.float32)
    np.add.at(X, (rows, columns), 1)
    return X / np.linalg.norm(X, axis=1, keepdims=True)


def cost(X: Any, labels: Any) -> float:
    """The k-means objective of a clustering, in the original space."""
    clusters = (X[labels == label] for label in np.unique(labels))
    return sum(float(((points - points.mean(axis=0)) ** 2).sum()) for points in clusters)


def cluster(points: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    labels = KMeans(CLUSTERS, n_init=3, random_state=0).fit_predict(points)
    return labels, time.perf_counter() - start


def main() -> None:
    X = aircraft_profiles()
    print(f"{X.shape[0]:,} aircraft, {X.shape[1]:,} features, {CLUSTERS} clusters")
    print(f"{'One cluster':<22}cost {cost(X, np.zeros(len(X))):,.0f}")
    labels, seconds = cluster(X)
    original = cost(X, labels)
    print(f"{'All features':<22}cost {original:,.0f}, k-means took {seconds:.2f} s")
    for kind in (gs.GaussianProjection, gs.RademacherProjection, gs.SparseProjection):
        labels, seconds = cluster(kind(X.shape[1], COMPONENTS).transform(X))
        found = cost(X, labels)
        print(
            f"{kind.__name__:<22}cost {found:,.0f}, k-means took {seconds:.2f} s: "
            f"{found / original:.3f}× the cost, from {COMPONENTS} components"
        )


if __name__ == "__main__":
    main()
