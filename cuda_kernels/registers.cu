// HyperLogLog's registers.
//
// They are bytes, four to a word, so that precision 15 fits in any GPU's shared memory. Bytes have
// no atomic maximum, but a register rises only a few times in its life: nearly every key reads it,
// finds nothing to do, and issues no atomic. That also makes skewed keys free.
#include "numbers.cuh"

// Raise each byte of `*word`, last seen as `seen`, to the same byte of `ranks`. Registers only
// rise, so a stale value costs at worst a needless attempt.
DEVICE void raise_word(u32* word, u32 seen, u32 ranks) {
    for (u32 wanted = __vmaxu4(seen, ranks); wanted != seen; wanted = __vmaxu4(seen, ranks)) {
        const u32 found = atomicCAS(word, seen, wanted);
        seen = found == seen ? wanted : found;
    }
}

DEVICE void add_hash(u32* words, u32 precision, u64 hash) {
    const u32 index = (u32)(hash >> (64 - precision));
    const u32 rank = __clzll((i64)(hash << precision | 1ull << (precision - 1))) + 1;
    const u32 shift = 8 * (index % 4), seen = peek(words + index / 4);
    if (rank > ((seen >> shift) & 0xff)) raise_word(words + index / 4, seen, rank << shift);
}

template <class Source>
DEVICE void add_keys(u32* words, u32 precision, u64 multiplier, u64 offset, Source source,
                     const bool* present, i64 n) {
    for (i64 first = thread_index(); first < n; first += LOADS * thread_count()) {
        u64 key[LOADS];
        bool live[LOADS];
#pragma unroll
        for (u32 j = 0; j < LOADS; ++j) {
            const i64 i = first + j * thread_count();
            key[j] = i < n ? source.bits(i) : 0;
            live[j] = i < n && is_present(present, i);
        }
#pragma unroll
        for (u32 j = 0; j < LOADS; ++j)
            if (live[j] && source.finish(key[j]))
                add_hash(words, precision, mix(key[j] * multiplier + offset));
    }
}

template <class Source>
DEVICE void add_keys_privately(u32* words, u32 precision, u64 multiplier, u64 offset, Source source,
                               const bool* present, i64 n) {
    const u32 size = 1u << (precision - 2);
    u32* copy = shared_memory<u32>();
    for (u32 j = threadIdx.x; j < size; j += blockDim.x) copy[j] = peek(words + j);
    __syncthreads();  // the copy is complete before anyone raises it

    add_keys(copy, precision, multiplier, offset, source, present, n);
    __syncthreads();  // every key is in before anyone reads the copy

    for (u32 j = threadIdx.x; j < size; j += blockDim.x)
        raise_word(words + j, peek(words + j), copy[j]);
}

#define SCATTER_MAX(name, add, KEYS)                                                              \
    KERNEL scatter_max_##name(u32* words, u32 precision, u64 multiplier, u64 offset,              \
                              KEYS##_PARAMETERS, const bool* __restrict__ present, i64 n) {       \
        add(words, precision, multiplier, offset, KEYS##_SOURCE, present, n);                     \
    }

SCATTER_MAX(global_words, add_keys, WORD)
SCATTER_MAX(global_numbers, add_keys, NUMBER)
SCATTER_MAX(private_words, add_keys_privately, WORD)
SCATTER_MAX(private_numbers, add_keys_privately, NUMBER)

// A coupon has its register's number above its six bits of value.
KERNEL scatter_max_coupons(u32* words, u32 precision, const u64* __restrict__ coupons,
                           const bool* __restrict__ present, i64 n) {
    FOR_EACH(i, n) {
        const u32 place = (u32)(coupons[i] >> 6) & ((1u << precision) - 1), value = coupons[i] & 63;
        u32* word = words + place / 4;
        if (is_present(present, i)) raise_word(word, peek(word), value << 8 * (place % 4));
    }
}
