"""The name under which each class is saved, and the class that a saved name stands for."""

from __future__ import annotations

import importlib
from typing import Any

_MODULES = {
    "HLL": "counting.coupon_hll",
    "FlajoletMartin": "counting.flajolet_martin",
    "GeometricSampling": "counting.geometric",
    "HyperLogLog": "counting.hyperloglog",
    "KMV": "counting.kmv",
    "L0Sketch": "counting.l0",
    "Morris": "counting.morris",
    "Theta": "counting.theta",
    "CountMin": "frequency.count_min",
    "CountSketch": "frequency.count_sketch",
    "DyadicCountMin": "frequency.dyadic",
    "PrioritySample": "frequency.priority_sample",
    "TopK": "frequency.top_k",
    "GroupBy": "grouping.group_by",
    "KWiseHash": "hashing.kwise",
    "NisanPRG": "hashing.nisan",
    "AMS": "norms.ams",
    "CascadedNorm": "norms.cascaded",
    "PrecisionSampling": "norms.lemma",
    "MaxStableSketch": "norms.max_stable",
    "PrecisionSketch": "norms.precision",
    "LpSampler": "norms.sampler",
    "StableSketch": "norms.stable",
    "L2Tracker": "norms.tracker",
    "GaussianProjection": "projection.dense",
    "RademacherProjection": "projection.dense",
    "SparseProjection": "projection.sparse",
    "DDSketch": "quantiles.ddsketch",
    "KLL": "quantiles.kll",
    "MRL": "quantiles.mrl",
    "QDigest": "quantiles.qdigest",
    "GraphSketch": "recovery.graph",
    "SparseRecovery": "recovery.sparse_recovery",
    "SupportFind": "recovery.support_find",
    "ZeroTest": "recovery.zero",
}
"""Where each kind is defined, so that loading a sketch imports only the module that it needs."""

_classes: dict[str, type[Any]] = {}


def register(kind: str, cls: type[Any]) -> None:
    _classes[kind] = cls


def class_of(kind: str) -> type[Any]:
    """Raises ValueError if there is no such kind."""
    if kind not in _classes and kind in _MODULES:
        importlib.import_module(f"gpusketch.{_MODULES[kind]}")  # which registers it
    if kind not in _classes:
        raise ValueError(
            f"the saved sketch is a {kind!r}, which only a newer gpusketch knows. Upgrade it."
        )
    return _classes[kind]
