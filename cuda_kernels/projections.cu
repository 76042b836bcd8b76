// Generating the projections' matrices, multiplying by tiles of them, and the sparse adjoint.
#include "projecting.cuh"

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

// It only moves a bfloat16's bits, so that a subnormal one stays what it is.
KERNEL widen_narrow(NARROW_PARAMETERS, i64 n, f32* __restrict__ out) {
    FOR_EACH(i, n) out[i] = NARROW[i];
}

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
    KERNEL sparse_adjoint_##Real(MATRIX_PARAMETERS(Real), const Real* __restrict__ rows,          \
                                 i64 first, i64 features, i64 n, Real* out) {                     \
        sparse_adjoint(MATRIX(Real), rows, first, features, n, out);                              \
    }

PROJECTIONS(f32)
PROJECTIONS(f64)
