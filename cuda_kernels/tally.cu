// Counts keys of one weight, in a block's own copy of some rows of a table.
//
// A counter has 16 bits, and two rows share a row of words, so that 5 x 16,384 fit in 192 KiB. A
// counter starts in a safe range of values. Whoever finds it outside moves the whole word to
// the table, long before it could carry into its neighbour: see `tally`.
#include "equal_keys.cuh"
#include "numbers.cuh"

// A counter is in the safe range while its top two bits are those that it started with.
constexpr u32 TOPS = 0xC000C000;

// The whole product. From a cast, the compiler widens a factor outside the loop, and then multiplies
// all 64 bits of it inside.
DEVICE u64 wide(u32 x, u32 y) {
    u64 product = (u64)x * y;
#ifdef __CUDA_ARCH__
    asm("mul.wide.u32 %0, %1, %2;" : "=l"(product) : "r"(x), "r"(y));
#endif
    return product;
}

// A hash here is split in two, so that a row's part serves several keys, and a key's all the rows.
// Their values are those of hashing.cuh.
struct PairwiseRow {
    static constexpr u32 KEYS = 8;  // that a thread takes at a time
    static constexpr u32 START = 0;  // of a counter, which only rises
    struct Key {
        u32 low, high;
    };
    const u64 a, b, constant;

    DEVICE static Key prepare(u64 key, u64) {
        const u64 mixed = mix(key);
        return {(u32)mixed, (u32)(mixed >> 32)};
    }
    DEVICE PairwiseRow(const u64* __restrict__ words, u32)
        : a(words[0]), b(words[1]), constant(a * b + words[2]) {}

    // The top half of (a + high) * (b + low) + c, which is constant + a * low + (b + low) * high.
    DEVICE u64 evaluate(Key key) const {
        const u64 y = b + key.low;
        const u64 lower = constant + wide((u32)a, key.low) + wide((u32)y, key.high);
        return (u32)(lower >> 32) + (u32)(a >> 32) * key.low + (u32)(y >> 32) * key.high;
    }
};

// A field element as limbs of 31 and 30 bits, whose products can be added up before any reduction.
struct Limbs {
    u32 low, high;

    DEVICE Limbs(u64 x = 0) : low((u32)x & 0x7FFFFFFF), high((u32)(x >> 31)) {}
};

struct CubicRow {
    static constexpr u32 KEYS = 4, START = 0x6000;
    struct Key {
        Limbs x, square, cube;
    };
    const u64 constant;
    const Limbs a, b, c;

    DEVICE static Key prepare(u64 key, u64 fold) {
        const u64 x = to_field(key, fold), square = multiply_add(x, x, 0);
        return {x, square, multiply_add(square, x, 0)};
    }
    DEVICE CubicRow(const u64* __restrict__ words, u32)
        : constant(words[0]), a(words[1]), b(words[2]), c(words[3]) {}

    DEVICE u64 evaluate(const Key& key) const {
        const auto [x, y, z] = key;
        // These are below 7 * 2^61 and 6 * 2^61. In the field 2^61 is 1, and 2^62 is 2.
        const u64 low = constant + wide(a.low, x.low) + wide(b.low, y.low) + wide(c.low, z.low);
        const u64 middle = wide(a.low, x.high) + wide(a.high, x.low) + wide(b.low, y.high) +
                           wide(b.high, y.low) + wide(c.low, z.high) + wide(c.high, z.low);
        const u64 sum = (low & PRIME) + (low >> 61) + (middle >> 30) +
                        wide((u32)middle & 0x3FFFFFFF, 1u << 31) + wide(2 * a.high, x.high) +
                        wide(2 * b.high, y.high) + wide(2 * c.high, z.high);
        const u64 quotient = (sum + (sum >> 61) + 1) >> 61;  // by the prime
        return ((sum + quotient) & PRIME) >> 28;
    }
};

// 8-wise hashes have no short cut.
struct PolynomialRow {
    static constexpr u32 KEYS = 2, START = 0x6000;
    struct Key {
        u64 x;
    };
    const u64* words;
    const u32 terms;

    DEVICE static Key prepare(u64 key, u64 fold) { return {to_field(key, fold)}; }
    DEVICE PolynomialRow(const u64* words, u32 terms) : words(words), terms(terms) {}
    DEVICE u64 evaluate(Key key) const { return polynomial(words, terms, 1, key.x) >> 28; }
};

// A block's copy of `rows` rows, and where they are in the table.
template <class Row, class Cell, class Sum>
struct Tally {
    static constexpr u32 BOTH_STARTS = Row::START << 16 | Row::START, SAFE_TOPS = BOTH_STARTS & TOPS;
    u32* words;
    Cell* cells;
    const RowHashes hashes;
    const u32 rows;
    const Sum scale;

    // Add each key `count(j)` times. Returns whether some counter was outside the safe range.
    template <u32 KEYS, class Count>
    DEVICE bool add(const typename Row::Key (&keys)[KEYS], Count count) const {
        u32 seen = 0, one = 1;
        const u64* own = hashes.words;
#pragma unroll 1
        for (u32 row = 0; row < rows; ++row, own += hashes.terms, one ^= 1 << 16 | 1) {
            const Row hash(own, hashes.terms);
            u32* pair = words + row / 2 * hashes.width;
#pragma unroll
            for (u32 j = 0; j < KEYS; ++j) {
                const u64 value = hash.evaluate(keys[j]);
                const u32 term = count(j) * (value >> 32 ? 0 - one : one);
                seen |= atomicAdd(pair + __umulhi((u32)value, hashes.width), term) ^ SAFE_TOPS;
            }
        }
        return seen & TOPS;
    }

