// The sparse projection of many dense rows.
//
// The features are cut into tiles. `list_terms` hashes the matrix once, and lists for each tile and
// component the features that add to it. `project_tiles` then stages a tile of some rows in shared
// memory, transposed, and goes down the lists, summing in registers. So there are no atomics, and
// the order of every sum is fixed.
#include "projecting.cuh"

// A team of lanes sums a component, each lane for the rows that one load of 16 bytes brings.
constexpr u32 TEAM = 8;
constexpr u32 COMPONENTS_OF_TEAM = 8;
// A staged feature has a spare place, so that neighbouring features start in different banks.
constexpr u32 STAGED_BYTES = (TEAM + 1) * 16;
constexpr u32 FEATURE_BITS = 9;
// A term is the place of its feature among the staged bytes, and this bit if it is subtracted.
constexpr u32 MINUS = 1u << 31;

template <class Real>
struct alignas(16) FewRows {
    static constexpr u32 COUNT = 16 / sizeof(Real);
    Real of[COUNT];
};

// Batcher's bitonic sort, by the whole block. The count is a power of two.
DEVICE void sort_in_block(u32* keys, u32 count) {
    for (u32 run = 2; run <= count; run *= 2) {
        for (u32 gap = run / 2; gap > 0; gap /= 2) {
            __syncthreads();
            for (u32 pair = threadIdx.x; pair < count / 2; pair += blockDim.x) {
                const u32 i = 2 * pair - (pair & (gap - 1));
                const u32 a = keys[i], b = keys[i + gap];
                if ((a > b) == ((i & run) == 0)) keys[i] = b, keys[i + gap] = a;
            }
        }
    }
    __syncthreads();
}

// A block sorts the nonzeros that one tile has in one block of the matrix. The list of component c
// in tile t is then terms[starts[t * (k + 1) + c]] up to the start that follows.
KERNEL list_terms(MATRIX_PARAMETERS(f32), i64 first, u32 features, u32 tile_width, u32 padded,
                  u32* starts, u32* terms) {
    const auto matrix = MATRIX(f32);
    const u32 tile = blockIdx.x, left = tile * tile_width;
    const u32 width = features - left < tile_width ? features - left : tile_width;
    u32* keys = shared_memory<u32>();
    starts += (i64)tile * (matrix.components() + 1);
    for (u32 block = blockIdx.y; block < nonzeros; block += gridDim.y) {
        const u32 lowest = matrix.start_of(block), place = left * nonzeros + block * width;
        for (u32 j = threadIdx.x; j < padded; j += blockDim.x) {
            matrix.for_each(first + left + j, block, block + 1, [&](u32, u32 component, f32 value) {
                const u32 key = ((component - lowest) << FEATURE_BITS | j) << 1 | (value < 0);
                keys[j] = j < width ? key : ~0u;
            });
        }
        sort_in_block(keys, padded);
        for (u32 j = threadIdx.x; j < width; j += blockDim.x) {
            const u32 feature = keys[j] >> 1 & ((1u << FEATURE_BITS) - 1);
            terms[place + j] = feature * STAGED_BYTES | (keys[j] & 1 ? MINUS : 0);
        }
        for (u32 c = threadIdx.x; c < matrix.start_of(block + 1) - lowest; c += blockDim.x) {
            const u32 last_key = ((c + 1) << (FEATURE_BITS + 1)) - 1;
            starts[lowest + c + 1] = place + (u32)count_at_most(keys, width, last_key);
        }
        if (block == 0 && threadIdx.x == 0) starts[0] = place;
        __syncthreads();  // the keys are read before anyone writes the next
    }
}

// Copies `width` features of `height` rows to shared memory. The last row stands in for missing ones.
template <bool IS_FULL, class Real, class Stored>
DEVICE void stage(const Stored* rows, i64 stride, u32 height, u32 width) {
    using Few = FewRows<Real>;
    for (u32 j = threadIdx.x; j < width; j += blockDim.x) {
        Few* staged = (Few*)(shared_memory<u8>() + j * STAGED_BYTES);
        const Stored* value = rows + j;
#ifdef __CUDA_ARCH__
        asm volatile("" : "+l"(stride));  // or its multiples are kept for the next tile, and spill
#endif
#pragma unroll(sizeof(Stored) < 4 ? 2 : 4)
        for (u32 member = 0; member < TEAM; ++member) {
            Few few;
#pragma unroll
            for (u32 i = 0; i < Few::COUNT; ++i) {
                few.of[i] = *value;
                if (IS_FULL || member * Few::COUNT + i + 1 < height) value += stride;
            }
            staged[member] = few;
        }
    }
}

