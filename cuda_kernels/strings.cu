// XXH64 with seed 0, following Collet's specification. A thread hashes one string, so a warp reads
// one run of Arrow's bytes.
#include "common.cuh"

constexpr u64 P1 = 0x9E3779B185EBCA87ull, P2 = 0xC2B2AE3D27D4EB4Full, P3 = 0x165667B19E3779F9ull;
constexpr u64 P4 = 0x85EBCA77C2B2AE63ull, P5 = 0x27D4EB2F165667C5ull;

DEVICE u64 rotate(u64 x, u32 bits) { return (x << bits) | (x >> (64 - bits)); }
DEVICE u64 absorb(u64 state, u64 word) { return rotate(word * P2 + state, 31) * P1; }
DEVICE u64 merge(u64 state, u64 other) { return (state ^ absorb(0, other)) * P1 + P4; }

// Strings start at any byte, and a GPU faults on a misaligned word.
template <u32 BYTES>
DEVICE u64 read_word(const u8* at) {
    u64 word = 0;
    for (u32 i = 0; i < BYTES; ++i) word |= (u64)at[i] << (8 * i);
    return word;
}

DEVICE u64 xxh64(const u8* __restrict__ at, i64 length) {
    i64 left = length;
    u64 state = P5;
    if (left >= 32) {
        u64 a = P1 + P2, b = P2, c = 0, d = 0 - P1;
        for (; left >= 32; left -= 32, at += 32) {
            a = absorb(a, read_word<8>(at));
            b = absorb(b, read_word<8>(at + 8));
            c = absorb(c, read_word<8>(at + 16));
            d = absorb(d, read_word<8>(at + 24));
        }
        state = rotate(a, 1) + rotate(b, 7) + rotate(c, 12) + rotate(d, 18);
        state = merge(merge(merge(merge(state, a), b), c), d);
    }
    state += (u64)length;
    for (; left >= 8; left -= 8, at += 8)
        state = rotate(state ^ absorb(0, read_word<8>(at)), 27) * P1 + P4;
    if (left >= 4) {
        state = rotate(state ^ (read_word<4>(at) * P1), 23) * P2 + P3;
        left -= 4;
        at += 4;
    }
    for (; left > 0; --left, ++at) state = rotate(state ^ (*at * P5), 11) * P1;
    state = (state ^ (state >> 33)) * P2;
    state = (state ^ (state >> 29)) * P3;
    return state ^ (state >> 32);
}

#define HASH_STRINGS(Offset)                                                                      \
    KERNEL hash_strings_##Offset(const Offset* __restrict__ offsets, const u8* __restrict__ data, \
                                 i64 n, u64* __restrict__ out) {                                  \
        FOR_EACH(i, n)                                                                            \
            out[i] = xxh64(data + (offsets[i] - offsets[0]), offsets[i + 1] - offsets[i]);        \
    }

HASH_STRINGS(i32)
HASH_STRINGS(i64)
