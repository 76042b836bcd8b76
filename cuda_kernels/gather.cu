// Read keys' counters and reduce them to estimates; pick out the large estimates.
#include "hashing.cuh"
#include "median.cuh"

// The midpoint of each key's counters of ranks `low` and `high`: 0 and 0 give the minimum.
template <class Hash, class Cell>
DEVICE void gather(const Cell* table, u32 depth, RowHashes hashes, const u64* keys,
                   const bool* present, i64 n, u32 low, u32 high, Cell* out) {
    FOR_EACH(i, n) {
        Locator<Hash> locator(hashes, keys[i]);
        const Cell estimate = midpoint_of_ranks<Cell>(depth, low, high, [&](u32 row) {
            const Location at = locator.next();
            const Cell value = table[(u64)row * hashes.width + at.bucket];
            return at.negative ? negated(value) : value;
        });
        out[i] = is_present(present, i) ? estimate : Cell(0);
    }
}

// Compact the entries with |value| > threshold, in no fixed order.
template <class Cell>
DEVICE void screen(const Cell* values, const u64* keys, i64 n, Cell threshold, u32* count,
                   u32* kept_positions, Cell* kept_values, u64* kept_keys) {
    FOR_EACH_BY_WARP(i, n) {
        const Cell value = i < n ? values[i] : Cell(0);
        const bool keep = i < n && (value > threshold || value < -threshold);
        const u32 slot = claim_place(count, keep);
        if (keep) {
            kept_positions[slot] = (u32)i;
            kept_values[slot] = value;
            kept_keys[slot] = keys[i];
        }
    }
}

#define GATHER(name, Hash, Cell)                                                                  \
    KERNEL gather_##name##_##Cell(const Cell* __restrict__ table, u32 depth, ROW_HASH_PARAMETERS, \
                                  const u64* __restrict__ keys, const bool* __restrict__ present, \
                                  i64 n, u32 low, u32 high, Cell* __restrict__ out) {             \
        gather<Hash>(table, depth, ROW_HASHES, keys, present, n, low, high, out);                 \
    }

#define QUERIES(Cell)                                                                             \
    GATHER(pairwise, Pairwise, Cell)                                                              \
    GATHER(polynomial, Polynomial, Cell)                                                          \
    KERNEL read_at_##Cell(const Cell* __restrict__ counters, const u64* __restrict__ keys,        \
                          const bool* __restrict__ present, i64 n, Cell* __restrict__ out) {      \
        FOR_EACH(i, n) out[i] = is_present(present, i) ? counters[keys[i]] : Cell(0);             \
    }                                                                                             \
    KERNEL screen_##Cell(const Cell* __restrict__ values, const u64* __restrict__ keys, i64 n,    \
                         Cell threshold, u32* count, u32* __restrict__ kept_positions,            \
                         Cell* __restrict__ kept_values, u64* __restrict__ kept_keys) {           \
        screen(values, keys, n, threshold, count, kept_positions, kept_values, kept_keys);        \
    }

QUERIES(i64)
QUERIES(f32)
QUERIES(f64)