    DEVICE void move_to_table(u32 pair, u32 bucket, u32 word) const {
#pragma unroll
        for (u32 half = 0; half < 2; ++half) {
            const Sum total = (i32)(word >> 16 * half & 0xFFFF) - (i32)Row::START;
            Cell* cell = cells + (u64)(2 * pair + half) * hashes.width + bucket;
            if (total != 0) atomic_add(cell, (Cell)times(total, scale));
        }
    }

    DEVICE void make_safe(const typename Row::Key& key) const {
#pragma unroll 1
        for (u32 row = 0; row < rows; ++row) {
            const Row hash(hashes.words + hashes.terms * row, hashes.terms);
            const u32 bucket = __umulhi((u32)hash.evaluate(key), hashes.width);
            u32* word = words + row / 2 * hashes.width + bucket;
            if ((peek(word) ^ SAFE_TOPS) & TOPS)
                move_to_table(row / 2, bucket, atomicExch(word, BOTH_STARTS));
        }
    }
};

// Once a counter has left the safe range, each thread adds at most KEYS keys before it makes the
// counter safe. That is 8,192 for a block, and there is room for 16,384 on either side.
template <class Row, class Cell, class Sum, class Source>
DEVICE void tally(Cell* table, u32 depth, RowHashes hashes, Source source, const bool* present,
                  i64 n, u32 group, Sum scale) {
    constexpr u32 KEYS = Row::KEYS;
    const u32 top = blockIdx.y * group, rows = depth - top < group ? depth - top : group;
    const u32 pairs = (rows + 1) / 2;
    const Tally<Row, Cell, Sum> own{shared_memory<u32>(), table + (u64)top * hashes.width,
                                    hashes.from_row(top), rows, scale};
    for (u32 j = threadIdx.x; j < pairs * hashes.width; j += blockDim.x)
        own.words[j] = own.BOTH_STARTS;
    __syncthreads();  // the copy is ready before anyone adds to it

    // A warp takes KEYS runs of 32 keys. A launch has at most 2^30 keys.
    const u32 step = (u32)thread_count() * KEYS, count = (u32)n;
    for (u32 run = ((u32)thread_index() - lane()) * KEYS; run < count; run += step) {
        const i64 first = run + lane();
        bool is_plain = run + KEYS * WARP <= count && !present, is_unsafe = false;
        if (is_plain) {
            u64 key[KEYS];
#pragma unroll
            for (u32 j = 0; j < KEYS; ++j) key[j] = source.bits(first + j * WARP);
            // Conflicts cost little in shared memory, so keys are combined only on a sign of skew.
            is_plain = !neighbours_repeat(key[0]);
            typename Row::Key prepared[KEYS];
            bool are_keys = true;
#pragma unroll
            for (u32 j = 0; j < KEYS; ++j) {
                are_keys &= source.finish(key[j]);
                prepared[j] = Row::prepare(key[j], hashes.fold);
            }
            is_plain &= !__any_sync(ALL_LANES, !are_keys);
            if (is_plain) is_unsafe = own.add(prepared, [](u32) { return 1u; });
        }
        if (is_plain && !__any_sync(ALL_LANES, is_unsafe)) continue;
        // One key at a time: to add those that are not plain, or else only to make counters safe.
#pragma unroll 1
        for (i64 i = first; i < first + KEYS * WARP; i += WARP) {
            u64 key = i < n ? source.bits(i) : 0;
            const bool is_key = source.finish(key) && i < n && is_present(present, i);
            const u32 copies = combine_equal_keys(key, (i32)is_key);
            if (copies == 0) continue;
            const typename Row::Key prepared[1] = {Row::prepare(key, hashes.fold)};
            if (is_plain || own.add(prepared, [=](u32) { return copies; }))
                own.make_safe(prepared[0]);
        }
    }
    __syncthreads();  // every key is in before anyone reads the copy

#pragma unroll 1
    for (u32 pair = 0; pair < pairs; ++pair)
#pragma unroll 1
        for (u32 bucket = threadIdx.x; bucket < hashes.width; bucket += blockDim.x)
            own.move_to_table(pair, bucket, own.words[pair * hashes.width + bucket]);
}

#define TALLY(name, Row, Cell, Sum, KEYS)                                                         \
    KERNEL tally_##name##_##Cell(Cell* table, u32 depth, ROW_HASH_PARAMETERS, KEYS##_PARAMETERS,  \
                                 const bool* __restrict__ present, i64 n, u32 group, Sum scale) { \
        tally<Row>(table, depth, ROW_HASHES, KEYS##_SOURCE, present, n, group, scale);            \
    }
#define FOR_EACH_COUNTER(name, Row, KEYS)                                                         \
    TALLY(name, Row, i64, i64, KEYS) TALLY(name, Row, f32, f64, KEYS) TALLY(name, Row, f64, f64, KEYS)

FOR_EACH_COUNTER(pairwise_words, PairwiseRow, WORD)
FOR_EACH_COUNTER(pairwise_numbers, PairwiseRow, NUMBER)
FOR_EACH_COUNTER(cubic_words, CubicRow, WORD)
FOR_EACH_COUNTER(cubic_numbers, CubicRow, NUMBER)
FOR_EACH_COUNTER(polynomial_words, PolynomialRow, WORD)
FOR_EACH_COUNTER(polynomial_numbers, PolynomialRow, NUMBER)
