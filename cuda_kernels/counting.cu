// Kernels of the sketches that count. They are part of the saved format: see docs/format.md.
#include "numbers.cuh"

constexpr u32 PROBES = 4;

// Remember a hash if there is room near its slot. A slot holds one more than its hash.
DEVICE bool is_new(u64* seen, u64 mask, u64 hash) {
    for (u32 probe = 0; probe < PROBES; ++probe) {
        u64* slot = seen + ((hash + probe) & mask);
        u64 held = peek(slot);
        if (held == 0) held = atomicCAS(slot, 0ull, hash + 1);
        if (held == 0 || held == hash + 1) return held == 0;
    }
    return true;
}

// Hash, screen and compact. Few keys pass the limit, and `seen` stops those that keep coming.
// `count` goes on past the `room` in `out`.
template <bool IS_HASHED, class Source>
DEVICE void screen_hashes(u64 a, u64 b, u64 c, u64 limit, Source source, const bool* present, i64 n,
                          u64* seen, u64 mask, u32* count, u32 room, u64* out) {
    for (i64 first = thread_index(); first - lane() < n; first += LOADS * thread_count()) {
        u64 key[LOADS];
#pragma unroll
        for (u32 j = 0; j < LOADS; ++j)
            key[j] = first + j * thread_count() < n ? source.bits(first + j * thread_count()) : 0;
#pragma unroll
        for (u32 j = 0; j < LOADS; ++j) {
            const i64 i = first + j * thread_count();
            const bool is_key = source.finish(key[j]);
            const u64 mixed = mix(key[j]);
            const u64 hash =
                IS_HASHED ? key[j] : multiply_add(mixed >> 32, b, multiply_add((u32)mixed, a, c));
            const bool keep = hash < limit && i < n && is_key && is_present(present, i) &&
                              is_new(seen, mask, hash);
            const u32 place = claim_place(count, keep);
            if (keep && place < room) out[place] = hash;
        }
    }
}

#define SCREEN_HASHES(name, KEYS, IS_HASHED)                                                      \
    KERNEL screen_hashes_##name(u64 a, u64 b, u64 c, u64 limit, KEYS##_PARAMETERS,                \
                                const bool* __restrict__ present, i64 n, u64* seen, u64 mask,     \
                                u32* count, u32 room, u64* __restrict__ out) {                    \
        screen_hashes<IS_HASHED>(a, b, c, limit, KEYS##_SOURCE, present, n, seen, mask, count,    \
                                 room, out);                                                      \
    }

SCREEN_HASHES(words, WORD, false)
SCREEN_HASHES(numbers, NUMBER, false)
SCREEN_HASHES(given, WORD, true)

// Each thread prepares one key of a tile, then runs through the whole tile for its own copy.
KERNEL raise_maxima(u64* maxima, i64 copies, u64 word, const u64* __restrict__ keys, i64 n) {
    u64* states = shared_memory<u64>();
    for (i64 first = blockIdx.y * blockDim.x; first < copies; first += gridDim.y * blockDim.x) {
        const i64 copy = first + threadIdx.x;
        u64 largest = 0;
        FOR_EACH_BY_BLOCK(i, n) {
            states[threadIdx.x] = splitmix(word, keys[i < n ? i : 0]);  // a repeat does no harm
            __syncthreads();  // the tile is complete before anyone reads it
#pragma unroll 4
            for (u32 j = 0; j < blockDim.x; ++j) {
                const u64 hash = splitmix(states[j], copy);
                if (hash > largest) largest = hash;
            }
            __syncthreads();  // everyone has read the tile before it is replaced
        }
        if (copy < copies) atomicMax(maxima + copy, largest);
    }
}

KERNEL digest(const u64* __restrict__ keys, const u64* __restrict__ values, i64 n, u64* total) {
    u64 sum = 0;
    FOR_EACH(i, n) sum += splitmix(keys[i], values[i]);
    warp_add(total, sum);
}

// A thread takes one copy of one counter. Null `indices` stand for all, and null `totals` for the
// counts of `others`, which may be `counters` itself.
template <class State>
DEVICE void advance(State* counters, u32 copies, const f64* scale, u32 states, u64 salt,
                    const u64* indices, const f64* totals, const State* others, i64 n, bool commit,
                    u64* overflow) {
    u64 over = 0;
#pragma unroll 1
    FOR_EACH_CELL(at, n, copies) {
        const i64 i = at.row, copy = at.column, j = i * copies + copy;
        const u64 row = indices ? indices[i] : i;
        State& state = counters[row * copies + copy];
        const f64 before = scale[state], amount = totals ? totals[i] : scale[others[j]];
        over |= before + amount > scale[states - 1];
        if (!commit) continue;
        const i64 below = count_at_most(scale, states - 1, before + amount) - 1;
        const f64 uniform = (splitmix(splitmix(salt, row), copy) >> 11) * (1.0 / (1ull << 53));
        // In this order, a count that is tiny beside the counter is not rounded away.
        const f64 excess = before - scale[below] + amount;
        state = (State)(below + (uniform * (scale[below + 1] - scale[below]) < excess));
    }
    warp_max(overflow, over);
}


#define MORRIS(State)                                                                             \
    KERNEL advance_##State(State* counters, u32 copies, const f64* __restrict__ scale, u32 states,\
                           u64 salt, const u64* __restrict__ indices,                             \
                           const f64* __restrict__ totals, const State* others, i64 n,            \
                           bool commit, u64* overflow) {                                          \
        advance(counters, copies, scale, states, salt, indices, totals, others, n, commit,        \
                overflow);                                                                        \
    }                                                                                             \
    KERNEL mean_counts_##State(const State* __restrict__ counters, u32 depth, u32 width,          \
                               const f64* __restrict__ scale, const u64* __restrict__ indices,    \
                               const bool* __restrict__ present, i64 n, f64* __restrict__ out) {  \
        FOR_EACH_CELL(at, n, depth) {                                                             \
            const i64 i = at.row;                                                                 \
            const u64 first = (indices[i] * depth + at.column) * width;                           \
            f64 sum = 0;                                                                          \
            for (u32 copy = 0; copy < width && is_present(present, i); ++copy)                    \
                sum += scale[counters[first + copy]];                                             \
            out[i * depth + at.column] = sum / width;                                             \
        }                                                                                         \
    }

MORRIS(u8)
MORRIS(u16)
