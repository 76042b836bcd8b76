// The median and the norm of each row of a table. A block takes one row at a time.
#include "median.cuh"

constexpr u32 DIGIT_BITS = 4, DIGITS = 1 << DIGIT_BITS;

// The magnitude of a given rank, found a digit at a time from the top. Every thread gets it.
DEVICE f64 select(const f64* row, u32 width, u32 rank) {
    u32* counts = shared_memory<u32>();
    u64 found = 0;
#pragma unroll 1
    for (i32 shift = 64 - DIGIT_BITS; shift >= 0; shift -= DIGIT_BITS) {
        if (threadIdx.x < DIGITS) counts[threadIdx.x] = 0;
        __syncthreads();  // the counts are clear before anyone adds to them
        for (u32 j = threadIdx.x; j < width; j += blockDim.x) {
            const u64 top = magnitude(row[j]) >> shift;
            if (top >> DIGIT_BITS == found) atomicAdd(counts + top % DIGITS, 1u);
        }
        __syncthreads();  // the counts are complete before anyone reads them
        u32 digit = 0;
        while (counts[digit] <= rank) rank -= counts[digit++];
        found = found << DIGIT_BITS | digit;
        __syncthreads();  // everyone has read the counts before they are cleared
    }
    return __longlong_as_double((i64)found);
}

KERNEL row_medians(const f64* __restrict__ table, i64 rows, u32 width, f64* __restrict__ out) {
    for (i64 r = blockIdx.x; r < rows; r += gridDim.x) {
        const f64 high = select(table + r * width, width, width / 2);
        const f64 low = width % 2 ? high : select(table + r * width, width, width / 2 - 1);
        if (threadIdx.x == 0) out[r] = midpoint(low, high);
    }
}

// Dividing by the largest magnitude keeps the powers in range. A p of 0 asks for just that one.
KERNEL row_norms(const f64* __restrict__ table, i64 rows, u32 width, f64 p, f64* __restrict__ out) {
    u64* top = shared_memory<u64>();
    f64* total = shared_memory<f64>() + 1;
    for (i64 r = blockIdx.x; r < rows; r += gridDim.x) {
        const f64* row = table + r * width;
        if (threadIdx.x == 0) *top = 0, *total = 0;
        __syncthreads();  // both are clear before anyone adds to them
        u64 bits = 0;
        for (u32 j = threadIdx.x; j < width; j += blockDim.x)
            if (magnitude(row[j]) > bits) bits = magnitude(row[j]);
        warp_max(top, bits);
        __syncthreads();  // the largest is known before anyone divides by it
        const f64 largest = __longlong_as_double((i64)*top);
        const bool summed = p > 0 && largest > 0;
        f64 sum = 0;
#pragma unroll 1
        for (u32 j = threadIdx.x; summed && j < width; j += blockDim.x)
            sum += exp(p * log(fabs(row[j]) / largest));
        warp_add(total, sum);
        __syncthreads();  // the total is complete before it is read
        if (threadIdx.x == 0) out[r] = summed ? largest * exp(log(*total) / p) : largest;
    }
}
