// Kernels on ordered values. Those that only move values see them as words.
#include "random_matrix.cuh"

// `report` starts as two zeros, and receives the greatest code and the complement of the least.
// A code is a value's bits, flipped by one mask or the other so that codes are in the same order.
KERNEL extremes(const u64* __restrict__ values, i64 n, u64 if_positive, u64 if_negative,
                u64* report) {
    u64 greatest = 0, not_least = 0;
    FOR_EACH(i, n) {
        const u64 code = values[i] ^ (values[i] >> 63 ? if_negative : if_positive);
        if (code > greatest) greatest = code;
        if (~code > not_least) not_least = ~code;
    }
    warp_max(report, greatest);
    warp_max(report + 1, not_least);
}

// A warp takes a span of the values. With a null `out` it counts those to keep. Otherwise `counts`
// holds where each span's go.
KERNEL compress(const u64* __restrict__ values, const bool* __restrict__ present, i64 n,
                bool floats, i64 span, i64* counts, u64* __restrict__ out) {
    const i64 warp = thread_index() / WARP, stop = (warp + 1) * span < n ? (warp + 1) * span : n;
    i64 place = out ? counts[warp] : 0;
    for (i64 i = warp * span + lane(); i - lane() < stop; i += WARP) {
        const bool keep =
            i < stop && is_present(present, i) && !(floats && values[i] << 1 > 0x7FFull << 53);
        const u32 keepers = __ballot_sync(ALL_LANES, keep);
        if (out && keep) out[place + __popc(keepers & ((1u << lane()) - 1))] = values[i];
        place += __popc(keepers);
    }
    if (!out && lane() == 0) counts[warp] = place;
}

KERNEL pick(const u64* __restrict__ values, u64 start, u64 salt, u32 bits, u64 first, i64 n,
            u64* __restrict__ out) {
    FOR_EACH(i, n) {
        const u64 block = first + i;
        out[i] = values[(block << bits | (splitmix(salt, block) & ((1ull << bits) - 1))) - start];
    }
}

#define SEARCH(Value)                                                                             \
    KERNEL search_##Value(const Value* __restrict__ boundaries, i64 count,                        \
                          const u64* __restrict__ answers, const Value* __restrict__ queries,     \
                          i64 n, u64* __restrict__ out) {                                         \
        FOR_EACH(i, n) {                                                                          \
            const Value x = queries[i];                                                           \
            const i64 place = is_nan(x) ? count + 1 : count_at_most(boundaries, count, x);        \
            out[i] = answers ? answers[place] : place;                                            \
        }                                                                                         \
    }

template <class Value>
DEVICE bool is_nan(Value x) { return x != x; }

SEARCH(f64)
SEARCH(i64)
SEARCH(u64)
