// Hash keys and add their weights to a table, in one pass.
#include "hot_keys.cuh"

// Calls add(place, term) for a key's cell in each row.
template <class Hash, class Sum, class Add>
DEVICE void add_key(u32 depth, RowHashes hashes, u64 key, Sum weight, Add add) {
    Locator<Hash> locator(hashes, key);
    for (u32 row = 0; row < depth; ++row) {
        const Location at = locator.next();
        add((u64)row * hashes.width + at.bucket, at.negative ? negated(weight) : weight);
    }
}

template <class Hash, class Cell, class Sum>
DEVICE void add_keys(Cell* table, u32 depth, RowHashes hashes, const u64* keys,
                     const bool* present, i64 n, const Sum* weights, Sum constant, u32 slots) {
    for_each_total(keys, present, n, weights, constant, slots, [&](u64 key, Sum weight, u32) {
        add_key<Hash>(depth, hashes, key, weight,
                      [&](u64 place, Sum term) { atomic_add(table + place, (Cell)term); });
    });
}

// A block's own copy of a counter, in shared memory.
template <class Weight>
struct Private {
    Weight sum = 0;

    DEVICE void add(Weight term, const void*) { atomicAdd(&sum, term); }
    DEVICE Weight total() const { return sum; }
};

// Of a 64-bit counter it keeps the low half, which takes half the room and has a native atomic.
// That starts in the middle of its range, so small weights of either sign never carry.
template <>
struct Private<i64> {
    u32 low = 1u << 31;

    DEVICE void add(i64 term, i64* counter) {
        if (const u64 high = add_low_half(&low, term)) atomic_add(counter, (i64)(high << 32));
    }
    DEVICE i64 total() const { return (i64)low - (1ll << 31); }
};

// A block sums its keys into a private copy of the `group` rows that blockIdx.y picks, then adds
// the copy to the table. Keys of one weight go to tally.cu instead.
template <class Hash, class Cell, class Weight>
DEVICE void add_keys_privately(Cell* table, u32 depth, RowHashes hashes, const u64* keys,
                               const bool* present, i64 n, u32 group, const Weight* weights) {
    const u32 first = blockIdx.y * group, rows = depth - first < group ? depth - first : group;
    const u32 size = rows * hashes.width;
    Cell* cells = table + (u64)first * hashes.width;
    Private<Weight>* copy = shared_memory<Private<Weight>>();
    for (u32 j = threadIdx.x; j < size; j += blockDim.x) copy[j] = {};
    __syncthreads();  // the copy is clear before anyone adds to it

    FOR_EACH_BY_WARP(i, n) {
        auto [key, weight] = load_update(keys, present, weights, Weight(1), i, n);
        // Conflicts cost little in shared memory, so a warp combines keys only on a sign of skew.
        if (neighbours_repeat(key)) weight = combine_equal_keys(key, weight);
        if (weight == 0) continue;
        add_key<Hash>(rows, hashes.from_row(first), key, weight,
                      [&](u32 place, Weight term) { copy[place].add(term, cells + place); });
    }
    __syncthreads();  // every key is in before anyone reads the copy

    for (u32 j = threadIdx.x; j < size; j += blockDim.x)
        if (const Weight total = copy[j].total()) atomic_add(cells + j, (Cell)total);
}

#define PARAMETERS(Cell)                                                                          \
    Cell* table, u32 depth, ROW_HASH_PARAMETERS, const u64* __restrict__ keys,                    \
        const bool* __restrict__ present, i64 n
#define ARGUMENTS table, depth, ROW_HASHES, keys, present, n

#define SCATTER(name, Hash, Cell, Sum)                                                            \
    KERNEL scatter_global_##name##_##Cell(PARAMETERS(Cell), const Sum* __restrict__ weights,      \
                                          Sum constant, u32 slots) {                              \
        add_keys<Hash>(ARGUMENTS, weights, constant, slots);                                      \
    }                                                                                             \
    KERNEL scatter_weighted_##name##_##Cell(PARAMETERS(Cell), u32 group,                          \
                                            const Sum* __restrict__ weights) {                    \
        add_keys_privately<Hash>(ARGUMENTS, group, weights);                                      \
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
                         const Sum* __restrict__ weights, Sum constant, u32 slots) {              \
        for_each_total(keys, present, n, weights, constant, slots, [&](u64 key, Sum total, u32) { \
            atomic_add(counters + key, (Cell)total);                                              \
        });                                                                                       \
    }

ADD_AT(i64, i64)
ADD_AT(f32, f64)
ADD_AT(f64, f64)
