// Generating and applying the projections. Dense arrays are in C order.
#include "random_matrix.cuh"

// With FOR_EACH along a row, this covers a two-dimensional array without a division.
#define FOR_EACH_ROW(row, n) for (i64 row = blockIdx.y; row < (n); row += gridDim.y)

// Rows in the CSR layout. One of the two arrays of features is null.
template <class Real>
struct SparseRows {
    const i64* starts;
    const i32* narrow;
    const i64* wide;
    const Real* values;

    DEVICE i64 feature(i64 entry) const { return narrow ? narrow[entry] : wide[entry]; }
};

template <class Real>
DEVICE void dense_tile(u64 word, bool gaussian, Real scale, const u64* features, i64 n, u32 k,
                       Real* out) {
    FOR_EACH_ROW(row, n) {
        const u64 state = splitmix(word, features[row]);
#pragma unroll 1
        FOR_EACH(j, (k + 1) / 2) {
            const u64 drawn = splitmix(state, gaussian ? j : j / 32);
            const u32 signs = (u32)(drawn >> (2 * j % 64));
            const Pair pair = gaussian ? normal_pair(drawn)
                                       : Pair{signs & 1 ? -1.0f : 1.0f, signs & 2 ? -1.0f : 1.0f};
            out[row * k + 2 * j] = pair.first * scale;
            if (2 * j + 1 < k) out[row * k + 2 * j + 1] = pair.second * scale;
        }
    }
}

// A thread owns one element of the output, so a warp reads a run of one row of the tile.
template <class Real>
DEVICE void add_sparse_product(SparseRows<Real> rows, const Real* tile, i64 first, i64 slots,
                               bool by_entry, i64 n, u32 k, Real* out) {
    FOR_EACH_ROW(row, n) {
        i64 start = rows.starts[row], stop = rows.starts[row + 1];
        if (by_entry && start < first) start = first;
        if (by_entry && stop > first + slots) stop = first + slots;
        if (start >= stop) continue;
        FOR_EACH(j, k) {
            Real sum = 0;
#pragma unroll 2
            for (i64 entry = start; entry < stop; ++entry) {
                const i64 slot = (by_entry ? entry : rows.feature(entry)) - first;
                if (slot >= 0 && slot < slots) sum += rows.values[entry] * tile[slot * k + j];
            }
            out[row * k + j] += sum;
        }
    }
}

constexpr u32 TILE_ROWS = 4;

// A block owns TILE_ROWS rows by `columns` components of the output, in shared memory. Its atomics
// stay there, and it writes each element of the output once.
template <class Real>
struct Tile {
    const SparseMatrix<Real> matrix;
    Real* sums;
    u32 left, width, from, to;  // its components, and the matrix's blocks that overlap them

    // Add a feature's column, times x[i], to each of ROWS rows from `row` on.
    template <u32 ROWS>
    DEVICE void add(u64 feature, u32 row, const Real (&x)[ROWS]) const {
        matrix.for_each(feature, from, to, [&](u32, u32 component, Real value) {
            if (component - left >= width) return;
            Real* first = sums + row * width + (component - left);
#pragma unroll
            for (u32 i = 0; i < ROWS; ++i)
                if (x[i] != 0) shared_add(first + i * width, x[i] * value);
        });
    }
};

// Calls fill(tile, top, height) with all threads of the block, for each of the block's tiles.
template <class Real, class Fill>
DEVICE void for_each_tile(SparseMatrix<Real> matrix, i64 n, u32 columns, Real* out, Fill fill) {
    const u32 k = matrix.components();
    Real* sums = shared_memory<Real>();
    for (u32 left = blockIdx.y * columns; left < k; left += gridDim.y * columns) {
        const u32 width = k - left < columns ? k - left : columns;
        const u32 from = matrix.block_of(left), to = matrix.block_of(left + width - 1) + 1;
        const Tile<Real> tile{matrix, sums, left, width, from, to};
        for (i64 top = (i64)blockIdx.x * TILE_ROWS; top < n; top += (i64)gridDim.x * TILE_ROWS) {
            const u32 height = n - top < TILE_ROWS ? (u32)(n - top) : TILE_ROWS;
            for (u32 j = threadIdx.x; j < height * width; j += blockDim.x) sums[j] = 0;
            __syncthreads();  // the tile is clear before anyone adds to it
            fill(tile, top, height);
            __syncthreads();  // every term is in before anyone reads the tile
#pragma unroll 1
            for (u32 i = 0; i < height; ++i)
#pragma unroll 1
                for (u32 j = threadIdx.x; j < width; j += blockDim.x)
                    out[(top + i) * k + left + j] += sums[i * width + j];
            __syncthreads();  // it is read before anyone clears it again
        }
    }
}

