// Reads numbers of any type, and turns them into canonical keys.
//
// An input is its bytes, NumPy's character for its kind ('b', 'i', 'u' or 'f') and its item size.
// Every thread takes the same branches on these, so one kernel serves all types at little cost.
#ifndef GPUSKETCH_NUMBERS_CUH
#define GPUSKETCH_NUMBERS_CUH

#include "hashing.cuh"

DEVICE u64 load_bits(const u8* bytes, u32 size, i64 i) {
    if (size == 8) return ((const u64*)bytes)[i];
    if (size == 4) return ((const u32*)bytes)[i];
    if (size == 2) return ((const unsigned short*)bytes)[i];
    return bytes[i];
}

// An integer's value modulo 2^64.
DEVICE u64 as_integer(u64 bits, u32 kind, u32 size) {
    if (kind == 'b') return bits != 0;
    const u32 unused = 64 - 8 * size;
    return kind == 'i' ? (u64)((i64)(bits << unused) >> unused) : bits;
}

// Narrow floats are widened by their bits, because CuPy's options flush subnormals to zero.
DEVICE f64 as_float(u64 bits, u32 size) {
    if (size == 8) return __longlong_as_double((i64)bits);
    const i32 fraction_bits = size == 4 ? 23 : 10, top_exponent = size == 4 ? 255 : 31;
    u64 fraction = bits & ((1ull << fraction_bits) - 1);
    i32 exponent = (i32)(bits >> fraction_bits) & top_exponent;
    u64 wide = bits >> (8 * size - 1) << 63;
    if (exponent != 0 || fraction != 0) {
        if (exponent == 0) {
            const i32 shift = __clzll((i64)fraction) - (63 - fraction_bits);
            fraction = (fraction << shift) ^ (1ull << fraction_bits);
            exponent = 1 - shift;
        }
        exponent = exponent == top_exponent ? 2047 : exponent - top_exponent / 2 + 1023;
        wide |= (u64)exponent << 52 | fraction << (52 - fraction_bits);
    }
    return __longlong_as_double((i64)wide);
}

constexpr u64 INFINITY_BITS = 0x7FF0000000000000ull;

// Whether a float is an integer below 2^64 in magnitude, and then that magnitude. Most GPUs are
// 32 or 64 times slower at double precision than at shifts.
DEVICE bool is_whole(f64 value, u64& size) {
    const u64 bits = magnitude(value), digits = bits << 11 | 1ull << 63;
    const u32 exponent = (u32)(bits >> 52) - 1023;
    size = exponent < 64 ? digits >> (63 - exponent) : 0;
    return exponent < 64 ? digits << exponent << 1 == 0 : bits == 0;
}

DEVICE bool has_sign(f64 value) { return __double_as_longlong(value) < 0; }

DEVICE u64 load_integer(const u8* bytes, u32 kind, u32 size, i64 i) {
    return as_integer(load_bits(bytes, size, i), kind, size);
}

DEVICE f64 load_float(const u8* bytes, u32 size, i64 i) {
    return as_float(load_bits(bytes, size, i), size);
}

// Turns the bits of a number into its key. Returns whether it has one, as all but NaN do.
DEVICE bool make_key(u64& word, u32 kind, u32 size) {
    if (kind != 'f') return word = as_integer(word, kind, size), true;
    const f64 value = as_float(word, size);
    u64 whole;
    if (is_whole(value, whole) && !(has_sign(value) && whole > 1ull << 63))
        word = has_sign(value) ? 0 - whole : whole;
    else
        word = mix((u64)__double_as_longlong(value));
    return magnitude(value) <= INFINITY_BITS;
}

// The keys of a kernel that takes them as they lie. `Words` are canonical already.
struct Words {
    const u64* __restrict__ words;

    DEVICE u64 bits(i64 i) const { return words[i]; }
    DEVICE bool finish(u64&) const { return true; }
};

struct Numbers {
    const u8* __restrict__ bytes;
    u32 kind, size;

    DEVICE u64 bits(i64 i) const { return load_bits(bytes, size, i); }
    DEVICE bool finish(u64& word) const { return make_key(word, kind, size); }
};

#define WORD_PARAMETERS const u64* __restrict__ keys
#define NUMBER_PARAMETERS const u8* __restrict__ bytes, u32 kind, u32 size
#define WORD_SOURCE Words{keys}
#define NUMBER_SOURCE Numbers{bytes, kind, size}

#endif
