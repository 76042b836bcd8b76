// Hashes as results of their own: k-wise values, Nisan's blocks, and buckets.
#include "hashing.cuh"

KERNEL polynomial_hash(const u64* __restrict__ coefficients, u32 k, u64 fold,
                       const u64* __restrict__ keys, const bool* __restrict__ present, i64 n,
                       u64* __restrict__ out) {
    FOR_EACH(i, n) {
        const u64 value = polynomial(coefficients, k, 1, to_field(keys[i], fold));
        out[i] = is_present(present, i) ? value : PRIME;
    }
}

KERNEL nisan_blocks(const u64* __restrict__ levels, u64 start, const u64* __restrict__ indices,
                    const bool* __restrict__ present, i64 n, u64* __restrict__ out) {
    FOR_EACH(i, n) out[i] = is_present(present, i) ? nisan_walk(levels, indices[i], start) : PRIME;
}

KERNEL buckets(u32 depth, ROW_HASH_PARAMETERS, const u64* __restrict__ keys, i64 n,
               u64* __restrict__ out) {
    FOR_EACH(i, n) {
        Locator<Pairwise> locator(ROW_HASHES, keys[i]);
        for (u32 row = 0; row < depth; ++row) out[row * n + i] = locator.next().bucket;
    }
}