// A thread takes one feature of all the tile's rows, so they share its hashing.
template <class Real>
DEVICE void project_dense(SparseMatrix<Real> matrix, const Real* rows, i64 first, i64 features,
                          i64 n, u32 columns, Real* out) {
    for_each_tile(matrix, n, columns, out, [&](const Tile<Real>& tile, i64 top, u32 height) {
#pragma unroll 1
        for (u32 j = threadIdx.x; j < (u32)features; j += blockDim.x) {
            Real x[TILE_ROWS];
#pragma unroll
            for (u32 i = 0; i < TILE_ROWS; ++i)
                x[i] = i < height ? rows[(top + i) * features + j] : 0;
            tile.add(first + j, 0, x);
        }
    });
}

// A warp takes one row.
template <class Real>
DEVICE void project_sparse(SparseMatrix<Real> matrix, SparseRows<Real> rows, i64 n, u32 columns,
                           Real* out) {
    for_each_tile(matrix, n, columns, out, [&](const Tile<Real>& tile, i64 top, u32 height) {
        for (u32 i = threadIdx.x / WARP; i < height; i += blockDim.x / WARP) {
            const i64 stop = rows.starts[top + i + 1];
#pragma unroll 1
            for (i64 entry = rows.starts[top + i] + lane(); entry < stop; entry += WARP) {
                const Real x[1] = {rows.values[entry]};
                tile.add(rows.feature(entry), i, x);
            }
        }
    });
}

template <class Real>
DEVICE void sparse_adjoint(SparseMatrix<Real> matrix, const Real* rows, i64 first, i64 features,
                           i64 n, Real* out) {
    FOR_EACH_ROW(row, n) {
        const Real* y = rows + row * matrix.components();
        FOR_EACH(j, features) {
            Real sum = 0;
            matrix.for_each(first + j, 0, matrix.nonzeros,
                            [&](u32, u32 component, Real value) { sum += y[component] * value; });
            out[row * features + j] = sum;
        }
    }
}

template <class Real>
DEVICE void sparse_entries(SparseMatrix<Real> matrix, i64 first, i64 n, i32* places, Real* values) {
    FOR_EACH(j, n) {
        matrix.for_each(first + j, 0, matrix.nonzeros, [&](u32 block, u32 component, Real value) {
            places[j * matrix.nonzeros + block] = (i32)component;
            values[j * matrix.nonzeros + block] = value;
        });
    }
}

#define MATRIX_PARAMETERS(Real) u64 word, u32 nonzeros, u32 size, u32 larger, Real scale
#define MATRIX(Real) SparseMatrix<Real>{word, nonzeros, size, larger, scale}
#define ROWS_PARAMETERS(Real)                                                                     \
    const i64* __restrict__ starts, const i32* __restrict__ narrow, const i64* __restrict__ wide, \
        const Real* __restrict__ values
#define ROWS(Real) SparseRows<Real>{starts, narrow, wide, values}

#define PROJECTIONS(Real)                                                                         \
    KERNEL dense_tile_##Real(u64 word, bool gaussian, Real scale,                                 \
                             const u64* __restrict__ features, i64 n, u32 k, Real* out) {         \
        dense_tile(word, gaussian, scale, features, n, k, out);                                   \
    }                                                                                             \
    KERNEL add_sparse_product_##Real(ROWS_PARAMETERS(Real), const Real* __restrict__ tile,        \
                                     i64 first, i64 slots, bool by_entry, i64 n, u32 k,           \
                                     Real* out) {                                                 \
        add_sparse_product(ROWS(Real), tile, first, slots, by_entry, n, k, out);                  \
    }                                                                                             \
    KERNEL sparse_entries_##Real(MATRIX_PARAMETERS(Real), i64 first, i64 n, i32* places,          \
                                 Real* values) {                                                  \
        sparse_entries(MATRIX(Real), first, n, places, values);                                   \
    }                                                                                             \
    KERNEL project_dense_##Real(MATRIX_PARAMETERS(Real), const Real* __restrict__ rows,           \
                                i64 first, i64 features, i64 n, u32 columns, Real* out) {         \
        project_dense(MATRIX(Real), rows, first, features, n, columns, out);                      \
    }                                                                                             \
    KERNEL project_sparse_##Real(MATRIX_PARAMETERS(Real), ROWS_PARAMETERS(Real), i64 n,           \
                                 u32 columns, Real* out) {                                        \
        project_sparse(MATRIX(Real), ROWS(Real), n, columns, out);                                \
    }                                                                                             \
    KERNEL sparse_adjoint_##Real(MATRIX_PARAMETERS(Real), const Real* __restrict__ rows,          \
                                 i64 first, i64 features, i64 n, Real* out) {                     \
        sparse_adjoint(MATRIX(Real), rows, first, features, n, out);                              \
    }

PROJECTIONS(f32)
PROJECTIONS(f64)
