"""The rounding errors that deleting float weights leaves in buckets that should be empty.

Only deletions can cancel a sum, so the tolerance is a fraction of the weight that was deleted.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.interface import Array, Backend, HostArray, Keys
from gpusketch.core.inputs.keys import present_in_both

_POSITIVE_TOLERANCE, _NEGATIVE_TOLERANCE = 2.0**-40, 2.0**-26
"""As fractions of the deleted weight. A true total is not negative, so that side is wider."""


def are_residues(totals: HostArray, deleted: Any) -> HostArray:
    """Which totals are so near zero that their buckets count as empty."""
    return (totals <= _POSITIVE_TOLERANCE * deleted) & (totals >= -_NEGATIVE_TOLERANCE * deleted)


def deletions(weights: Array | None, values: Keys, backend: Backend) -> Array | None:
    """The negative float weights of the values that are present, with 0 in the other rows.

    Returns None if no weight is a negative float.
    """
    if weights is None or weights.dtype.kind != "f" or (backend.extremes(weights) or [0])[0] >= 0:
        return None
    is_negative = backend.empty(weights.shape, np.int64)
    backend.search(
        backend.upload(np.zeros(1)), backend.upload(np.array([1, 0, 0])), weights, is_negative
    )
    has_value = present_in_both(
        values.present, backend.encode_floats(values.values).present, backend
    )
    wanted = present_in_both(backend.cast(is_negative, np.dtype(bool)), has_value, backend)
    return backend.encode_weights(weights, wanted, weights.dtype).values
