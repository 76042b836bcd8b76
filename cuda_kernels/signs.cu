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
