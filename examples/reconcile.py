"""Find the rows that differ between two copies of a large table, by exchanging a few kilobytes."""

from __future__ import annotations

import argparse

import numpy as np
import pyarrow as pa

import gpusketch as gs

CHANGED = 25  # each is two differing rows: the old one here, and the new one there
ROW = np.dtype([("id", "<i8"), ("balance", "<i8")])


def row_keys(table: np.ndarray) -> np.ndarray:
    """Hash each row's bytes to an integer in the sketch's range."""
    rows = pa.FixedSizeBinaryArray.from_buffers(
        pa.binary(ROW.itemsize), table.size, [None, pa.py_buffer(table)]
    )
    return gs.KWiseHash(2)(rows)


def sketch_of(keys: np.ndarray) -> gs.SparseRecovery:
    sketch = gs.SparseRecovery(k=2 * CHANGED)
    sketch.update(keys)
    return sketch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10**7)
    count, random = parser.parse_args().rows, np.random.default_rng(0)
    if count < CHANGED:
        parser.error(f"--rows must be at least {CHANGED}")
    ours = np.empty(count, ROW)
    ours["id"], ours["balance"] = np.arange(count), random.integers(0, 10**6, count)
    theirs = ours.copy()
    theirs["balance"][random.choice(count, CHANGED, replace=False)] += 1
    our_keys, their_keys = row_keys(ours), row_keys(theirs)

    message = sketch_of(their_keys).to_bytes()
    keys, signs = (sketch_of(our_keys) - gs.from_bytes(message)).recover()
    only_here = ours[np.isin(our_keys, keys[signs > 0].view(np.uint64))]
    request = keys[signs < 0].view(np.uint64)
    reply = theirs[np.isin(their_keys, request)]

    exchanged = len(message) + request.nbytes + reply.nbytes
    print(f"Two tables of {count:,} rows, {ours.nbytes:,} bytes each")
    print(f"{keys.size} rows differ, found by exchanging {exchanged:,} bytes")
    for (row, old), (_, new) in list(zip(only_here.tolist(), reply.tolist(), strict=True))[:3]:
        print(f"  id {row}: balance {old} here, {new} there")
    differs = ours != theirs
    right = np.array_equal(only_here, ours[differs]) and np.array_equal(reply, theirs[differs])
    print(f"A direct comparison {'agrees' if right else 'DISAGREES'}")


if __name__ == "__main__":
    main()
