// The input and the output of a projection, and their parameters. Dense arrays are in C order.
#ifndef GPUSKETCH_PROJECTING_CUH
#define GPUSKETCH_PROJECTING_CUH

#include "narrow.cuh"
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

// Each cell has one writer. `*spoiled`, unless it is null, becomes 1 if the result cannot be used.
template <class Real>
struct Output {
    Real* cells;
    bool add;
    u32* spoiled;

    DEVICE void spoil() const {
        if (spoiled && !peek(spoiled)) atomicExch(spoiled, 1u);
    }
    DEVICE void put(i64 cell, Real value) const {
        if (add) value += cells[cell];
        cells[cell] = value;
        if (value - value != 0) spoil();  // NaN or infinite
    }
};

#define MATRIX_PARAMETERS(Real) u64 word, u32 nonzeros, u32 size, u32 larger, Real scale
#define MATRIX(Real) SparseMatrix<Real>{word, nonzeros, size, larger, scale}
#define ROWS_PARAMETERS(Real)                                                                     \
    const i64* __restrict__ starts, const i32* __restrict__ narrow, const i64* __restrict__ wide, \
        const Real* __restrict__ values
#define ROWS(Real) SparseRows<Real>{starts, narrow, wide, values}
#define OUTPUT_PARAMETERS(Real) Real *cells, bool add, u32 *spoiled
#define OUTPUT(Real) Output<Real>{cells, add, spoiled}

#endif