// blockIdx.x picks the rows and one of `groups` sets of components, and blockIdx.y a slice of the
// tiles. The output has a table of n rows for each slice.
template <class Real, class Numbers>
DEVICE void project_tiles(Numbers rows, i64 stride, i64 first, u32 features, i64 n, u32 k,
                          Real scale, u32 tile_width, u32 groups, const u32* starts,
                          const u32* terms, Output<Real> out) {
    using Few = FewRows<Real>;
    constexpr u32 HEIGHT = TEAM * Few::COUNT;
    const u32 teams = blockDim.x / TEAM, member = threadIdx.x % TEAM;
    const u32 lowest = blockIdx.x % groups * teams * COMPONENTS_OF_TEAM + threadIdx.x / TEAM;
    const i64 top = (i64)(blockIdx.x / groups) * HEIGHT;
    const u32 height = n - top < HEIGHT ? (u32)(n - top) : HEIGHT;
    const u8* mine = shared_memory<u8>() + member * sizeof(Few);
    Few sums[COMPONENTS_OF_TEAM] = {};

#pragma unroll 1
    for (u32 tile = blockIdx.y; tile * tile_width < features; tile += gridDim.y) {
        const u32 left = tile * tile_width;
        const u32 width = features - left < tile_width ? features - left : tile_width;
        i64 start = top * stride + first + left;
#ifdef __CUDA_ARCH__
        asm volatile("" : "+l"(start));  // or each type keeps a pointer of its own, and they spill
#endif
        rows.with_pointer([&](auto numbers) {
            const auto corner = numbers + start;
            if (height == HEIGHT) stage<true, Real>(corner, stride, height, width);
            else stage<false, Real>(corner, stride, height, width);
        });
        __syncthreads();
#pragma unroll
        for (u32 c = 0; c < COMPONENTS_OF_TEAM; ++c) {
            if (lowest + c * teams >= k) break;
            const u32* list = starts + (tile * (k + 1) + lowest + c * teams);
            const u32 stop = list[1];
#pragma unroll 1
            for (u32 next = list[0]; next < stop; ++next) {
                const u32 term = terms[next];
                const Few x = *(const Few*)(mine + (term & ~MINUS));
                const Real factor = term & MINUS ? -scale : scale;
#pragma unroll
                for (u32 i = 0; i < Few::COUNT; ++i) sums[c].of[i] += factor * x.of[i];
            }
        }
        __syncthreads();  // the tile is read before anyone stages the next
    }

#pragma unroll
    for (u32 i = 0; i < Few::COUNT; ++i) {
        const u32 row = member * Few::COUNT + i;
        const i64 first_cell = (blockIdx.y * n + top + row) * k;
#pragma unroll
        for (u32 c = 0; c < COMPONENTS_OF_TEAM; ++c) {
            const u32 component = lowest + c * teams;
            if (row < height && component < k) out.put(first_cell + component, sums[c].of[i]);
        }
    }
}

// The features are the columns from `first` on.
#define TILE_PARAMETERS(Real)                                                                     \
    i64 stride, i64 first, u32 features, i64 n, u32 k, Real scale, u32 tile_width, u32 groups,    \
        const u32* __restrict__ starts, const u32* __restrict__ terms, OUTPUT_PARAMETERS(Real)
#define TILE_ARGUMENTS(Real)                                                                      \
    stride, first, features, n, k, scale, tile_width, groups, starts, terms, OUTPUT(Real)
#define PROJECT_TILES(Real)                                                                       \
    KERNEL project_tiles_##Real(const Real* __restrict__ rows, TILE_PARAMETERS(Real)) {           \
        project_tiles(WideNumbers<Real>{rows}, TILE_ARGUMENTS(Real));                             \
    }                                                                                             \
    KERNEL project_narrow_tiles_##Real(NARROW_PARAMETERS, TILE_PARAMETERS(Real)) {                \
        project_tiles(NARROW, TILE_ARGUMENTS(Real));                                              \
    }

PROJECT_TILES(f32)
PROJECT_TILES(f64)
