// Stable and exponential variates. They are part of the saved format: see docs/format.md.
#ifndef GPUSKETCH_VARIATES_CUH
#define GPUSKETCH_VARIATES_CUH

#include "random_matrix.cuh"

constexpr f64 LOG2_E = 1.4426950408889634;

// From -1 to 1, never zero, and dense near zero, where the heavy tails come from.
DEVICE f32 uniform(u64 word) { return __fmul_rn((f32)(i64)(word | 1), 1.0f / (1ull << 63)); }

// With the first word, a point of a golden-ratio lattice that fills the square evenly.
DEVICE u64 second(u64 word) { return (word | 1) * GAMMA; }

DEVICE f32 exponential(u64 word) {
    const f32 u = fabsf(uniform(word));
    return -Logarithm(fmaxf(__fadd_rn(1.0f, -u), 1.0f / (1 << 25)), -u).value();
}

// Chambers, Mallows and Stuck's formula, with the angle measured from the pole.
struct Stable {
    bool cauchy;
    f32 p, two_less_p, slope, offset, power;

    DEVICE Stable(f64 p)
        : cauchy(p == 1), p((f32)p), two_less_p((f32)(2 - p)), slope((f32)fabs(1 - p)),
          offset((f32)(1 - fabs(1 - p))), power((f32)((1 - p) / p * LOG2_E)) {}

    DEVICE f64 operator()(u64 word) const {
        const f32 s = uniform(word), u = fabsf(s), t = __fadd_rn(1.0f, -u), pole = quarter_sine(s);
        if (cauchy) return widened(__fdiv_rn(quarter_sine(t), pole), 0);
        const f32 sine = quarter_sine(fminf(__fmul_rn(p, t), times_plus(p, u, two_less_p)));
        const f32 cosine = quarter_sine(times_plus(slope, u, offset));
        const f32 ratio = __fdiv_rn(cosine, __fmul_rn(exponential(second(word)), fabsf(pole)));
        const f32 exponent = __fmul_rn(Logarithm(ratio).value(), power);
        return times_power_of_two(__fdiv_rn(sine, pole), exponent);
    }
};

// A signed integer near UNIT / E^(1 / p), and at least 1 in magnitude.
template <u32 UNIT>
struct MaxStable {
    f32 power;

    DEVICE MaxStable(f64 p) : power((f32)(-LOG2_E / p)) {}

    DEVICE f64 operator()(u64 word) const {
        const f32 exponent = __fmul_rn(Logarithm(exponential(word)).value(), power);
        const f64 whole = trunc(times_power_of_two(UNIT, exponent) + 0.5);
        const f64 scale = whole < 1 ? 1 : whole;
        return (i64)word < 0 ? -scale : scale;
    }
};

#endif
