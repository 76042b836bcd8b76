// Atomics on one address run one after another, and real keys are skewed. So equal keys are added
// up within a warp, and then within a block, before they go to global memory.
#ifndef GPUSKETCH_HOT_KEYS_CUH
#define GPUSKETCH_HOT_KEYS_CUH

#include "equal_keys.cuh"

constexpr u64 VACANT = 0x8F1BBCDC5A827999ull;  // this one key is never held

// Calls visit(key, weight, a position of the key) with weights that add up to each key's total.
//
// A block holds the first key to reach each of `slots` slots of 20 bytes, until its last key is
// in. Frequent keys are likely to come first.
template <class Sum, class Visit>
DEVICE void for_each_total(const u64* keys, const bool* present, i64 n, const Sum* weights,
                           Sum constant, u32 slots, Visit visit) {
    u64* held = shared_memory<u64>();
    Sum* totals = shared_memory<Sum>() + slots;
    u32* positions = shared_memory<u32>() + 4 * slots;
    for (u32 j = threadIdx.x; j < slots; j += blockDim.x) held[j] = VACANT, totals[j] = 0;
    __syncthreads();  // the slots are vacant before anyone takes one

    FOR_EACH_BY_WARP(i, n) {
        const auto [key, own] = load_update(keys, present, weights, constant, i, n);
        const Sum weight = combine_equal_keys(key, own);
        if (weight == 0) continue;
        const u32 slot = __umulhi((u32)(mix(key) >> 32), slots);
        u64 owner = peek(held + slot);
        if (owner == VACANT && key != VACANT) {
            owner = atomicCAS(held + slot, VACANT, key);
            if (owner == VACANT) owner = key, positions[slot] = (u32)i;
        }
        if (owner == key && key != VACANT) shared_add(totals + slot, weight);
        else visit(key, weight, (u32)i);
    }
    __syncthreads();  // every key is in before anyone reads the totals

#pragma unroll 1
    for (u32 j = threadIdx.x; j < slots; j += blockDim.x)
        if (totals[j] != 0) visit(held[j], totals[j], positions[j]);
}

#endif
