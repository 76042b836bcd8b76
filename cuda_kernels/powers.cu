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

// Add every lane's `value` to `*total` in the field, with one update for the warp.
DEVICE void warp_field_add(u64* total, u64 value) {
    for (u32 step = WARP / 2; step > 0; step /= 2)
        value = field_sum(value, __shfl_xor_sync(ALL_LANES, value, step));
    if (lane() != 0 || value == 0) return;
    for (u64 seen = peek(total), expected = ~seen; seen != expected;)
        expected = seen, seen = atomicCAS(total, seen, field_sum(seen, value));
}

// A task is POWERS neighbouring columns of one row. A block reads all its keys for each task that
// it takes, so the sums need no atomics until the end.
KERNEL add_powers(u64* sums, u32 rows, u32 powers, const u64* __restrict__ points,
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
        u64* totals = sums + (u64)row * (powers + 1);
        // Most rows of a geometric sample have no keys at all.
        if (!__any_sync(ALL_LANES, any)) continue;
#pragma unroll
        for (u32 j = 0; j < POWERS; ++j)
            if (first + j < powers) warp_field_add(totals + first + j, kept[j]);
        if (first == 0) warp_add(totals + powers, wrapped);
    }
}
