"""The base of the sketches that are sums modulo the prime 2^61 - 1."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gpusketch.backends.devices import Device
from gpusketch.backends.interface import PRIME, Array, Backend, HostArray, Keys, Number
from gpusketch.backends.numpy import HOST
from gpusketch.core import randomness
from gpusketch.core.inputs.dispatch import as_column
from gpusketch.core.pipeline.combining import combined
from gpusketch.core.pipeline.updates import Updates
from gpusketch.core.seeded import Layout
from gpusketch.core.sketch import Subtractable
from gpusketch.recovery.syndromes import LARGEST_VALUE, UNIVERSE, decode
from gpusketch.typing import KeysLike, WeightsLike

if TYPE_CHECKING:
    from typing_extensions import Self


_INT64, _WORD = np.dtype(np.int64), np.dtype(np.uint64)


def _add_sums(ours: HostArray, theirs: HostArray, sign: int = 1) -> HostArray:
    """`ours` + `sign`·`theirs`: the last column modulo 2^64, and the others modulo `PRIME`."""
    result = (ours + (theirs if sign > 0 else PRIME - theirs)) % PRIME
    result[:, -1] = ours[:, -1] + theirs[:, -1] if sign > 0 else ours[:, -1] - theirs[:, -1]
    return result


class PowerSums(Subtractable):
    """Each row has a fingerprint of a vector x, and the sums Σ xᵢ·(i + 1)^j for j below 2·k.

    The fingerprint is Σ xᵢ·f(i), where f multiplies 8 random elements, one for each byte of i. So a
    vector that is not zero in the field gives a nonzero polynomial of degree 8 in those elements,
    which vanishes with probability at most 8 / 2^61. The same sum modulo 2^64 shows a total that
    has wrapped around the field.

    With a k of 0 there is only the fingerprint, and keys and weights have no limits of their own.
    """

    _state_backend = HOST

    def __init__(self, rows: int, k: int, *, seed: int, device: Device) -> None:
        super().__init__(seed=seed, device=device)
        self._k = k
        factors = randomness.field_elements(self._seed, "fingerprint", 8 * 256)
        self._factors = factors.reshape(8, 256)  # for each value of each byte of a key
        self._device_factors = self._backend.upload(self._factors)
        self._sums = {name: np.zeros(shape, _WORD) for name, shape in self._shapes(rows, k).items()}

    @staticmethod
    def _shapes(rows: int, k: int) -> dict[str, tuple[int, int]]:
        return {"fingerprints": (rows, 3), **({"powers": (rows, 2 * k + 1)} if k else {})}

    @classmethod
    def _layout_for(cls, rows: int, k: int) -> Layout:
        return {name: (shape, _WORD) for name, shape in cls._shapes(rows, k).items()}

    def _row_hashes(self, keys: Keys) -> Array | None:
        """The hashes that pick the keys' rows, or None if there is only one row."""
        return None

    def update(self, keys: KeysLike, weights: WeightsLike = None) -> None:
        """Add a batch of keys, or one key. If this raises, the sketch is unchanged.

        Parameters
        ----------
        keys
            Integers from 0 to 2^61 - 3: one, or a batch in any container, on the host or on a GPU.
            Missing keys are skipped, with their weights.
        weights
            One integer for all keys, or one for each. The default is 1. Negative weights delete.

        Raises
        ------
        TypeError
            If the keys or the weights are of a type that cannot be used.
        ValueError
            If a key is out of range, there is not one weight for each key, or a weight is missing
            or is not an integer.
        OverflowError
            If a weight is 2^60 or more in magnitude.

        Examples
        --------
        >>> import gpusketch as gs
        >>> sketch = gs.SparseRecovery(k=1)
        >>> sketch.update([3, 8], [5, 2])
        >>> sketch.update(8, -2)
        >>> sketch.recover()
        (array([3]), array([5]))
        """
        backend = self._backend
        limits: dict[str, Any] = (
            {"universe": UNIVERSE, "heaviest": LARGEST_VALUE} if self._k else {}
        )
        column = as_column(keys, backend)
        updates = Updates(
            column, weights, _INT64, backend, longest=backend.chunk, has_dtype=False, **limits
        )
        fresh = {name: backend.zeros(sums.shape, _WORD) for name, sums in self._sums.items()}
        # With many powers for each key, it pays to add up the weights of equal keys first.
        chunks = combined(updates, backend, 2 * self._k) if self._k > 16 else updates
        for some, amounts, *_ in chunks:
            hashes = self._row_hashes(some)
            _add_fingerprints(
                backend, self._device_factors, fresh["fingerprints"], some, amounts, hashes
            )
            if self._k:
                backend.add_powers(fresh["powers"], some, 1, amounts, hashes)
        with self._lock:
            self._add({name: backend.download(sums) for name, sums in fresh.items()}, 1)

    def _add(self, others: dict[str, HostArray], sign: int) -> None:
        self._sums = {
            name: _add_sums(sums, others[name], sign) for name, sums in self._sums.items()
        }

    def _merge(self, other: Self) -> None:
        self._add(other._sums, 1)

    def _subtract(self, other: Self) -> None:
        self._add(other._sums, -1)

    def _recover_row(
        self, sums: dict[str, HostArray], row: int
    ) -> tuple[HostArray, HostArray] | None:
        """A row's int64 keys and values, or None if they do not decode or match its fingerprint."""
        if (found := decode(sums["powers"][row, :-1].tolist())) is None:
            return None
        keys, values = np.array(found, np.int64).reshape(-1, 2).T.copy()
        expected = np.zeros((1, 3), _WORD)
        if found:
            _add_fingerprints(HOST, self._factors, expected, Keys(keys.view(_WORD)), values, None)
        return (keys, values) if np.array_equal(expected[0], sums["fingerprints"][row]) else None

    def _state(self) -> dict[str, Array]:
        return dict(self._sums)

    def _restore(self, state: dict[str, Array]) -> None:
        self._sums = state

    def _find_invalid_state(self, state: dict[str, HostArray]) -> str | None:
        in_field = all(sums[:, :-1].max() < PRIME for sums in state.values())
        return None if in_field else "a sum is out of range"


def _add_fingerprints(
    backend: Backend,
    factors: Array,
    sums: Array,
    keys: Keys,
    weights: Array | Number,
    hashes: Array | None,
) -> None:
    points = backend.empty(keys.values.shape, _WORD)
    backend.monomials(factors, keys.values, points)
    backend.add_powers(sums, Keys(points, keys.present), 0, weights, hashes)
