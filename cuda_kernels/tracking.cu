// Each row's sum of squares after every update, with all updates in parallel.
//
// An update of d that leaves its counter at c adds d * (2c - d) to the sum. Sorting a row's updates
// by bucket turns every c into a prefix sum. A second prefix sum, in order of time, gives the sums.
#include "hashing.cuh"
#include "median.cuh"

// A label is a row, a bucket and a time, from the top bit down.
constexpr u32 TIME_BITS = 21, BUCKET_BITS = 31;

DEVICE u32 row_of(u64 label) { return (u32)(label >> (BUCKET_BITS + TIME_BITS)); }
DEVICE u32 bucket_of(u64 label) { return (u32)(label >> TIME_BITS) & ((1u << BUCKET_BITS) - 1); }
DEVICE u32 time_of(u64 label) { return (u32)label & ((1u << TIME_BITS) - 1); }

// `labels` and `changes` have a row of n for each row of the table.
KERNEL label_updates(u32 depth, ROW_HASH_PARAMETERS, const u64* __restrict__ keys,
                     const bool* __restrict__ present, i64 n, const f64* __restrict__ weights,
                     f64 constant, u64* __restrict__ labels, f64* __restrict__ changes) {
    FOR_EACH(i, n) {
        const f64 weight = !is_present(present, i) ? 0 : weights ? weights[i] : constant;
        Locator<Polynomial> locator(ROW_HASHES, keys[i]);
        for (u32 row = 0; row < depth; ++row) {
            const Location at = locator.next();
            labels[row * n + i] = ((u64)row << BUCKET_BITS | at.bucket) << TIME_BITS | i;
            changes[row * n + i] = at.negative ? negated(weight) : weight;
        }
    }
}

KERNEL order_changes(const u64* __restrict__ labels, i64 size, i64 n,
                     const f64* __restrict__ changes, f64* __restrict__ ordered) {
    FOR_EACH(j, size) ordered[j] = changes[row_of(labels[j]) * n + time_of(labels[j])];
}

// Prefix sums that restart whenever `labels >> shift` changes, within each span. A warp takes a
// span, and reports its last sum and label, so that the same kernel can then scan the spans.
KERNEL scan_spans(f64* values, const u64* __restrict__ labels, u32 shift, i64 size, u32 span_bits,
                  f64* __restrict__ last_values, u64* __restrict__ last_labels) {
    const u32 span = 1u << span_bits;
    for (i64 s = thread_index() / WARP; s * span < size; s += thread_count() / WARP) {
        const i64 stop = (s + 1) * span < size ? (s + 1) * span : size;
        f64 carry = 0;
        u64 carried_run = 0;
        for (i64 j = s * span + lane(); j - lane() < stop; j += WARP) {
            const u64 label = labels[j < stop ? j : stop - 1], run = label >> shift;
            f64 sum = j < stop ? values[j] : 0;
            const u32 earlier = lane() + 1 - __ffs((i32)__match_any_sync(ALL_LANES, run));
            for (u32 step = 1; step < WARP; step *= 2) {
                const f64 more = __shfl_sync(ALL_LANES, sum, (lane() - step) % WARP);
                if (step <= earlier) sum += more;
            }
            if (run == carried_run) sum += carry;
            if (j < stop) values[j] = sum;
            if (j == stop - 1) last_values[s] = sum, last_labels[s] = label;
            carry = __shfl_sync(ALL_LANES, sum, WARP - 1);
            carried_run = __shfl_sync(ALL_LANES, run, WARP - 1);
        }
    }
}

// Values that continue the previous span's run take its sum.
KERNEL carry_spans(f64* __restrict__ values, const u64* __restrict__ labels, u32 shift, i64 size,
                   u32 span_bits, const f64* __restrict__ last_values,
                   const u64* __restrict__ last_labels) {
    FOR_EACH(j, size) {
        const i64 previous = (j >> span_bits) - 1;
        if (previous >= 0 && last_labels[previous] >> shift == labels[j] >> shift)
            values[j] += last_values[previous];
    }
}

// Turns each change to a counter into the change to its row's sum of squares.
#define SQUARE_CHANGES(Cell)                                                                      \
    KERNEL square_changes_##Cell(const Cell* __restrict__ table, u32 width,                       \
                                 const u64* __restrict__ labels, i64 size, i64 n,                 \
                                 const f64* __restrict__ sums, const f64* __restrict__ squares,   \
                                 f64* changes) {                                                  \
        FOR_EACH(j, size) {                                                                       \
            const u32 row = row_of(labels[j]), time = time_of(labels[j]);                         \
            const f64 after = (f64)table[(u64)row * width + bucket_of(labels[j])] + sums[j];      \
            f64& change = changes[row * n + time];                                                \
            change = change * (2 * after - change) + (time == 0 ? squares[row] : 0);              \
        }                                                                                         \
    }

SQUARE_CHANGES(i64)
SQUARE_CHANGES(f64)

KERNEL column_medians(const f64* __restrict__ history, u32 depth, i64 n, f64* __restrict__ squares,
                      f64* __restrict__ out) {
    FOR_EACH(i, n) {
        out[i] = midpoint_of_ranks<f64>(depth, (depth - 1) / 2, depth / 2, [&](u32 row) {
            if (i == n - 1) squares[row] = history[row * n + i];
            return fabs(history[row * n + i]);
        });
    }
}
