// Find equal keys: to add up their weights, or to say where they are.
#include "hashing.cuh"

// The first key to claim a slot of the hash table stands for all that equal it, and `totals`
// collects their weights at its position. A slot holds one more than that position, so no key has
// to be set aside to mark an empty one. Slots and totals start at zero.
template <class Sum>
DEVICE void combine(const u64* keys, const bool* present, i64 n, const Sum* weights, Sum constant,
                    u32* slots, u32 bits, Sum* totals) {
    FOR_EACH_BY_WARP(i, n) {
        const bool live = i < n && is_present(present, i);
        const auto [key, own] = load_update(keys, present, weights, constant, i, n);
        // Idle lanes count as key 0, and the lowest lane that has it may be one of them.
        const u32 mine = __match_any_sync(ALL_LANES, key) & __ballot_sync(ALL_LANES, live);
        const Sum weight = combine_equal_keys(key, own);
        if (weight == 0) continue;
        const u32 position = (u32)(i - lane()) + __ffs((i32)mine) - 1;
        u32 slot = (u32)(mix(key) >> (64 - bits)), owner;
        while ((owner = atomicCAS(slots + slot, 0u, position + 1)) != 0 && keys[owner - 1] != key)
            slot = (slot + 1) & ((1u << bits) - 1);
        atomic_add(totals + (owner != 0 ? owner - 1 : position), weight);
    }
}

#define COMBINE(Sum)                                                                              \
    KERNEL combine_##Sum(const u64* __restrict__ keys, const bool* __restrict__ present, i64 n,   \
                         const Sum* __restrict__ weights, Sum constant, u32* slots, u32 bits,     \
                         Sum* totals) {                                                           \
        combine(keys, present, n, weights, constant, slots, bits, totals);                        \
    }

COMBINE(i64)
COMBINE(f64)

// `out` starts at zero, and receives n minus the first position of each of the sorted `wanted`.
KERNEL first_positions(const u64* __restrict__ keys, const bool* __restrict__ present, i64 n,
                       const u64* __restrict__ wanted, i64 count, u64* out) {
    FOR_EACH(i, n) {
        const i64 place = count_at_most(wanted, count, keys[i]) - 1;
        if (place < 0 || wanted[place] != keys[i] || !is_present(present, i)) continue;
        if (peek(out + place) < (u64)(n - i)) atomicMax(out + place, (u64)(n - i));
    }
}
