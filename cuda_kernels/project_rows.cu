// The sparse projection, a row at a time: for CSR, and for dense rows too few to share their hashing.
//
// A block is one warp. It sums a slice of a row's entries for some of the components, in shared
// memory. Lanes that meet at a component add their terms up first, so it needs no atomics, and the
// order of every sum is fixed.
#include "equal_keys.cuh"
#include "projecting.cuh"

template <class Numbers>
struct DenseEntries {
    Numbers values;
    i64 first, width;

    DEVICE i64 start(i64 row) const { return row * width; }
    DEVICE u64 feature(i64 entry, i64 row_start) const { return first + (entry - row_start); }
    DEVICE bool allows(u64) const { return true; }
};

template <class Real>
struct SparseEntries : SparseRows<Real> {
    u64 width;

    DEVICE i64 start(i64 row) const { return this->starts[row]; }
    DEVICE u64 feature(i64 entry, i64) const { return SparseRows<Real>::feature(entry); }
    DEVICE bool allows(u64 feature) const { return feature < width; }
};

// The output has a table of n rows for each of the 2^halvings slices. `columns` components fit in
// shared memory.
template <class Real, class Entries>
DEVICE void project_rows(SparseMatrix<Real> matrix, Entries entries, i64 n, u32 halvings,
                         u32 columns, Output<Real> out) {
    const u32 k = matrix.components(), parts = ((k - 1) / columns + 1) << halvings;
    Real* sums = shared_memory<Real>();
    for (u32 part = blockIdx.y; part < parts; part += gridDim.y) {
        const u32 slice = part & ((1u << halvings) - 1), left = (part >> halvings) * columns;
        const u32 width = k - left < columns ? k - left : columns;
        const u32 from = matrix.block_of(left), to = matrix.block_of(left + width - 1) + 1;
        for (i64 row = blockIdx.x; row < n; row += gridDim.x) {
            const i64 start = entries.start(row), length = entries.start(row + 1) - start;
            const i64 stop = start + (length * (slice + 1) >> halvings);
            for (u32 j = lane(); j < width; j += WARP) sums[j] = 0;
            __syncthreads();
#pragma unroll 1
            for (i64 next = start + (length * slice >> halvings); next < stop; next += WARP) {
                const i64 entry = next + lane();
                const Real x = entry < stop ? entries.values[entry] : 0;
                const u64 feature = entry < stop ? entries.feature(entry, start) : 0;
                if (!entries.allows(feature)) out.spoil();
                matrix.for_each(feature, from, to, [&](u32, u32 component, Real value) {
                    const u32 column = component - left;
                    const Real term = combine_equal_keys(column, column < width ? x * value : 0);
                    if (term != 0) sums[column] += term;
                });
                __syncthreads();  // the next entries may meet these in another lane
            }
            const i64 first_cell = (slice * n + row) * k + left;
            for (u32 j = lane(); j < width; j += WARP) out.put(first_cell + j, sums[j]);
        }
    }
}

// Adds up each run of `run` tables of n cells, in order.
template <class Real>
DEVICE void fold_slices(const Real* slices, u32 count, u32 run, i64 n, Output<Real> out) {
    const u32 first = blockIdx.y * run, last = first + run < count ? first + run : count;
    FOR_EACH(cell, n) {
        Real sum = 0;
#pragma unroll 8
        for (u32 slice = first; slice < last; ++slice) sum += slices[slice * n + cell];
        out.put(blockIdx.y * n + cell, sum);
    }
}

#define PROJECT_ROWS(Real)                                                                        \
    KERNEL project_dense_rows_##Real(MATRIX_PARAMETERS(Real), const Real* __restrict__ rows,      \
                                     i64 first, i64 width, i64 n, u32 halvings, u32 columns,      \
                                     OUTPUT_PARAMETERS(Real)) {                                   \
        const DenseEntries<WideNumbers<Real>> entries{{rows}, first, width};                      \
        project_rows(MATRIX(Real), entries, n, halvings, columns, OUTPUT(Real));                  \
    }                                                                                             \
    KERNEL project_narrow_rows_##Real(MATRIX_PARAMETERS(Real), NARROW_PARAMETERS, i64 first,      \
                                      i64 width, i64 n, u32 halvings, u32 columns,                \
                                      OUTPUT_PARAMETERS(Real)) {                                  \
        const DenseEntries<NarrowNumbers> entries{NARROW, first, width};                          \
        project_rows(MATRIX(Real), entries, n, halvings, columns, OUTPUT(Real));                  \
    }                                                                                             \
    KERNEL project_sparse_rows_##Real(MATRIX_PARAMETERS(Real), ROWS_PARAMETERS(Real), u64 width,  \
                                      i64 n, u32 halvings, u32 columns,                           \
                                      OUTPUT_PARAMETERS(Real)) {                                  \
        const SparseEntries<Real> entries{ROWS(Real), width};                                     \
        project_rows(MATRIX(Real), entries, n, halvings, columns, OUTPUT(Real));                  \
    }                                                                                             \
    KERNEL fold_slices_##Real(const Real* __restrict__ slices, u32 count, u32 run, i64 n,         \
                              OUTPUT_PARAMETERS(Real)) {                                          \
        fold_slices(slices, count, run, n, OUTPUT(Real));                                         \
    }

PROJECT_ROWS(f32)
PROJECT_ROWS(f64)
