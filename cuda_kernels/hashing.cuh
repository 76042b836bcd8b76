// The hash functions. They are part of the saved format: see docs/format.md.
#ifndef GPUSKETCH_HASHING_CUH
#define GPUSKETCH_HASHING_CUH

#include "common.cuh"

constexpr u64 PRIME = (1ull << 61) - 1;

DEVICE u64 mix(u64 x) {
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ull;
    return (x ^ (x >> 27)) * 0x94D049BB133111EBull;
}

// (a * b + c) mod PRIME for operands below 2^61. As 2^61 is 1 in the field, no division is needed.
DEVICE u64 multiply_add(u64 a, u64 b, u64 c) {
    const u64 low = a * b, high = __umul64hi(a, b);
    u64 x = (low & PRIME) + ((high << 3) | (low >> 61)) + c;
    x = (x & PRIME) + (x >> 61);
    return x >= PRIME ? x - PRIME : x;
}

DEVICE u64 to_field(u64 key, u64 fold) {
    const u64 mixed = mix(key);
    return multiply_add(mixed >> 32, fold, (u32)mixed);
}

struct Location {
    u32 bucket;
    bool negative;
};

// A row hash is built from a key, once, and then asked about each row's WORDS_PER_ROW parameters.
constexpr u32 WORDS_PER_ROW = 4;

// Pairwise independent buckets, by pair-multiply-shift.
struct Pairwise {
    u64 mixed;

    DEVICE Pairwise(u64 key, u64) : mixed(mix(key)) {}

    DEVICE Location locate(const u64* __restrict__ words, u32 width) const {
        const u64 value = (words[0] + (mixed >> 32)) * (words[1] + (u32)mixed) + words[2];
        return {__umulhi((u32)(value >> 32), width), false};
    }
};

// 4-wise independent buckets and signs, from a cubic modulo PRIME.
struct FourWise {
    u64 x;

    DEVICE FourWise(u64 key, u64 fold) : x(to_field(key, fold)) {}

    DEVICE Location locate(const u64* __restrict__ words, u32 width) const {
        u64 value = multiply_add(words[3], x, words[2]);
        value = multiply_add(value, x, words[1]);
        value = multiply_add(value, x, words[0]);
        return {__umulhi((u32)(value >> 29), width), (value & 1) != 0};
    }
};

#endif
