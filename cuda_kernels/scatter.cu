// Hash keys and add their weights to a table, in one pass.
#include "hashing.cuh"

// A cheap test that almost surely fires when one key fills half of the warp.
DEVICE bool neighbours_repeat(u64 key) {
    const u32 digest = (u32)key ^ (u32)(key >> 32);
    return __any_sync(ALL_LANES, digest == __shfl_xor_sync(ALL_LANES, digest, 1));
}

// Conflicts cost little in shared memory, so there a warp combines keys only on a sign of skew.
template <class Hash, bool IN_SHARED, class Cell, class Sum>
DEVICE void add_keys(Cell* table, u32 depth, RowHashes hashes, const u64* keys,
                     const bool* present, i64 n, const Sum* weights, Sum constant) {
    FOR_EACH_BY_WARP(i, n) {
        auto [key, weight] = load_update(keys, present, weights, constant, i, n);
        if (!IN_SHARED || neighbours_repeat(key)) weight = combine_equal_keys(key, weight);
        if (weight == 0) continue;
        Locator<Hash> locator(hashes, key);
        for (u32 row = 0; row < depth; ++row) {
            const Location at = locator.next();
            Cell* cell = table + (u64)row * hashes.width + at.bucket;
            atomic_add(cell, (Cell)(at.negative ? negated(weight) : weight));
        }
    }
}

// A block sums its keys into a private copy of the `group` rows that blockIdx.y picks, then adds
// the copy, times `scale`, to the table.
template <class Hash, class Cell, class Private, class Sum>
DEVICE void add_keys_privately(Cell* table, u32 depth, RowHashes hashes, const u64* keys,
                               const bool* present, i64 n, u32 group, const Private* weights,
                               Sum scale) {
    const u32 first = blockIdx.y * group, rows = depth - first < group ? depth - first : group;
    const u32 size = rows * hashes.width;
    Private* copy = shared_memory<Private>();
    for (u32 j = threadIdx.x; j < size; j += blockDim.x) copy[j] = 0;
    __syncthreads();  // the copy is clear before anyone adds to it

    add_keys<Hash, true>(copy, rows, hashes.from_row(first), keys, present, n, weights, Private(1));
    __syncthreads();  // every key is in before anyone reads the copy

    Cell* cells = table + (u64)first * hashes.width;
    for (u32 j = threadIdx.x; j < size; j += blockDim.x)
        if (copy[j] != 0) atomic_add(cells + j, (Cell)times((Sum)copy[j], scale));
}

#define PARAMETERS(Cell)                                                                          \
    Cell* table, u32 depth, ROW_HASH_PARAMETERS, const u64* __restrict__ keys,                    \
        const bool* __restrict__ present, i64 n
#define ARGUMENTS table, depth, ROW_HASHES, keys, present, n

// `counted` is for keys of one weight. Its 32-bit counts take half the shared memory and have
// native atomics there. They cannot wrap, because a launch has at most 2^30 keys.
#define SCATTER(name, Hash, Cell, Sum)                                                            \
    KERNEL scatter_global_##name##_##Cell(PARAMETERS(Cell), const Sum* __restrict__ weights,      \
                                          Sum constant) {                                         \
        add_keys<Hash, false>(ARGUMENTS, weights, constant);                                      \
    }                                                                                             \
    KERNEL scatter_counted_##name##_##Cell(PARAMETERS(Cell), u32 group, Sum constant) {           \
        add_keys_privately<Hash>(ARGUMENTS, group, (const i32*)nullptr, constant);                \
    }                                                                                             \
    KERNEL scatter_weighted_##name##_##Cell(PARAMETERS(Cell), u32 group,                          \
                                            const Sum* __restrict__ weights) {                    \
        add_keys_privately<Hash>(ARGUMENTS, group, weights, Sum(1));                              \
    }

SCATTER(pairwise, Pairwise, i64, i64)
SCATTER(pairwise, Pairwise, f32, f64)
SCATTER(pairwise, Pairwise, f64, f64)
SCATTER(polynomial, Polynomial, i64, i64)
SCATTER(polynomial, Polynomial, f32, f64)
SCATTER(polynomial, Polynomial, f64, f64)

// Without hashing: a key is its own bucket.
#define ADD_AT(Cell, Sum)                                                                         \
    KERNEL add_at_##Cell(Cell* counters, const u64* __restrict__ keys,                            \
                         const bool* __restrict__ present, i64 n,                                 \
                         const Sum* __restrict__ weights, Sum constant) {                         \
        FOR_EACH_BY_WARP(i, n) {                                                                  \
            const auto [key, weight] = load_update(keys, present, weights, constant, i, n);       \
            const Sum total = combine_equal_keys(key, weight);                                    \
            if (total != 0) atomic_add(counters + key, (Cell)total);                              \
        }                                                                                         \
    }

ADD_AT(i64, i64)
ADD_AT(f32, f64)
ADD_AT(f64, f64)
