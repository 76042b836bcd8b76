// The cells of a graph sketch. They are part of the saved format: see docs/format.md.
#include "random_matrix.cuh"

constexpr i64 EMPTY = 0, CROWDED = -1;
constexpr u32 STRETCH = 16;

// A warp takes an edge. Neighbouring lanes take the three words of a cell, so that their atomics
// travel together. All the words wrap.
KERNEL add_edges(u64* table, u64 vertices, u32 rounds, u32 cells, u64 word,
                 const u64* __restrict__ left, const u64* __restrict__ right,
                 const bool* __restrict__ present, i64 n, const i64* __restrict__ weights,
                 i64 constant) {
    const u64 stride = rounds * cells * 3;
    for (i64 i = thread_index() / WARP; i < n; i += thread_count() / WARP) {
        const auto [end, weight] = load_update(right, present, weights, constant, i, n);
        if (weight == 0 || end == left[i]) continue;
        const u64 low = end < left[i] ? end : left[i], high = end ^ left[i] ^ low;
        const u64 edge = low * vertices + high, state = splitmix(word, edge);
        const u64 print = splitmix(state, 0);
        for (u32 j = lane(); j < 3 * rounds; j += WARP) {
            const u32 round = j / 3, part = j % 3;
            // Three cells take a quarter of the edges each. The rest take 1/8, 1/16 and so on.
            const u64 draw = splitmix(state, round + 1);
            const u32 wanted = draw >> 62 ? (u32)(draw >> 62) - 1 : __clzll((i64)draw) + 1;
            u64* first = table + (round * cells + (wanted < cells ? wanted : cells - 1)) * 3 + part;
            const u64 term = weight * (part == 0 ? 1 : part == 1 ? edge : print);
            atomicAdd(first + low * stride, term);
            atomicAdd(first + high * stride, 0 - term);
        }
    }
}

// `words` is the length of one vertex's round. A thread keeps one of those words, over a stretch of
// vertices, and adds to memory only when their label changes.
KERNEL add_components(const u64* __restrict__ table, i64 vertices, u32 rounds, u32 words, u32 round,
                      const i64* __restrict__ labels, u64* sums) {
    FOR_EACH_CELL(at, (vertices + STRETCH - 1) / STRETCH, words) {
        const i64 first = at.row * STRETCH, word = at.column;
        const i64 stop = first + STRETCH < vertices ? first + STRETCH : vertices;
        u64 sum = 0;
        for (i64 vertex = first; vertex < stop; ++vertex) {
            const i64 label = labels[vertex];
            if (label < 0) continue;
            sum += table[(vertex * rounds + round) * words + word];
            if (sum != 0 && (vertex + 1 == stop || labels[vertex + 1] != label)) {
                atomicAdd(sums + label * words + word, sum);
                sum = 0;
            }
        }
    }
}

KERNEL decode_edges(const u64* __restrict__ sums, i64 n, u64 word, u64 vertices,
                    i64* __restrict__ out) {
    FOR_EACH(i, n) {
        const u64 weight = sums[3 * i], moment = sums[3 * i + 1], print = sums[3 * i + 2];
        out[i] = (weight | moment | print) == 0 ? EMPTY : CROWDED;
        if (weight == 0) continue;
        // Divide by the weight's power of two, and then by its odd part, with Newton's method.
        const u32 twos = 63 - __clzll((i64)(weight & (0 - weight)));
        const u64 odd = weight >> twos;
        u64 inverse = odd;
        for (u32 step = 0; step < 5; ++step) inverse *= 2 - odd * inverse;
        const u64 edge = ((moment >> twos) * inverse) & (~0ull >> twos);
        if (weight * edge == moment && weight * splitmix(splitmix(word, edge), 0) == print &&
            edge / vertices < edge % vertices)
            out[i] = (i64)edge;
    }
}
