// MurmurHash3 x64-128, and the words that DataSketches makes of it. See docs/format.md.
#include "common.cuh"

constexpr u64 C1 = 0x87C37B91114253D5ull, C2 = 0x4CF5AD432745937Full;

DEVICE u64 rotated(u64 x, u32 bits) { return x << bits | x >> (64 - bits); }
DEVICE u64 first_lane(u64 word) { return rotated(word * C1, 31) * C2; }
DEVICE u64 second_lane(u64 word) { return rotated(word * C2, 33) * C1; }

DEVICE u64 avalanche(u64 x) {
    x = (x ^ x >> 33) * 0xFF51AFD7ED558CCDull;
    x = (x ^ x >> 33) * 0xC4CEB9FE1A85EC53ull;
    return x ^ x >> 33;
}

DEVICE u64 word_of(u64 h1, u64 h2, u64 length, bool is_coupon) {
    h1 ^= length, h2 ^= length;
    const u64 a = avalanche(h1 + h2), b = avalanche(h1 + h2 + h2);
    if (!is_coupon) return (a + b) >> 1;
    return ((a + b) & 0x3ffffff) << 6 | (u32)(__clzll((i64)((a + b + b) | 2)) + 1);
}

// `other_zero` has the bits of -0.0 for floats, and is otherwise 0.
KERNEL murmur_numbers(u64 seed, bool is_coupon, u64 other_zero, const u64* __restrict__ words,
                      i64 n, u64* __restrict__ out) {
    FOR_EACH(i, n) {
        const u64 word = words[i] == other_zero ? 0 : words[i];
        out[i] = word_of(seed ^ first_lane(word), seed, 8, is_coupon);
    }
}

// Up to 8 bytes from `at` on, but none from `end` on, as a word.
DEVICE u64 bytes_between(const u8* data, i64 at, i64 end) {
    u64 word = 0;
#pragma unroll
    for (u32 j = 0; j < 8; ++j)
        if (at + j < end) word |= (u64)data[at + j] << 8 * j;
    return word;
}

template <class Offset>
DEVICE void murmur_strings(u64 seed, bool is_coupon, const Offset* offsets, u32 gap, const u8* data,
                           i64 n, u64* out) {
    FOR_EACH(i, n) {
        const i64 start = offsets[i] - offsets[0], end = (i64)(offsets[i + 1] - offsets[0]) - gap;
        u64 h1 = seed, h2 = seed;
        i64 at = start;
        for (; at + 16 <= end; at += 16) {
            h1 = rotated(h1 ^ first_lane(bytes_between(data, at, at + 8)), 27) + h2;
            h1 = h1 * 5 + 0x52DCE729;
            h2 = rotated(h2 ^ second_lane(bytes_between(data, at + 8, at + 16)), 31) + h1;
            h2 = h2 * 5 + 0x38495AB5;
        }
        h1 ^= first_lane(bytes_between(data, at, end));
        h2 ^= second_lane(bytes_between(data, at + 8, end));
        out[i] = end > start ? word_of(h1, h2, end - start, is_coupon) : 0;
    }
}

#define MURMUR_STRINGS(Offset)                                                                    \
    KERNEL murmur_strings_##Offset(u64 seed, bool is_coupon, const Offset* __restrict__ offsets,  \
                                   u32 gap, const u8* __restrict__ data, i64 n,                   \
                                   u64* __restrict__ out) {                                       \
        murmur_strings(seed, is_coupon, offsets, gap, data, n, out);                              \
    }

MURMUR_STRINGS(i32)
MURMUR_STRINGS(i64)
