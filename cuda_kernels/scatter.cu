// Hash keys and add their weights to a table, in one pass.
#include "hashing.cuh"

// Atomics on one address run one after another, and real keys are skewed. So the lowest lane of
// each key takes the weights of all lanes that have it, and the others are left with zero.
template <class Sum>
DEVICE Sum combine_equal_keys(u64 key, Sum weight) {
    const u32 peers = __match_any_sync(ALL_LANES, key);
    // The peers form a linked list, which pointer jumping sums in at most five steps.
    i32 next = __ffs((i32)(peers & (~1u << lane()))) - 1;
    while (__any_sync(ALL_LANES, next >= 0)) {
        const i32 source = next >= 0 ? next : (i32)lane();
        const Sum more = __shfl_sync(ALL_LANES, weight, source);
        const i32 after = __shfl_sync(ALL_LANES, next, source);
        if (next >= 0) {
            weight = plus(weight, more);
            next = after;
        }
    }
    return (peers & ((1u << lane()) - 1)) == 0 ? weight : Sum(0);
}

// A cheap test that almost surely fires when one key fills half of the warp.
DEVICE bool neighbours_repeat(u64 key) {
    const u32 digest = (u32)key ^ (u32)(key >> 32);
    return __any_sync(ALL_LANES, digest == __shfl_xor_sync(ALL_LANES, digest, 1));
}

// The rows that a block adds to, in global or in shared memory.
template <class Cell>
struct Rows {
    Cell* cells;
    const u64* words;
    u32 count, width;
};

// A null `weights` gives every key the weight `constant`. Conflicts cost little in shared memory,
// so there a warp combines keys only on a sign of heavy skew.
template <class Hash, bool IN_SHARED, class Cell, class Sum>
DEVICE void add_keys(Rows<Cell> rows, u64 fold, const u64* keys, const bool* present,
                     const Sum* weights, Sum constant, i64 n) {
    FOR_EACH_BY_WARP(i, n) {
        const bool live = i < n && is_present(present, i);
        const u64 key = live ? keys[i] : 0;
        Sum weight = !live ? Sum(0) : weights ? weights[i] : constant;
        if (!IN_SHARED || neighbours_repeat(key)) weight = combine_equal_keys(key, weight);
        if (weight == 0) continue;
        const Hash hash(key, fold);
        for (u32 row = 0; row < rows.count; ++row) {
            const Location at = hash.locate(rows.words + WORDS_PER_ROW * row, rows.width);
            Cell* cell = rows.cells + (u64)row * rows.width + at.bucket;
            atomic_add(cell, (Cell)(at.negative ? negated(weight) : weight));
        }
    }
}

// A block sums its keys into a private copy of the `group` rows that blockIdx.y picks, then adds
// the copy, times `scale`, to the table.
template <class Hash, class Cell, class Private, class Sum>
DEVICE void add_keys_privately(Rows<Cell> table, u32 group, u64 fold, const u64* keys,
                               const bool* present, const Private* weights, Sum scale, i64 n) {
    const u32 first = blockIdx.y * group;
    const u32 count = table.count - first < group ? table.count - first : group;
    const u32 size = count * table.width;
    Private* copy = shared_memory<Private>();
    for (u32 j = threadIdx.x; j < size; j += blockDim.x) copy[j] = 0;
    __syncthreads();  // the copy is clear before anyone adds to it

    const Rows<Private> rows{copy, table.words + WORDS_PER_ROW * first, count, table.width};
    add_keys<Hash, true>(rows, fold, keys, present, weights, Private(1), n);
    __syncthreads();  // every key is in before anyone reads the copy

    Cell* cells = table.cells + (u64)first * table.width;
    for (u32 j = threadIdx.x; j < size; j += blockDim.x)
        if (copy[j] != 0) atomic_add(cells + j, (Cell)times((Sum)copy[j], scale));
}

#define SCATTER_PARAMETERS(Cell)                                                                  \
    Cell* table, u32 depth, u32 width, const u64* __restrict__ words, u64 fold,                   \
        const u64* __restrict__ keys, const bool* __restrict__ present, i64 n

// `counted` is for keys of one weight. Its 32-bit counts take half the shared memory and have
// native atomics there. They cannot wrap, because a launch has at most 2^30 keys.
#define SCATTER(name, Hash, Cell, Sum)                                                            \
    KERNEL scatter_global_##name##_##Cell(SCATTER_PARAMETERS(Cell),                               \
                                          const Sum* __restrict__ weights, Sum constant) {        \
        const Rows<Cell> rows{table, words, depth, width};                                        \
        add_keys<Hash, false>(rows, fold, keys, present, weights, constant, n);                   \
    }                                                                                             \
    KERNEL scatter_counted_##name##_##Cell(SCATTER_PARAMETERS(Cell), u32 group, Sum constant) {   \
        const Rows<Cell> rows{table, words, depth, width};                                        \
        const i32* ones = nullptr;                                                                \
        add_keys_privately<Hash>(rows, group, fold, keys, present, ones, constant, n);            \
    }                                                                                             \
    KERNEL scatter_weighted_##name##_##Cell(SCATTER_PARAMETERS(Cell), u32 group,                  \
                                            const Sum* __restrict__ weights) {                    \
        const Rows<Cell> rows{table, words, depth, width};                                        \
        add_keys_privately<Hash>(rows, group, fold, keys, present, weights, Sum(1), n);           \
    }

SCATTER(pairwise, Pairwise, i64, i64)
SCATTER(pairwise, Pairwise, f32, f64)
SCATTER(pairwise, Pairwise, f64, f64)
SCATTER(fourwise, FourWise, i64, i64)
SCATTER(fourwise, FourWise, f32, f64)
SCATTER(fourwise, FourWise, f64, f64)
