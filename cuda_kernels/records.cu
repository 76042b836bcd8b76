// Collect the items of each group, and thin them. A row becomes one word, its group and then its
// item's code, so that one sort brings equal rows together. No kernel gives a group to one thread,
// so a few large groups keep the device as busy as many small ones.
#include "hashing.cuh"

constexpr u64 CODE = 0xffffffffull;

// The group of record i. `starts` has one more entry than there are groups.
DEVICE i64 group_of(const i64* starts, i64 groups, i64 i) {
    return count_at_most(starts, groups, i) - 1;
}

KERNEL record_groups(const i64* __restrict__ starts, i64 groups, const u32* __restrict__ numbers,
                     i64 n, u32* __restrict__ out) {
    FOR_EACH(i, n) out[i] = numbers[group_of(starts, groups, i)];
}

// A short item is its own code. A long one's is its last place among all of them, `ordered`.
KERNEL pack_rows(const u32* __restrict__ groups, const u8* __restrict__ items,
                 const u64* __restrict__ ordered, i64 n, u64* __restrict__ out) {
    FOR_EACH(i, n) {
        const u64 code =
            ordered ? count_at_most(ordered, n, ((const u64*)items)[i]) - 1 : ((const u32*)items)[i];
        out[i] = (u64)groups[i] << 32 | code;
    }
}

// Of sorted words. `is_last` marks the last of each run that agrees but for `shift` bits.
KERNEL unpack_rows(const u64* __restrict__ words, const u64* __restrict__ ordered, i64 n, u32 shift,
                   u8* __restrict__ items, i64* __restrict__ is_last) {
    FOR_EACH(i, n) {
        if (ordered) ((u64*)items)[i] = ordered[words[i] & CODE];
        else ((u32*)items)[i] = (u32)words[i];
        if (is_last) is_last[i] = i + 1 == n || words[i] >> shift != words[i + 1] >> shift;
    }
}

// What a value adds to a running total: itself if `bit` is -2, 1 if it is -1 and the value is not
// zero, and otherwise that bit of it.
DEVICE i64 term(i64 value, i32 bit) {
    return bit == -2 ? value : bit == -1 ? value != 0 : value >> bit & 1;
}

DEVICE i64 sum_of_lanes(i64 value) {
    for (u32 step = WARP / 2; step > 0; step /= 2) value += __shfl_xor_sync(ALL_LANES, value, step);
    return value;
}

// Each warp has `span` values. A first launch, with no `out`, leaves their sums. In the second,
// out[i] becomes the total before value i, for i up to and including n.
KERNEL running_totals(const i64* __restrict__ values, i64 n, i32 bit, i64 span, i64* sums,
                      i64* __restrict__ out) {
    const i64 warp = thread_index() / WARP, stop = (warp + 1) * span < n ? (warp + 1) * span : n;
    i64 total = 0;
    if (!out) {
        for (i64 i = warp * span + lane(); i < stop; i += WARP) total += term(values[i], bit);
        total = sum_of_lanes(total);
        if (lane() == 0) sums[warp] = total;
        return;
    }
    for (i64 earlier = lane(); earlier < warp; earlier += WARP) total += sums[earlier];
    total = sum_of_lanes(total);
    if (thread_index() == 0) out[0] = 0;
    for (i64 i = warp * span + lane(); i - lane() < stop; i += WARP) {
        i64 so_far = i < stop ? term(values[i], bit) : 0;
        for (u32 step = 1; step < WARP; step *= 2) {
            const i64 earlier = __shfl_sync(ALL_LANES, so_far, lane() >= step ? lane() - step : 0);
            if (lane() >= step) so_far += earlier;
        }
        if (i < stop) out[i + 1] = total + so_far;
        total += __shfl_sync(ALL_LANES, so_far, WARP - 1);
    }
}

// Moves the records whose totals are not zero to their `places`, which are their running count.
KERNEL keep_records(const u8* __restrict__ items, u32 size, const i64* __restrict__ totals,
                    const i64* __restrict__ places, i64 n, u8* __restrict__ kept_items,
                    i64* __restrict__ kept_totals) {
    FOR_EACH(i, n) {
        if (totals[i] == 0) continue;
        if (size == 8) ((u64*)kept_items)[places[i]] = ((const u64*)items)[i];
        else ((u32*)kept_items)[places[i]] = ((const u32*)items)[i];
        kept_totals[places[i]] = totals[i];
    }
}

KERNEL mark_least(const i64* __restrict__ starts, i64 groups, i64 most, i64 n,
                  i64* __restrict__ out) {
    FOR_EACH(i, n) out[i] = i - starts[group_of(starts, groups, i)] < most;
}

// `before` is the running count of the items at `level`. Each group compacts its first `paired`.
KERNEL compact_level(const i64* __restrict__ starts, i64 groups, const i64* __restrict__ before,
                     const i64* __restrict__ paired, const u64* __restrict__ words, u64 salt,
                     u32 level, i64 n, i64* totals) {
    FOR_EACH(i, n) {
        if ((totals[i] >> level & 1) == 0) continue;
        const i64 group = group_of(starts, groups, i), place = before[i] - before[starts[group]];
        if (place >= paired[group]) continue;
        const u64 coin = splitmix(splitmix(salt, words[group]), level);
        totals[i] += ((u64)place ^ coin) & 1 ? -(1ll << level) : 1ll << level;
    }
}

#define LOWER_TOTALS(Sum)                                                                         \
    KERNEL lower_totals_##Sum(const i64* __restrict__ starts, i64 groups,                         \
                              const Sum* __restrict__ cuts, const Sum* __restrict__ totals, i64 n, \
                              Sum* __restrict__ out) {                                            \
        FOR_EACH(i, n) {                                                                          \
            const Sum cut = cuts[group_of(starts, groups, i)];                                    \
            out[i] = totals[i] > cut ? totals[i] - cut : 0;                                       \
        }                                                                                         \
    }

LOWER_TOTALS(i64)
LOWER_TOTALS(f64)
