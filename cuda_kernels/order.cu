// Kernels on ordered values. Those that only move values see them as words.
#include "numbers.cuh"

// `report` starts as two zeros, and receives the greatest code and the complement of the least.
// A code is a value's bits at the top of a word, flipped by one mask or the other so that codes are
// in the same order.
template <class Bits>
DEVICE void extremes_of(const Bits* __restrict__ values, i64 n, u64 if_positive, u64 if_negative,
                        u64* report) {
    u64 greatest = 0, not_least = 0;
#pragma unroll 4
    FOR_EACH(i, n) {
        const u64 word = (u64)values[i] << (64 - 8 * sizeof(Bits));
        const u64 code = word ^ (word >> 63 ? if_negative : if_positive);
        if (code > greatest) greatest = code;
        if (~code > not_least) not_least = ~code;
    }
    warp_max(report, greatest);
    warp_max(report + 1, not_least);
}

KERNEL extremes(const u8* __restrict__ bytes, u32 size, i64 n, u64 if_positive, u64 if_negative,
                u64* report) {
    if (size == 8) extremes_of((const u64*)bytes, n, if_positive, if_negative, report);
    if (size == 4) extremes_of((const u32*)bytes, n, if_positive, if_negative, report);
    if (size == 2) extremes_of((const unsigned short*)bytes, n, if_positive, if_negative, report);
    if (size == 1) extremes_of(bytes, n, if_positive, if_negative, report);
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

// Numbers from position `start` on, of which one is picked from each block of 2^bits.
struct Picker {
    Numbers numbers;
    bool to_float;
    u64 start, salt;
    u32 bits;

    // As a float64 if `to_float`, and otherwise as an integer of 64 bits.
    DEVICE u64 from(u64 block) const {
        const u64 position = block << bits | (splitmix(salt, block) & ((1ull << bits) - 1));
        const u64 word = numbers.bits(position - start);
        if (numbers.kind == 'f') return __double_as_longlong(as_float(word, numbers.size));
        const u64 integer = as_integer(word, numbers.kind, numbers.size);
        if (!to_float) return integer;
        return __double_as_longlong(numbers.kind == 'i' ? (f64)(i64)integer : (f64)integer);
    }
};

#define PICKER_PARAMETERS NUMBER_PARAMETERS, bool to_float, u64 start, u64 salt, u32 bits

KERNEL pick(PICKER_PARAMETERS, u64 first, i64 n, u64* __restrict__ out) {
    const Picker picker{NUMBER_SOURCE, to_float, start, salt, bits};
    FOR_EACH(i, n) out[i] = picker.from(first + i);
}

KERNEL digest_picks(PICKER_PARAMETERS, i64 n, u64* total) {
    const Picker picker{NUMBER_SOURCE, to_float, start, salt, bits};
    u64 sum = 0;
    FOR_EACH(block, n) sum += splitmix(block, picker.from(block));
    warp_add(total, sum);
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
