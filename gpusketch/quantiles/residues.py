"""What deleting float weights leaves in a bucket that should be empty.

Sums of insertions are never zero by mistake, so only the weight that was deleted sets the scale.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from gpusketch.backends.interface import Array, Backend, HostArray, Keys
from gpusketch.core.inputs.keys import present_in_both

_ABOVE, _BELOW = 2.0**-40, 2.0**-26
"""As shares of the deleted weight. A negative total is no value's, so more of it is forgiven."""


def are_residues(totals: HostArray, deleted: Any) -> HostArray:
    return (totals <= _ABOVE * deleted) & (totals >= -_BELOW * deleted)


def deletions(weights: Array | None, values: Keys, backend: Backend) -> Array | None:
    """Negative float weights of the float `values`, with 0 for the rest. None if there are none."""
    if weights is None or weights.dtype.kind != "f" or (backend.extremes(weights) or [0])[0] >= 0:
        return None
    marks = backend.empty(weights.shape, np.int64)
    backend.search(backend.upload(np.zeros(1)), backend.upload(np.array([1, 0, 0])), weights, marks)
    counts = present_in_both(values.present, backend.encode_floats(values.values).present, backend)
    wanted = present_in_both(backend.cast(marks, np.dtype(bool)), counts, backend)
    return backend.encode_weights(weights, wanted, weights.dtype).values
