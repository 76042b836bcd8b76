// The entries of the projections. They are part of the saved format: see docs/format.md.
#ifndef GPUSKETCH_RANDOM_MATRIX_CUH
#define GPUSKETCH_RANDOM_MATRIX_CUH

#include "elementary.cuh"
#include "hashing.cuh"

struct Pair {
    f32 first, second;
};

// Two independent normals, by Box and Muller's method, with Taylor series for the functions.
DEVICE Pair normal_pair(u64 word) {
    const Logarithm uniform(__fadd_rn((f32)(i32)(word >> 33), 0.5f));
    const f32 minus_log = times_plus((f32)(31 - uniform.exponent), LN2, -uniform.rest);
    f32 radius = __fsqrt_rn(__fadd_rn(minus_log, minus_log));
    if (word & 1) radius = -radius;

    const f32 steps = __fadd_rn((f32)(i32)((word >> 2) & 0x3FFFFF), 0.5f - (1 << 21));
    const f32 angle = __fmul_rn(steps, f32(3.141592653589793 / (1 << 23)));
    const f32 aa = __fmul_rn(angle, angle);
    f32 cosine = times_plus(times_plus(f32(1.0 / 40320), aa, f32(-1.0 / 720)), aa, f32(1.0 / 24));
    cosine = times_plus(times_plus(cosine, aa, -0.5f), aa, 1.0f);
    f32 sine = times_plus(times_plus(f32(1.0 / 362880), aa, f32(-1.0 / 5040)), aa, f32(1.0 / 120));
    sine = __fmul_rn(angle, times_plus(times_plus(sine, aa, f32(-1.0 / 6)), aa, 1.0f));
    const f32 x = __fmul_rn(radius, cosine), y = __fmul_rn(radius, sine);
    return word & 2 ? Pair{y, x} : Pair{x, y};
}

// The components fall into `nonzeros` blocks of `size`, of which the first `larger` have one more.
// A feature has one nonzero in each.
template <class Real>
struct SparseMatrix {
    u64 word;
    u32 nonzeros, size, larger;
    Real scale;

    DEVICE u32 components() const { return nonzeros * size + larger; }

    DEVICE u32 start_of(u32 block) const { return block * size + (block < larger ? block : larger); }

    DEVICE u32 block_of(u32 component) const {
        const bool in_larger = component < larger * (size + 1);
        return in_larger ? component / (size + 1) : (component - larger) / size;
    }

    // Calls visit(block, component, value) for the feature's nonzeros in blocks `from` up to `to`.
    template <class Visit>
    DEVICE void for_each(u64 feature, u32 from, u32 to, Visit visit) const {
        const u64 state = splitmix(word, feature);
        u64 drawn = 0;
#pragma unroll 1
        for (u32 block = from; block < to; ++block) {
            if (block == from || block % 2 == 0) drawn = splitmix(state, block / 2);
            const u32 half = (u32)(drawn >> (32 * (block % 2)));
            const u32 offset = __umulhi(half & ~1u, size + (block < larger));
            visit(block, start_of(block) + offset, half & 1 ? -scale : scale);
        }
    }
};

#endif
