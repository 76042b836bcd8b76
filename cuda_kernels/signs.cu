// The dense sketch of the 2-norm: every key goes to every counter, with a 4-wise sign.
#include "hashing.cuh"

constexpr u32 SIGNS_PER_HASH = 61;

// A block has 64 threads and takes one evaluation at a time. Each thread hashes one key of a tile,
// then sums the whole tile for its own counter, in a register.
template <class Cell, class Sum>
DEVICE void add_signs(Cell* counters, i64 size, const u64* words, u64 fold, const u64* keys,
                      const bool* present, i64 n, const Sum* weights, Sum constant) {
    u64* signs = shared_memory<u64>();
    Sum* amounts = shared_memory<Sum>() + blockDim.x;
    for (i64 group = blockIdx.y; group * SIGNS_PER_HASH < size; group += gridDim.y) {
        Sum sum = 0;
        FOR_EACH_BY_BLOCK(i, n) {
            const auto [key, weight] = load_update(keys, present, weights, constant, i, n);
            signs[threadIdx.x] = Polynomial(key, fold).all_bits(words + 4 * group, 4);
            amounts[threadIdx.x] = weight;
            __syncthreads();  // the tile is complete before anyone reads it
#pragma unroll 8
            for (u32 j = 0; j < blockDim.x; ++j)
                sum = plus(sum, signs[j] >> threadIdx.x & 1 ? negated(amounts[j]) : amounts[j]);
            __syncthreads();  // everyone has read the tile before it is replaced
        }
        const i64 counter = group * SIGNS_PER_HASH + threadIdx.x;
        if (threadIdx.x < SIGNS_PER_HASH && counter < size)
            atomic_add(counters + counter, (Cell)sum);
    }
}

#define ADD_SIGNS(Cell, Sum)                                                                      \
    KERNEL add_signs_##Cell(Cell* counters, i64 size, const u64* __restrict__ words, u64 fold,    \
                            const u64* __restrict__ keys, const bool* __restrict__ present,       \
                            i64 n, const Sum* __restrict__ weights, Sum constant) {               \
        add_signs(counters, size, words, fold, keys, present, n, weights, constant);              \
    }

ADD_SIGNS(i64, i64)
ADD_SIGNS(f32, f64)
ADD_SIGNS(f64, f64)

// Tracking takes all tiles of keys at once, in three steps. `starts` has a row for each tile, with
// a word for each thread of each hash. With a null `history`, this kernel writes each tile's sums
// there. After `start_tiles` has turned those into the counters before each tile, it runs through
// the tile again, and adds each time's squares to the hash's row of `history`.
KERNEL track_tiles(f64* starts, u32 width, u32 groups_per_row, i64 groups,
                   const u64* __restrict__ words, u64 fold, const u64* __restrict__ keys,
                   const bool* __restrict__ present, i64 n, const f64* __restrict__ weights,
                   f64 constant, f64* history) {
    u64* signs = shared_memory<u64>();
    f64* amounts = shared_memory<f64>() + blockDim.x;
    for (i64 group = blockIdx.y; group < groups; group += gridDim.y) {
        const u32 row = (u32)group / groups_per_row, place = (u32)group % groups_per_row;
        const bool in_use =
            threadIdx.x < SIGNS_PER_HASH && place * SIGNS_PER_HASH + threadIdx.x < width;
        FOR_EACH_BY_BLOCK(i, n) {
            const auto [key, weight] = load_update(keys, present, weights, constant, i, n);
            signs[threadIdx.x] = Polynomial(key, fold).all_bits(words + 4 * group, 4);
            amounts[threadIdx.x] = weight;
            __syncthreads();  // the tile is complete before anyone reads it
            const i64 first = i - threadIdx.x;
            f64& start = starts[first * groups + group * blockDim.x + threadIdx.x];
            f64 counter = history ? start : 0;
            for (u32 j = 0; j < blockDim.x && first + j < n; ++j) {
                counter += signs[j] >> threadIdx.x & 1 ? -amounts[j] : amounts[j];
                if (history) warp_add(history + row * n + first + j, in_use ? counter * counter : 0);
            }
            if (!history) start = counter;
            __syncthreads();  // everyone has read the tile before it is replaced
        }
    }
}

constexpr u32 TILE = 64;  // the threads of a block of `track_tiles`

KERNEL start_tiles(f64* starts, i64 tiles, u32 width, u32 groups_per_row, i64 groups,
                   const f64* __restrict__ table) {
    FOR_EACH(j, groups * TILE) {
        const u32 group = (u32)(j / TILE), bit = (u32)(j % TILE);
        const u32 column = group % groups_per_row * SIGNS_PER_HASH + bit;
        if (bit >= SIGNS_PER_HASH || column >= width) continue;
        f64 counter = table[(u64)(group / groups_per_row) * width + column];
        for (i64 tile = 0; tile < tiles; ++tile) {
            const f64 sum = starts[tile * groups * TILE + j];
            starts[tile * groups * TILE + j] = counter;
            counter += sum;
        }
    }
}

KERNEL divide(f64* values, i64 n, f64 divisor) {
    FOR_EACH(i, n) values[i] /= divisor;
}
