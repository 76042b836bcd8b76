// The hash functions. They are part of the saved format: see docs/format.md.
#ifndef GPUSKETCH_HASHING_CUH
#define GPUSKETCH_HASHING_CUH

#include "common.cuh"

constexpr u64 PRIME = (1ull << 61) - 1;

DEVICE u64 mix(u64 x) {
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ull;
    return (x ^ (x >> 27)) * 0x94D049BB133111EBull;
}

constexpr u64 GAMMA = 0x9E3779B97F4A7C15ull;

DEVICE u64 splitmix(u64 state, u64 counter) {
    const u64 mixed = mix(state + (counter + 1) * GAMMA);
    return mixed ^ (mixed >> 31);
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

// Horner's rule, with the constant term first and the terms `stride` words apart.
DEVICE u64 polynomial(const u64* __restrict__ coefficients, u32 terms, u64 stride, u64 x) {
    u64 value = coefficients[(terms - 1) * stride];
#pragma unroll 1
    for (u32 power = terms - 1; power > 0; --power)
        value = multiply_add(value, x, coefficients[(power - 1) * stride]);
    return value;
}

// Nisan's generator: each set bit of the index, highest first, applies its hash to the block.
DEVICE u64 nisan_walk(const u64* __restrict__ levels, u64 index, u64 block) {
    while (index != 0) {
        const u32 level = 63 - __clzll((i64)index);
        block = multiply_add(block, levels[2 * level], levels[2 * level + 1]);
        index ^= 1ull << level;
    }
    return block;
}

// A hash is built from a key once, and then evaluated with each row's `terms` parameters. It gives
// 32 bits for the bucket, and above them the sign.

// Pairwise independent, by pair-multiply-shift, and never negative.
struct Pairwise {
    u64 mixed;

    DEVICE Pairwise(u64 key, u64) : mixed(mix(key)) {}

    DEVICE u64 evaluate(const u64* __restrict__ words, u32) const {
        return ((words[0] + (mixed >> 32)) * (words[1] + (u32)mixed) + words[2]) >> 32;
    }
};

// 4-wise or 8-wise independent, from a polynomial modulo PRIME.
struct Polynomial {
    u64 x;

    DEVICE Polynomial(u64 key, u64 fold) : x(to_field(key, fold)) {}

    DEVICE u64 all_bits(const u64* __restrict__ words, u32 terms) const {
        const u64 leading = terms == 4 ? words[3] : polynomial(words + 3, 5, 1, x);
        const u64 quadratic = multiply_add(multiply_add(leading, x, words[2]), x, words[1]);
        return multiply_add(quadratic, x, words[0]);
    }

    DEVICE u64 evaluate(const u64* words, u32 terms) const { return all_bits(words, terms) >> 28; }
};

struct RowHashes {
    const u64* words;
    u64 fold;
    u32 terms, width;

    DEVICE RowHashes from_row(u32 row) const { return {words + terms * row, fold, terms, width}; }
};

#define ROW_HASH_PARAMETERS u32 width, u32 terms, const u64* __restrict__ words, u64 fold
#define ROW_HASHES RowHashes{words, fold, terms, width}

struct Location {
    u32 bucket;
    bool negative;
};

// Gives a key's location in one row after another.
template <class Hash>
struct Locator {
    RowHashes rows;
    const Hash hash;

    DEVICE Locator(const RowHashes& rows, u64 key) : rows(rows), hash(key, rows.fold) {}

    DEVICE Location next() {
        const u64 value = hash.evaluate(rows.words, rows.terms);
        rows.words += rows.terms;
        return {__umulhi((u32)value, rows.width), value >> 32 != 0};
    }
};

#endif
