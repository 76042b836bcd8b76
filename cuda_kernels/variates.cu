// Sketches whose keys are multiplied by heavy-tailed variates. No variate ever reaches memory.
#include "variates.cuh"

constexpr u32 COUNTER = 0, KWISE = 1;  // 2 is Nisan's generator
constexpr u32 MAX_STABLE_UNIT = 1 << 16, PRECISION_UNIT = 64;

// A key's weight and cell, and the part of generating its words that all copies share.
struct Item {
    u64 a, b, cell;
    f64 weight;
};

struct Generator {
    u32 kind, terms;
    u64 word;
    const u64 *copy_words, *levels;

    DEVICE void prepare(u64 key, Item& item) const {
        if (kind == COUNTER) {
            item.a = splitmix(word, key);
        } else if (kind == KWISE) {
            item.a = to_field(key, word);
        } else {  // the bits of a key compose its hashes into one, a * x + b
            item.b = nisan_walk(levels, key, 0);
            item.a = multiply_add(item.b, PRIME - 1, nisan_walk(levels, key, 1));
        }
    }

    DEVICE u64 draw(const Item& item, u32 copy, u32 copies) const {
        if (kind == COUNTER) return splitmix(item.a, copy);
        if (kind == KWISE) return polynomial(copy_words + copy, terms, copies, item.a) << 3;
        return multiply_add(item.a, copy_words[copy], item.b) << 3;
    }
};

// Each thread prepares one key of a tile, then runs through the whole tile for its own copy. A
// copy that is a single counter is summed in a register.
template <class Law>
DEVICE void add_variates(f64* table, u32 copies, u32 slots, Law law, Generator generator,
                         const u64* keys, const f64* weights, const u64* cells, i64 n) {
    Item* tile = shared_memory<Item>();
    const bool single = slots == 1 && !cells;
    for (u32 first = blockIdx.y * blockDim.x; first < copies; first += gridDim.y * blockDim.x) {
        const u32 copy = first + threadIdx.x;
        f64 sum = 0;
        FOR_EACH_BY_BLOCK(i, n) {
            Item& mine = tile[threadIdx.x];
            mine.weight = i < n ? weights[i] : 0;
            if (mine.weight != 0) {
                mine.cell = cells ? cells[i] : 0;
                generator.prepare(keys[i], mine);
            }
            __syncthreads();  // the tile is complete before anyone reads it
#pragma unroll 1
            for (u32 j = 0; j < blockDim.x && copy < copies; ++j) {
                const Item& item = tile[j];
                if (magnitude(item.weight) == 0) continue;  // by its bits, which is quicker
                const u64 word = generator.draw(item, copy, copies);
                const f64 term = item.weight * law(word);
                const u32 slot = __umulhi((u32)(second(word) >> 32), slots);
                if (single) sum += term;
                else atomic_add(table + (item.cell * copies + copy) * slots + slot, term);
            }
            __syncthreads();  // everyone has read the tile before it is replaced
        }
        if (sum != 0) atomic_add(table + copy, sum);
    }
}

#define ADD_VARIATES(name, Law)                                                                   \
    KERNEL add_##name(f64* table, u32 copies, u32 slots, f64 p, u32 kind, u32 terms, u64 word,    \
                      const u64* __restrict__ copy_words, const u64* __restrict__ levels,         \
                      const u64* __restrict__ keys, const f64* __restrict__ weights,              \
                      const u64* __restrict__ cells, i64 n) {                                     \
        const Generator generator{kind, terms, word, copy_words, levels};                         \
        add_variates(table, copies, slots, Law(p), generator, keys, weights, cells, n);           \
    }

ADD_VARIATES(stable, Stable)
ADD_VARIATES(max_stable, MaxStable<MAX_STABLE_UNIT>)

KERNEL add_identity(f64* table, u32 slots, const u64* __restrict__ keys,
                    const f64* __restrict__ weights, const u64* __restrict__ cells, i64 n) {
    FOR_EACH(i, n) {
        if (weights[i] != 0)
            atomic_add(table + (cells ? cells[i] : 0) * slots + keys[i], weights[i]);
    }
}

KERNEL scale_weights(const u64* __restrict__ hashes, f64 p, const f64* __restrict__ weights,
                     f64 constant, i64 n, f64* __restrict__ out) {
    const MaxStable<PRECISION_UNIT> law(p);
    FOR_EACH(i, n) {
        out[i] = hashes[i] == PRIME ? 0 : (weights ? weights[i] : constant) * law(hashes[i] << 3);
    }
}

// One over the smallest of k uniforms, by inverting its distribution.
KERNEL precisions(const u64* __restrict__ hashes, f64 k, i64 n, f64* __restrict__ out) {
    FOR_EACH(i, n) {
        const f64 u = fabs((f64)(i64)(hashes[i] << 3 | 1) / (1ull << 63));
        out[i] = hashes[i] == PRIME ? __longlong_as_double(-1) : -1 / expm1(log1p(-u) / k);
    }
}

KERNEL precision_terms(const f64* __restrict__ estimates, const f64* __restrict__ precisions, f64 k,
                       f64 t, i64 n, f64* __restrict__ out) {
    FOR_EACH(i, n) {
        const f64 excess = estimates[i] * precisions[i] - t;
        const f64 others = excess / fmax(precisions[i] - 1, 1.0 / (1ull << 52));
        out[i] = excess >= 0 ? t / k + (1 - 1 / k) * others : 0;
    }
}
