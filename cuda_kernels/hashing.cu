// k-wise independent hashing.
#include "hashing.cuh"

KERNEL polynomial_hash(const u64* __restrict__ coefficients, u32 k, u64 fold,
                       const u64* __restrict__ keys, const bool* __restrict__ present, i64 n,
                       u64* __restrict__ out) {
    FOR_EACH(i, n) {
        const u64 x = to_field(keys[i], fold);
        u64 value = coefficients[k - 1];
        for (u32 power = k - 1; power > 0; --power)
            value = multiply_add(value, x, coefficients[power - 1]);
        out[i] = is_present(present, i) ? value : PRIME;
    }
}
