// Power sums and fingerprints. They are part of the saved format: see docs/format.md.
#include "hashing.cuh"

constexpr u32 POWERS = 8;  // sums that a thread keeps in registers

KERNEL monomials(const u64* __restrict__ factors, const u64* __restrict__ keys, i64 n,
                 u64* __restrict__ out) {
    FOR_EACH(i, n) {
        u64 product = factors[keys[i] % 256];
#pragma unroll
        for (u32 place = 1; place < 8; ++place)
            product = multiply_add(product, factors[256 * place + (keys[i] >> 8 * place) % 256], 0);
        out[i] = product;
    }
}

DEVICE u64 field_sum(u64 a, u64 b) { return a + b >= PRIME ? a + b - PRIME : a + b; }

DEVICE u64 times_power(u64 factor, u64 x, u32 exponent) {
    for (; exponent != 0; exponent /= 2, x = multiply_add(x, x, 0))
        if (exponent % 2) factor = multiply_add(factor, x, 0);
    return factor;
}

// Add every lane's `value` to a sum that is kept as two words: of the low 32 bits, and of the rest.
// Neither can overflow, so each takes a plain atomic.
DEVICE void warp_add_halves(u64* halves, u64 value) {
    for (u32 step = WARP / 2; step > 0; step /= 2)
        value = field_sum(value, __shfl_xor_sync(ALL_LANES, value, step));
    if (lane() < 2 && value != 0) atomicAdd(halves + lane(), lane() ? value >> 32 : (u32)value);
}

// A task is POWERS neighbouring columns of one row. A block reads all its keys for each task that
// it takes, so the sums need no atomics until the end. `halves` starts as zeros, two for each sum.
KERNEL add_powers(u64* halves, u32 rows, u32 powers, const u64* __restrict__ points,
                  const bool* __restrict__ present, i64 n, u64 offset,
                  const i64* __restrict__ weights, i64 constant, const u64* __restrict__ hashes) {
    const u32 pieces = (powers + POWERS - 1) / POWERS;
    for (u32 task = blockIdx.y; task < rows * pieces; task += gridDim.y) {
        const u32 row = task / pieces, first = task % pieces * POWERS;
        u64 kept[POWERS] = {}, wrapped = 0;
        bool any = false;
#pragma unroll 1
        FOR_EACH(i, n) {
            if (hashes && (u32)__clzll((i64)hashes[i]) != row + 3) continue;
            const auto [point, weight] = load_update(points, present, weights, constant, i, n);
            const u64 x = point + offset, bits = magnitude(weight);
            const u64 size = field_sum(bits >> 61, bits & PRIME);
            u64 term = times_power(weight < 0 && size != 0 ? PRIME - size : size, x, first);
            wrapped += (u64)weight * x, any = true;
#pragma unroll
            for (u32 j = 0; j < POWERS; ++j) {
                kept[j] = field_sum(kept[j], term);
                term = multiply_add(term, x, 0);
            }
        }
        u64* totals = halves + 2 * (u64)row * (powers + 1);
        // Most rows of a geometric sample have no keys at all.
        if (!__any_sync(ALL_LANES, any)) continue;
#pragma unroll
        for (u32 j = 0; j < POWERS; ++j)
            if (first + j < powers) warp_add_halves(totals + 2 * (first + j), kept[j]);
        if (first == 0) warp_add(totals + 2 * powers, wrapped);
    }
}

// Add what `add_powers` left in `halves` to the sums. The last of each row wraps.
KERNEL join_halves(const u64* __restrict__ halves, u32 rows, u32 columns, u64* __restrict__ sums) {
    FOR_EACH_CELL(at, rows, columns) {
        const i64 i = at.row * columns + at.column;
        const u64 low = halves[2 * i], high = halves[2 * i + 1];
        if (at.column == columns - 1) sums[i] += low;
        else sums[i] = field_sum(sums[i], multiply_add(high, 1ull << 32, low));
    }
}
