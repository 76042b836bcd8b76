"""From power sums modulo `PRIME` back to a sparse vector. FLINT does the polynomial arithmetic."""

from __future__ import annotations

from gpusketch.backends.interface import PRIME

UNIVERSE = PRIME - 1
"""Key i is represented by the field element i + 1, which must not be zero."""
LARGEST_VALUE = PRIME // 2


def decode(sums: list[int]) -> list[tuple[int, int]] | None:
    """The sorted (key, value) pairs of the vector with these 2·k sums and at most k nonzeros.

    If the sums came from a denser vector, the result is None or is wrong.
    """
    if not any(sums):
        return []

    from flint import fmpz_mod_poly_ctx

    ring = fmpz_mod_poly_ctx(PRIME)
    locator = ring.minpoly(sums)  # Berlekamp and Massey's algorithm
    count = locator.degree()
    if not 0 < 2 * count <= len(sums):
        return None
    points = sorted(int(root) for root, _ in locator.roots())
    if len(points) < count or points[0] == 0:
        return None
    # Forney's formula. The sums are the coefficients of Σ value / (z - point) as a series in 1 / z,
    # and that function is numerator / locator.
    numerator = (locator * ring(sums[:count][::-1])).right_shift(count)
    tops, slopes = (each.multipoint_evaluate(points) for each in (numerator, locator.derivative()))
    residues = (int(top / slope) for top, slope in zip(tops, slopes, strict=True))
    return [
        (point - 1, residue - PRIME * (residue > LARGEST_VALUE))
        for point, residue in zip(points, residues, strict=True)
    ]
