"""HyperLogLog's registers.

Once every register is at least r, only one key in 2^r can raise any. So vector code hashes and
screens the keys, and the scalar update sees the few that pass.
"""

from __future__ import annotations

import numpy as np

from gpusketch.backends.cpu import threads
from gpusketch.backends.cpu.hashing import mix
from gpusketch.backends.cpu.intrinsics import (
    leading_zeros,
    prefetch,
    trailing_zeros,
    use_widest_vectors,
)
from gpusketch.backends.cpu.jit import U64, frozen, kernel, presence
from gpusketch.backends.interface import HostArray, Keys

_GROUP = 64  # one bit of a word for each key
_AHEAD = 512  # how many keys ahead to prefetch


@kernel
def _raise_registers(
    registers: HostArray, multiplier: U64, offset: U64, keys: HostArray, present: HostArray
) -> None:
    use_widest_vectors()
    precision = trailing_zeros(U64(registers.size))
    spare_bits = U64(64) - precision
    stop_bit = U64(1) << (precision - U64(1))
    hashes = np.empty(_GROUP, np.uint64)
    span = max(4 * registers.size, 4096)  # long enough to pay for finding the lowest register
    for first in range(0, keys.size, span):
        last = min(first + span, keys.size)
        lowest = np.uint8(0)
        if last - first >= registers.size:
            lowest = np.uint8(spare_bits)
            for i in range(registers.size):
                lowest = min(lowest, registers[i])
        # A rank above `lowest` needs these bits of the hash to be zero.
        screen = ~(~U64(0) >> U64(lowest)) >> precision
        for start in range(first, last, _GROUP):
            for ahead in range(0, _GROUP, 8):
                prefetch(keys, start + _AHEAD + ahead)
            passed = U64(0)
            if last - start >= _GROUP:
                for i in range(_GROUP):
                    hashed = mix(keys[U64(start + i)] * multiplier + offset)
                    hashes[i] = hashed
                    passed |= U64(1) << U64(i) if hashed & screen == U64(0) else U64(0)
            else:
                for i in range(last - start):
                    hashes[i] = mix(keys[start + i] * multiplier + offset)
                    passed |= U64(1) << U64(i)
            while passed:
                lane = trailing_zeros(passed)
                passed &= passed - U64(1)
                index = hashes[lane] >> spare_bits
                rank = leading_zeros(hashes[lane] << precision | stop_bit) + U64(1)
                if rank > registers[index] and (present.size == 0 or present[U64(start) + lane]):
                    registers[index] = rank


def scatter_max(registers: HostArray, multiplier: int, offset: int, keys: Keys) -> None:
    values, present = frozen(keys.values), presence(keys.present)
    parts = threads.worth(values.size, 2 * threads.GRAIN)
    if parts == 1:
        _raise_registers(registers, U64(multiplier), U64(offset), values, present)
        return

    def work(part: slice) -> HostArray:
        private = registers.copy()
        _raise_registers(private, U64(multiplier), U64(offset), values[part], present[part])
        return private

    for private in threads.split(work, values.size, parts):
        np.maximum(registers, private, out=registers)
