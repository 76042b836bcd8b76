// Elementary functions that give the same bits as the CPU's. They are part of the saved format.
#ifndef GPUSKETCH_ELEMENTARY_CUH
#define GPUSKETCH_ELEMENTARY_CUH

#include "common.cuh"

constexpr f32 LN2 = f32(0.6931471805599453);
constexpr f32 LARGEST_EXPONENT = 800;

// The intrinsics keep the compiler from fusing these two roundings into one.
DEVICE f32 times_plus(f32 a, f32 b, f32 c) { return __fadd_rn(__fmul_rn(a, b), c); }

// ln(x) is exponent * LN2 + rest. `less_one` is x - 1, which the caller may know more precisely.
struct Logarithm {
    i32 exponent;
    f32 rest;

    DEVICE Logarithm(f32 x, f32 less_one) : exponent((__float_as_int(x) - 0x3F3504F3) >> 23) {
        const f32 mantissa = __int_as_float(__float_as_int(x) - exponent * (1 << 23));
        const f32 above = exponent == 0 ? less_one : __fadd_rn(mantissa, -1.0f);
        const f32 z = __fdiv_rn(above, __fadd_rn(mantissa, 1.0f)), zz = __fmul_rn(z, z);
        const f32 series = times_plus(f32(2.0 / 7), zz, f32(2.0 / 5));
        rest = __fmul_rn(z, times_plus(times_plus(series, zz, f32(2.0 / 3)), zz, 2.0f));
    }
    DEVICE explicit Logarithm(f32 x) : Logarithm(x, __fadd_rn(x, -1.0f)) {}

    DEVICE f32 value() const { return times_plus((f32)exponent, LN2, rest); }
};

// The sine of x right angles, for x from -1 to 1.
DEVICE f32 quarter_sine(f32 x) {
    const f32 xx = __fmul_rn(x, x);
    f32 series = times_plus(f32(-3.59884324e-06), xx, f32(0.000160441185));
    series = times_plus(series, xx, f32(-0.00468175414));
    series = times_plus(series, xx, f32(0.0796926262));
    series = times_plus(series, xx, f32(-0.645964098));
    series = times_plus(series, xx, f32(1.57079633));
    return __fmul_rn(x, series);
}

// x times 2^shift, for an x that is normal or zero. Most GPUs are 32 or 64 times slower at double
// precision, conversions included, than at shifts.
DEVICE f64 widened(f32 x, i32 shift) {
    const u32 bits = (u32)__float_as_int(x), size = bits << 1 >> 1;
    const u64 wide = size == 0 ? 0 : ((u64)size << 29) + ((u64)(1023 - 127 + shift) << 52);
    return __longlong_as_double((i64)(wide | (u64)(bits >> 31) << 63));
}

DEVICE f64 times_power_of_two(f32 factor, f32 exponent) {
    exponent = fminf(fmaxf(exponent, -LARGEST_EXPONENT), LARGEST_EXPONENT);
    const f32 whole = __fadd_rn(__fadd_rn(exponent, 12582912.0f), -12582912.0f);  // rounds it
    const f32 z = __fadd_rn(exponent, -whole);
    f32 series = times_plus(f32(0.000154035304), z, f32(0.00133335581));
    series = times_plus(series, z, f32(0.00961812911));
    series = times_plus(series, z, f32(0.0555041087));
    series = times_plus(series, z, f32(0.240226507));
    series = times_plus(series, z, f32(0.693147181));
    series = times_plus(series, z, f32(1.0));
    return widened(__fmul_rn(factor, series), (i32)whole);
}

#endif
