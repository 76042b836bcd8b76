// The cells of an L0 sketch. They are part of the saved format: see docs/format.md.
#include "hashing.cuh"

// Until `add_residues` reduces it, a cell is any word with the right residue. So a plain atomic
// does, if each wrap is made good: 2^64 is 8 in the field. After a wrap the word is small, so a
// second one needs other threads to add 7 * 2^61 in between.
DEVICE void add_residue(u64* cell, u64 term) {
    while (atomicAdd(cell, term) + term < term) term = 8;
}

// Each level takes half as many keys as the last. So a block keeps the first `held` cells in shared
// memory, and few keys reach global memory.
KERNEL add_fingerprints(u64* cells, u32 levels, u32 width, u32 held, u64 word,
                        const u64* __restrict__ keys, const bool* __restrict__ present, i64 n,
                        const i64* __restrict__ weights, i64 constant) {
    u64* first_cells = shared_memory<u64>();
    for (u32 j = threadIdx.x; j < held; j += blockDim.x) first_cells[j] = 0;
    __syncthreads();  // the cells are clear before anyone adds to them
    FOR_EACH(i, n) {
        const auto [key, weight] = load_update(keys, present, weights, constant, i, n);
        if (weight == 0) continue;
        const u64 state = splitmix(word, key);
        const u32 zeros = __clzll((i64)splitmix(state, 0));
        const u32 level = zeros < levels ? zeros : levels - 1;
        const u64 place = (u64)level * width + __umulhi((u32)state, width);
        const u64 term = multiply_add((state >> 4) + 1, weight < 0 ? weight + PRIME : weight, 0);
        if (place < held) add_residue(first_cells + place, term);
        else add_residue(cells + place, term);
    }
    __syncthreads();  // every key is in before the cells are read
    for (u32 j = threadIdx.x; j < held; j += blockDim.x)
        if (first_cells[j] != 0) add_residue(cells + j, first_cells[j]);
}

// A null `source` only reduces `target`. It may also be `target` itself.
KERNEL add_residues(u64* target, const u64* source, i64 n, bool subtract) {
    FOR_EACH(i, n) {
        const u64 term = !source ? 0 : subtract ? PRIME - source[i] : source[i];
        const u64 sum = (target[i] & PRIME) + (target[i] >> 61) + term;
        const u64 folded = (sum & PRIME) + (sum >> 61);
        target[i] = folded >= PRIME ? folded - PRIME : folded;
    }
}
