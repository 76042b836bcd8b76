// Arithmetic on whole tables. Totals start at zero.
#include "common.cuh"

// `target` and `source` may be the same array.
#define ADD(Target, Source, Sum)                                                                  \
    KERNEL add_##Target##_##Source(Target* target, const Source* source, i32 sign, i64 n) {       \
        FOR_EACH(i, n) {                                                                          \
            const Sum amount = (Sum)source[i];                                                    \
            target[i] = (Target)plus((Sum)target[i], sign > 0 ? amount : negated(amount));        \
        }                                                                                         \
    }

ADD(i64, i64, i64)
ADD(f32, f32, f32)
ADD(f32, f64, f64)
ADD(f64, i64, f64)
ADD(f64, f32, f64)
ADD(f64, f64, f64)

KERNEL maximum(u8* target, const u8* source, i64 n) {
    FOR_EACH(i, n) if (source[i] > target[i]) target[i] = source[i];
}

// An exact sum of 64-bit products, as four signed 32-bit digits that are never carried. A row has
// at most 2^31 terms, so no digit's total overflows.
struct ExactSum {
    typedef i64 Total;
    i64 digits[4] = {};

    DEVICE void add_product(i64 a, i64 b) {
        const u64 low = magnitude(a) * magnitude(b), high = __umul64hi(magnitude(a), magnitude(b));
        const i64 sign = (a < 0) != (b < 0) ? -1 : 1;
        digits[0] += sign * (i64)(u32)low;
        digits[1] += sign * (i64)(low >> 32);
        digits[2] += sign * (i64)(u32)high;
        digits[3] += sign * (i64)(high >> 32);
    }

    DEVICE void flush(Total* totals, u32 row) {
#pragma unroll
        for (u32 j = 0; j < 4; ++j) warp_add(totals + 4 * row + j, digits[j]);
    }
};

struct RoundedSum {
    typedef f64 Total;
    f64 sum = 0;

    DEVICE void add_product(f64 a, f64 b) { sum += a * b; }
    DEVICE void flush(Total* totals, u32 row) { warp_add(totals + row, sum); }
};

// Row blockIdx.y of `left` times the same row of `right`. A null `right` stands for ones, or for
// the signs of `left` if `absolute` is set.
template <class Sum, class Cell>
DEVICE void row_dots(const Cell* left, const Cell* right, bool absolute, u32 width,
                     typename Sum::Total* totals) {
    const u64 start = (u64)blockIdx.y * width;
    Sum sum;
    FOR_EACH(i, width) {
        const Cell a = left[start + i];
        sum.add_product(a, right ? right[start + i] : Cell(absolute && a < 0 ? -1 : 1));
    }
    sum.flush(totals, blockIdx.y);
}

#define REDUCTIONS(Cell, Sum)                                                                     \
    KERNEL row_dots_##Cell(const Cell* left, const Cell* right, bool absolute, u32 width,         \
                           Sum::Total* totals) {                                                  \
        row_dots<Sum>(left, right, absolute, width, totals);                                      \
    }                                                                                             \
    KERNEL peak_##Cell(const Cell* __restrict__ cells, i64 n, u64* total) {                       \
        u64 largest = 0;                                                                          \
        FOR_EACH(i, n) if (magnitude(cells[i]) > largest) largest = magnitude(cells[i]);          \
        warp_max(total, largest);                                                                 \
    }

REDUCTIONS(i64, ExactSum)
REDUCTIONS(f32, RoundedSum)
REDUCTIONS(f64, RoundedSum)
