// Finds and adds up the equal keys within a warp.
#ifndef GPUSKETCH_EQUAL_KEYS_CUH
#define GPUSKETCH_EQUAL_KEYS_CUH

#include "hashing.cuh"

// A cheap test that almost surely fires when one key fills half of the warp.
DEVICE bool neighbours_repeat(u64 key) {
    const u32 digest = (u32)key ^ (u32)(key >> 32);
    return __any_sync(ALL_LANES, digest == __shfl_xor_sync(ALL_LANES, digest, 1));
}

// The lowest lane of each key takes the weights of all lanes that have it. Others are left with 0.
template <class Sum>
DEVICE Sum combine_equal_keys(u64 key, Sum weight) {
    const u32 live = __ballot_sync(ALL_LANES, weight != 0);
    const u32 peers = __match_any_sync(ALL_LANES, key) & (weight != 0 ? live : 0);
    // The peers form a linked list, which pointer jumping sums in at most five steps.
    i32 next = __ffs((i32)(peers & (~1u << lane()))) - 1;
    while (__any_sync(ALL_LANES, next >= 0)) {
        const i32 source = next >= 0 ? next : (i32)lane();
        const Sum more = __shfl_sync(ALL_LANES, weight, source);
        const i32 after = __shfl_sync(ALL_LANES, next, source);
        if (next >= 0) {
            weight = plus(weight, more);
            next = after;
        }
    }
    return (peers & ((1u << lane()) - 1)) == 0 ? weight : Sum(0);
}

#endif
