// Types and building blocks of every kernel. NVRTC has no standard headers, so nothing needs one.
#ifndef GPUSKETCH_COMMON_CUH
#define GPUSKETCH_COMMON_CUH

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned int u32;
typedef unsigned long long u64;
typedef int i32;
typedef long long i64;
typedef float f32;
typedef double f64;

// The bound caps a thread at 64 registers, so that every kernel can run at any block size. Without
// the 1, ptxas aims for two blocks, and spills to get down to 32.
#define KERNEL extern "C" __global__ void __launch_bounds__(1024, 1)
#define DEVICE __device__ __forceinline__

// Blocks are whole warps in any kernel that uses a warp intrinsic.
constexpr u32 WARP = 32;
constexpr u32 ALL_LANES = 0xffffffffu;

DEVICE u32 lane() { return threadIdx.x % WARP; }
DEVICE i64 thread_index() { return (i64)blockIdx.x * blockDim.x + threadIdx.x; }
DEVICE i64 thread_count() { return (i64)gridDim.x * blockDim.x; }

// A grid-stride loop over 0 <= i < n.
#define FOR_EACH(i, n) for (i64 i = thread_index(); i < (n); i += thread_count())
// The same, but a warp stays together for its intrinsics, so the last lanes may see i >= n.
#define FOR_EACH_BY_WARP(i, n) for (i64 i = thread_index(); i - lane() < (n); i += thread_count())
// The same for a block and its barriers.
#define FOR_EACH_BY_BLOCK(i, n)                                                                   \
    for (i64 i = thread_index(); i - threadIdx.x < (n); i += thread_count())

// A grid-stride loop over a table, with no division for each cell. A grid has under 2^31 threads.
struct Cursor {
    const u32 columns, down, across;
    i64 row;
    u32 column;

    DEVICE Cursor(u32 columns)
        : columns(columns), down((u32)thread_count() / columns),
          across((u32)thread_count() % columns), row((u32)thread_index() / columns),
          column((u32)thread_index() % columns) {}

    DEVICE void step() {
        row += down, column += across;
        if (column >= columns) ++row, column -= columns;
    }
};
#define FOR_EACH_CELL(at, rows, columns) for (Cursor at(columns); at.row < (rows); at.step())

// A kernel that does little with a key has this many loads in flight before it uses the first,
// which keeps the memory bus busy whatever the alignment of the keys.
#define LOADS 4

alignas(16) extern __shared__ u64 shared_words[];

template <class T>
DEVICE T* shared_memory() { return (T*)shared_words; }

// A null `present` means that no key is missing.
DEVICE bool is_present(const bool* present, i64 i) { return !present || present[i]; }

template <class Sum>
struct Update {
    u64 key;
    Sum weight;
};

// A null `weights` gives every key the weight `constant`. Missing keys, and places past the end,
// give key 0 with weight 0.
template <class Sum>
DEVICE Update<Sum> load_update(const u64* keys, const bool* present, const Sum* weights,
                               Sum constant, i64 i, i64 n) {
    if (i >= n || !is_present(present, i)) return {0, 0};
    return {keys[i], weights ? weights[i] : constant};
}

// Counters of type i64 wrap by contract, which signed arithmetic in C++ does not.
template <class T>
DEVICE T plus(T a, T b) { return a + b; }
DEVICE i64 plus(i64 a, i64 b) { return (i64)((u64)a + (u64)b); }

template <class T>
DEVICE T times(T a, T b) { return a * b; }
DEVICE i64 times(i64 a, i64 b) { return (i64)((u64)a * (u64)b); }

template <class T>
DEVICE T negated(T a) { return T(0) - a; }  // never -0.0
DEVICE i64 negated(i64 a) { return (i64)(0 - (u64)a); }

template <class T>
DEVICE void atomic_add(T* cell, T amount) { atomicAdd(cell, amount); }
DEVICE void atomic_add(i64* cell, i64 amount) { atomicAdd((u64*)cell, (u64)amount); }

// Shared memory adds only 32-bit integers natively, and loops on a compare-and-swap for the rest.
// So add 64 bits by halves. This returns what is left for the high one, which is usually nothing.
DEVICE u32 add_low_half(u32* low, i64 amount) {
    const u32 half = (u32)amount, before = atomicAdd(low, half);
    return (u32)((u64)amount >> 32) + (before + half < half);
}

template <class T>
DEVICE void shared_add(T* cell, T amount) { atomicAdd(cell, amount); }
DEVICE void shared_add(i64* cell, i64 amount) {
    if (const u32 high = add_low_half((u32*)cell, amount)) atomicAdd((u32*)cell + 1, high);
}

// Reads a word that others may be changing with atomics, to spare an atomic that would do nothing.
template <class Word>
DEVICE Word peek(const Word* word) { return *(const volatile Word*)word; }

// How many of the sorted values are at most x.
template <class T>
DEVICE i64 count_at_most(const T* sorted, i64 size, T x) {
    i64 low = 0;
    while (low < size) {
        const i64 middle = (low + size) / 2;
        if (sorted[middle] <= x) low = middle + 1;
        else size = middle;
    }
    return low;
}

// Magnitudes as unsigned integers of the same order. A NaN's is above infinity's.
DEVICE u64 magnitude(i64 a) { return a < 0 ? 0 - (u64)a : (u64)a; }
DEVICE u64 magnitude(f64 a) { return (u64)__double_as_longlong(a) & (~0ull >> 1); }
DEVICE u64 magnitude(f32 a) { return magnitude((f64)a); }

// Add every lane's `value` to `*total`, with one atomic for the warp.
template <class T>
DEVICE void warp_add(T* total, T value) {
    for (u32 step = WARP / 2; step > 0; step /= 2)
        value = plus(value, __shfl_xor_sync(ALL_LANES, value, step));
    if (lane() == 0 && value != 0) atomic_add(total, value);
}

// Raise `*largest` to every lane's `value`, with one atomic for the warp.
DEVICE void warp_max(u64* largest, u64 value) {
    for (u32 step = WARP / 2; step > 0; step /= 2) {
        const u64 other = __shfl_xor_sync(ALL_LANES, value, step);
        value = other > value ? other : value;
    }
    if (lane() == 0 && value != 0) atomicMax(largest, value);
}

// The place of each lane that keeps something, in an output of `*count` things so far. It takes
// one atomic for the warp.
DEVICE u32 claim_place(u32* count, bool keep) {
    const u32 keepers = __ballot_sync(ALL_LANES, keep);
    if (keepers == 0) return 0;
    const u32 first = lane() == 0 ? atomicAdd(count, (u32)__popc(keepers)) : 0;
    return __shfl_sync(ALL_LANES, first, 0) + __popc(keepers & ((1u << lane()) - 1));
}

#endif
