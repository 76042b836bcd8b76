// Find equal keys: to add up their weights, or to say where they are.
#include "hot_keys.cuh"

// The first key to claim a slot of the hash table stands for all that equal it, and `totals`
// collects their weights at its position. A slot holds one more than that position, so no key has
// to be set aside to mark an empty one. Slots and totals start at zero.
template <class Sum>
DEVICE void add_to_owner(const u64* keys, u32* owners, u32 bits, Sum* totals, u64 key, Sum weight,
                         u32 position) {
    for (u32 slot = (u32)(mix(key) >> (64 - bits));; slot = (slot + 1) & ((1u << bits) - 1)) {
        u32 owner = peek(owners + slot);
        if (owner == 0) owner = atomicCAS(owners + slot, 0u, position + 1);
        if (owner == 0 || keys[owner - 1] == key)
            return atomic_add(totals + (owner != 0 ? owner - 1 : position), weight);
    }
}

#define COMBINE(Sum)                                                                              \
    KERNEL combine_##Sum(const u64* __restrict__ keys, const bool* __restrict__ present, i64 n,   \
                         const Sum* __restrict__ weights, Sum constant, u32 slots, u32* owners,   \
                         u32 bits, Sum* totals) {                                                 \
        for_each_total(keys, present, n, weights, constant, slots, [&](u64 key, Sum sum, u32 i) { \
            add_to_owner(keys, owners, bits, totals, key, sum, i);                                \
        });                                                                                       \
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
