// The random priorities of weighted updates.
#include "hashing.cuh"

DEVICE u64 update_hash(u64 salt, u64 key, f64 weight, u64 position) {
    return splitmix(key + (position + 1) * (salt | 1), (u64)__double_as_longlong(weight));
}

KERNEL digest_updates(const u64* __restrict__ keys, const bool* __restrict__ present, i64 n,
                      const f64* __restrict__ weights, f64 constant, u64 first, u64 salt,
                      u64* total) {
    u64 sum = 0;
    FOR_EACH(i, n) {
        const auto [key, weight] = load_update(keys, present, weights, constant, i, n);
        if (magnitude(weight) != 0) sum += update_hash(salt, key, weight, first + i);
    }
    warp_add(total, sum);
}

// Hash, screen and compact. `out` has room for three words of every update.
KERNEL screen_priorities(const u64* __restrict__ keys, const bool* __restrict__ present, i64 n,
                         const f64* __restrict__ weights, f64 constant, u64 first, u64 salt,
                         f64 threshold, u32* count, u64* __restrict__ out) {
    FOR_EACH_BY_WARP(i, n) {
        const auto [key, weight] = load_update(keys, present, weights, constant, i, n);
        const u64 draw = update_hash(salt, key, weight, first + i);
        const bool keep = weight > threshold * (((draw >> 11) + 1) * (1.0 / (1ull << 53)));
        u64* row = out + 3 * (u64)claim_place(count, keep);
        if (keep) row[0] = first + i, row[1] = key, row[2] = (u64)__double_as_longlong(weight);
    }
}
