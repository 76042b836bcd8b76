// Numbers of any type become canonical keys and checked weights.
#include "numbers.cuh"

KERNEL sequence(u64 first, u64 step, i64 n, u64* __restrict__ keys) {
    FOR_EACH(i, n) keys[i] = first + (u64)i * step;
}

KERNEL widen_integers(const u8* __restrict__ bytes, u32 kind, u32 size, i64 n,
                      u64* __restrict__ keys) {
    FOR_EACH(i, n) keys[i] = load_integer(bytes, kind, size, i);
}

KERNEL widen_floats(const u8* __restrict__ bytes, i64 n, f64* __restrict__ out) {
    FOR_EACH(i, n) out[i] = load_float(bytes, 4, i);
}

KERNEL encode_floats(const u8* __restrict__ bytes, u32 size, i64 n, u64* __restrict__ keys,
                     bool* __restrict__ present) {
    FOR_EACH(i, n) {
        u64 word = load_bits(bytes, size, i);
        present[i] = make_key(word, 'f', size);
        keys[i] = word;
    }
}

KERNEL unpack_bits(const u8* __restrict__ bits, u32 skip, i64 n, bool* __restrict__ out) {
    FOR_EACH(i, n) out[i] = bits[(i + skip) >> 3] >> ((i + skip) & 7) & 1;
}

// A negative code is a huge one here, and so is outside the dictionary.
KERNEL look_up(const u64* __restrict__ dictionary, const bool* __restrict__ defined, u64 entries,
               const u8* __restrict__ codes, u32 kind, u32 size, const bool* __restrict__ valid,
               i64 n, u64* __restrict__ keys, bool* __restrict__ present) {
    FOR_EACH(i, n) {
        const u64 code = load_integer(codes, kind, size, i);
        const bool usable = code < entries && is_present(valid, i);
        keys[i] = usable ? dictionary[code] : 0;
        present[i] = usable && is_present(defined, (i64)code);
    }
}

KERNEL extend_keys(u64* __restrict__ prefixes, const u64* __restrict__ parts, i64 n) {
    FOR_EACH(i, n) prefixes[i] = splitmix(prefixes[i], parts[i]);
}

// `report` starts as zero, and becomes 1 if a quotient is inexact, or beyond `limit` in magnitude.
KERNEL rescale(const u8* __restrict__ bytes, u32 kind, u32 size, const bool* __restrict__ present,
               i64 n, i64 multiplier, i64 divisor, i64 limit, i64* __restrict__ out, u64* report) {
    u64 bad = 0;
#pragma unroll 1
    FOR_EACH(i, n) {
        const i64 ticks = is_present(present, i) ? (i64)load_integer(bytes, kind, size, i) : 0;
        const i64 whole = divisor == 1 ? ticks : ticks / divisor;
        bad |= whole * divisor != ticks || magnitude(whole) > (u64)limit;
        out[i] = times(whole, multiplier);
    }
    warp_max(report, bad);
}

// `report` starts as zero, and receives n minus the first position of a key beyond `last`.
KERNEL first_beyond(const u64* __restrict__ keys, const bool* __restrict__ present, i64 n, u64 last,
                    u64* report) {
    u64 bad = 0;
    FOR_EACH(i, n) if (bad == 0 && keys[i] > last && is_present(present, i)) bad = (u64)(n - i);
    warp_max(report, bad);
}

KERNEL both_present(const bool* __restrict__ left, const bool* __restrict__ right, i64 n,
                    bool* __restrict__ out) {
    FOR_EACH(i, n) out[i] = left[i] && right[i];
}

KERNEL derive_keys(const u64* __restrict__ parents, u32 bits, u64 first, u64 multiplier, u32 shift,
                   i64 n, u64* __restrict__ out) {
    FOR_EACH(i, n) {
        const u64 number = first + i;
        const u64 word = parents[number >> bits] << bits | (number & ((1ull << bits) - 1));
        out[i] = word * multiplier >> shift;
    }
}

// These two convert weight i, and return whether it can be used.
DEVICE bool load_weight(const u8* bytes, u32 kind, u32 size, i64 i, i64& weight) {
    if (kind == 'f') {
        const f64 value = load_float(bytes, size, i);
        u64 whole;
        if (!is_whole(value, whole) || whole >> 63) return false;
        weight = has_sign(value) ? -(i64)whole : (i64)whole;
        return true;
    }
    const u64 bits = load_integer(bytes, kind, size, i);
    weight = (i64)bits;
    return kind == 'i' ? bits != 1ull << 63 : weight >= 0;
}

DEVICE bool load_weight(const u8* bytes, u32 kind, u32 size, i64 i, f64& weight) {
    if (kind == 'f') {
        weight = load_float(bytes, size, i);
        return magnitude(weight) < INFINITY_BITS;
    }
    const u64 bits = load_integer(bytes, kind, size, i);
    weight = kind == 'i' ? (f64)(i64)bits : (f64)bits;
    return true;
}

// `report` starts as two zeros. It receives the largest magnitude, and n minus the first bad
// position. A null `weights` checks without converting.
template <class Weight>
DEVICE void encode_weights(const u8* bytes, u32 kind, u32 size, const bool* present, i64 n,
                           bool allow_negative, Weight* weights, u64* report) {
    u64 largest = 0, bad = 0;
#pragma unroll 1  // unrolled, the branches on the type spill registers
    FOR_EACH(i, n) {
        Weight weight = 0;
        const bool usable = !is_present(present, i) || load_weight(bytes, kind, size, i, weight);
        if (bad == 0 && !(usable && (allow_negative || weight >= 0))) bad = (u64)(n - i);
        if (magnitude(weight) > largest) largest = magnitude(weight);
        if (weights) weights[i] = weight;
    }
    warp_max(report, largest);
    warp_max(report + 1, bad);
}

#define ENCODE_WEIGHTS(Weight)                                                                    \
    KERNEL encode_weights_##Weight(const u8* __restrict__ bytes, u32 kind, u32 size,              \
                                   const bool* __restrict__ present, i64 n, bool allow_negative,  \
                                   Weight* __restrict__ weights, u64* report) {                   \
        encode_weights(bytes, kind, size, present, n, allow_negative, weights, report);           \
    }

ENCODE_WEIGHTS(i64)
ENCODE_WEIGHTS(f64)
