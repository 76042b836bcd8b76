// Number groups, turn rows into items, and count DDSketch's buckets. The buckets are part of the
// saved format: see docs/format.md.
#include "numbers.cuh"

constexpr u32 NO_GROUP = 0xffffffffu;
constexpr u64 SIGN = 1ull << 63;

DEVICE bool is_nan(u64 word) { return (word & ~SIGN) > INFINITY_BITS; }

// Rounds a float to `bits` bits after its leading one, with no floating-point arithmetic.
DEVICE i32 bucket_of(u64 word, u32 bits) {
    const u64 size = is_nan(word) ? INFINITY_BITS : word & ~SIGN;
    if (size == 0) return 0;
    const u32 shift = size >> 52 ? 0 : __clzll((i64)size) - 11;
    const u64 code = (size << shift) + ((u64)(52 - shift) << 52);
    const i32 rounded = (i32)((code + (1ull << (51 - bits))) >> (52 - bits));
    return (word & SIGN ? -1 : 1) * (rounded + (size == INFINITY_BITS));
}

// A block holds the first bucket to reach each of `slots` slots, a power of two, until its last
// value is in. Buckets that are near each other have different slots.
template <class Sum>
DEVICE void add_buckets(Sum* table, u32 zero, u32 bits, const u64* words, const bool* present,
                        i64 n, const Sum* weights, u32 slots) {
    Sum* totals = shared_memory<Sum>();
    u32* owners = shared_memory<u32>() + 2 * slots;
    for (u32 j = threadIdx.x; j < slots; j += blockDim.x) owners[j] = NO_GROUP, totals[j] = 0;
    __syncthreads();  // the slots are vacant before anyone takes one

    for (i64 first = thread_index(); first < n; first += LOADS * thread_count()) {
        Update<Sum> updates[LOADS];
#pragma unroll
        for (u32 j = 0; j < LOADS; ++j)
            updates[j] = load_update(words, present, weights, Sum(1), first + j * thread_count(), n);
#pragma unroll
        for (u32 j = 0; j < LOADS; ++j) {
            const auto [word, weight] = updates[j];
            if (weight == 0 || is_nan(word)) continue;
            const u32 cell = zero + bucket_of(word, bits), slot = cell & (slots - 1);
            u32 owner = peek(owners + slot);
            if (owner == NO_GROUP) owner = atomicCAS(owners + slot, NO_GROUP, cell);
            if (owner == NO_GROUP || owner == cell) shared_add(totals + slot, weight);
            else atomic_add(table + cell, weight);
        }
    }
    __syncthreads();  // every value is in before anyone reads the totals

    for (u32 j = threadIdx.x; j < slots; j += blockDim.x)
        if (totals[j] != 0) atomic_add(table + owners[j], totals[j]);
}

#define ADD_BUCKETS(Sum)                                                                          \
    KERNEL add_buckets_##Sum(Sum* table, u32 zero, u32 bits, const u64* __restrict__ words,       \
                             const bool* __restrict__ present, i64 n,                             \
                             const Sum* __restrict__ weights, u32 slots) {                        \
        add_buckets(table, zero, bits, words, present, n, weights, slots);                        \
    }

ADD_BUCKETS(i64)
ADD_BUCKETS(f64)

KERNEL fill_missing(const u64* __restrict__ keys, const bool* __restrict__ present, i64 n, u64 word,
                    u64* __restrict__ out) {
    FOR_EACH(i, n) out[i] = present[i] ? keys[i] : word;
}

// The table has 2^bits slots, each with 0 or one more than a word's number.
KERNEL index_groups(u32* index, u32 bits, const u64* __restrict__ words, i64 first, i64 n) {
    FOR_EACH(i, n - first) {
        u64 slot = mix(words[first + i]) >> (64 - bits);
        while (atomicCAS(index + slot, 0u, (u32)(first + i + 1)) != 0)
            slot = (slot + 1) & ((1ull << bits) - 1);
    }
}

KERNEL find_groups(const u32* __restrict__ index, u32 bits, const u64* __restrict__ words,
                   const u64* __restrict__ keys, i64 n, bool again, u32* out, u32* count,
                   u64* __restrict__ lost) {
    FOR_EACH_BY_WARP(i, n) {
        bool is_lost = false;
        if (i < n && (!again || out[i] == NO_GROUP)) {
            u64 slot = mix(keys[i]) >> (64 - bits);
            while (index[slot] != 0 && words[index[slot] - 1] != keys[i])
                slot = (slot + 1) & ((1ull << bits) - 1);
            out[i] = index[slot] - 1;
            is_lost = index[slot] == 0;
        }
        const u32 place = claim_place(count, is_lost);
        if (is_lost) lost[place] = keys[i];
    }
}

// `kind` is the first letter of the kind of coding.
KERNEL encode_items(u32 kind, u32 bits, u64 a, u64 b, u64 c, const u64* __restrict__ words,
                    const bool* __restrict__ present, i64 n, u32* __restrict__ groups,
                    u8* __restrict__ out) {
    FOR_EACH(i, n) {
        const u64 word = words[i];
        if (!is_present(present, i) || ((kind == 'b' || kind == 'f') && is_nan(word)))
            groups[i] = NO_GROUP;
        if (kind == 'r') {
            const u64 hash = mix(word * a + b);
            const u32 rank = __clzll((i64)(hash << bits | 1ull << (bits - 1))) + 1;
            ((u32*)out)[i] = (u32)(hash >> (64 - bits)) << 6 | rank;
        } else if (kind == 'b') {
            ((u32*)out)[i] = (1u << 31) + bucket_of(word, bits);
        } else if (kind == 'h') {
            const u64 mixed = mix(word);
            ((u64*)out)[i] = multiply_add(mixed >> 32, b, multiply_add((u32)mixed, a, c));
        } else if (kind == 'f') {
            ((u64*)out)[i] = word > SIGN ? ~word : word | SIGN;
        } else {
            ((u64*)out)[i] = kind == 'i' ? word ^ SIGN : word;
        }
    }
}
