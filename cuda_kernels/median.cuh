// Medians of a few values, one for each thread.
#ifndef GPUSKETCH_MEDIAN_CUH
#define GPUSKETCH_MEDIAN_CUH

#include "common.cuh"

template <class Cell>
DEVICE Cell midpoint(Cell low, Cell high) { return low == high ? low : low / 2 + high / 2; }

// Rounded toward zero, without overflow.
DEVICE i64 midpoint(i64 low, i64 high) {
    const i64 below = (low >> 1) + (high >> 1) + (low & high & 1);
    return below + (below < 0 ? (low ^ high) & 1 : 0);
}

// The midpoint of two ranks among read(0), read(1), ... read(depth - 1), called in that order.
//
// A thread keeps its high + 1 smallest values in order, in a column of shared memory, since an
// array indexed at run time would go to slow local memory. No thread reads another's column.
template <class Cell, class Read>
DEVICE Cell midpoint_of_ranks(u32 depth, u32 low, u32 high, Read read) {
    Cell* column = shared_memory<Cell>() + threadIdx.x;
    for (u32 row = 0; row < depth; ++row) {
        Cell value = read(row);
        for (u32 rank = 0; rank < row && rank <= high; ++rank) {
            const Cell kept = column[rank * blockDim.x];
            column[rank * blockDim.x] = value < kept ? value : kept;
            value = value < kept ? kept : value;
        }
        if (row <= high) column[row * blockDim.x] = value;
    }
    return midpoint(column[low * blockDim.x], column[high * blockDim.x]);
}

#endif
