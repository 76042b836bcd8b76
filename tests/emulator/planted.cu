// Faults that the emulator has to catch. With `planted` false, each kernel is correct.
#include "../../cuda_kernels/common.cuh"

KERNEL missing_barrier(i32* out, bool planted) {
    i32* shared = shared_memory<i32>();
    shared[threadIdx.x] = threadIdx.x;
    if (!planted) __syncthreads();
    out[thread_index()] = shared[blockDim.x - 1 - threadIdx.x];
}

// Only one thread of each block adds, so the race is between blocks.
KERNEL plain_add(i32* out, bool planted) {
    if (threadIdx.x != 0) return;
    if (planted)
        out[0] += 1;
    else
        atomicAdd(out, 1);
}

KERNEL past_the_array(i32* out, bool planted) { out[thread_index() + planted] = 1; }

KERNEL past_shared_memory(i32*, bool planted) { shared_memory<i32>()[threadIdx.x + planted] = 1; }

KERNEL divergent_warp(i32* out, bool planted) {
    if (!planted || lane() != 5) out[thread_index()] = __any_sync(ALL_LANES, 1);
}

KERNEL read_shared_memory(i32* out, bool) { out[thread_index()] = shared_memory<i32>()[0]; }

KERNEL swap_once(u32* out, bool planted) {
    for (u32 seen = peek(out), found; (found = atomicCAS(out, seen, seen + 1)) != seen && !planted;)
        seen = found;
}

KERNEL widen_by_cast(const f32* narrow, f64* wide) { wide[threadIdx.x] = narrow[threadIdx.x]; }
