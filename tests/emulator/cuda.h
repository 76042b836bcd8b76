// What a kernel sees of CUDA, for g++. It is included ahead of the unchanged .cu file.
#pragma once

#include <bit>
#include <cstdint>
#include <cstring>
#include <type_traits>

namespace emulator {

struct Index {
    unsigned x, y;
};

// Provided by the scheduler: fibers.cpp or threads.cpp.
void block_barrier();
const uint64_t* exchange(unsigned mask, uint64_t mine);  // every lane's word, once all have come
void before_atomic(const void* address);  // may let other threads run
void note_failed_swap();

template <class T>
uint64_t to_word(T value) {
    uint64_t word = 0;
    std::memcpy(&word, &value, sizeof value);
    return word;
}

template <class T>
T from_word(uint64_t word) {
    T value;
    std::memcpy(&value, &word, sizeof value);
    return value;
}

// CUDA's atomics are relaxed. Any stronger order would hide races from ThreadSanitizer.
template <class T, class Change>
T atomic_change(T* address, Change change) {
    before_atomic(address);
    T old, wanted;
    __atomic_load(address, &old, __ATOMIC_RELAXED);
    do wanted = change(old);
    while (!__atomic_compare_exchange(address, &old, &wanted, 0, __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    return old;
}

}  // namespace emulator

inline thread_local emulator::Index threadIdx, blockIdx;
inline emulator::Index blockDim, gridDim;

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)

// These turn `extern __shared__ u64 shared_words[];` into a pointer that each thread aims at its
// block's memory. Static shared arrays are not emulated, and the compile test forbids them.
#define __shared__ thread_local
#define shared_words (*block_memory)
extern thread_local unsigned long long (*block_memory)[];

inline void __syncthreads() { emulator::block_barrier(); }

template <class T>
T __shfl_sync(unsigned mask, T value, int source) {
    return emulator::from_word<T>(emulator::exchange(mask, emulator::to_word(value))[source & 31]);
}

template <class T>
T __shfl_xor_sync(unsigned mask, T value, int flip) {
    return __shfl_sync(mask, value, (threadIdx.x % 32) ^ flip);
}

inline unsigned __ballot_sync(unsigned mask, int vote) {
    const uint64_t* votes = emulator::exchange(mask, vote != 0);
    unsigned result = 0;
    for (int lane = 0; lane < 32; ++lane) result |= unsigned(votes[lane]) << lane;
    return result;
}

inline int __any_sync(unsigned mask, int vote) { return __ballot_sync(mask, vote) != 0; }

inline unsigned __match_any_sync(unsigned mask, unsigned long long value) {
    const uint64_t* values = emulator::exchange(mask, value);
    unsigned result = 0;
    for (int lane = 0; lane < 32; ++lane) result |= unsigned(values[lane] == value) << lane;
    return result;
}

// Only the overloads that CUDA has: there is none that adds to a signed 64-bit integer.
#define EMULATE_ATOMIC(name, T, result)                                     \
    inline T name(T* address, T value) {                                    \
        return emulator::atomic_change(address, [=](T old) { return result; }); \
    }
EMULATE_ATOMIC(atomicAdd, int, old + value)
EMULATE_ATOMIC(atomicAdd, unsigned, old + value)
EMULATE_ATOMIC(atomicAdd, unsigned long long, old + value)
EMULATE_ATOMIC(atomicAdd, float, old + value)
EMULATE_ATOMIC(atomicAdd, double, old + value)
EMULATE_ATOMIC(atomicExch, unsigned, (void(old), value))
EMULATE_ATOMIC(atomicMax, unsigned long long, old > value ? old : value)

template <class T>
    requires std::is_same_v<T, unsigned> || std::is_same_v<T, unsigned long long>
T atomicCAS(T* address, T expected, T value) {
    const T found =
        emulator::atomic_change(address, [=](T old) { return old == expected ? value : old; });
    if (found != expected) emulator::note_failed_swap();
    return found;
}

#define exp __builtin_exp
#define expm1 __builtin_expm1
#define fabs __builtin_fabs
#define fabsf __builtin_fabsf
#define fmax __builtin_fmax
#define fmaxf __builtin_fmaxf
#define fminf __builtin_fminf
#define log __builtin_log
#define log1p __builtin_log1p
#define trunc __builtin_trunc
inline int __popc(unsigned x) { return std::popcount(x); }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline int __clzll(long long x) { return std::countl_zero((unsigned long long)x); }
inline unsigned __umulhi(unsigned a, unsigned b) { return (uint64_t)a * b >> 32; }
inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) {
    return (unsigned __int128)a * b >> 64;
}
inline long long __double_as_longlong(double x) { return std::bit_cast<long long>(x); }
inline double __longlong_as_double(long long x) { return std::bit_cast<double>(x); }

inline int __float_as_int(float x) { return std::bit_cast<int>(x); }
inline float __int_as_float(int x) { return std::bit_cast<float>(x); }

// The build turns off contraction, so each of these rounds once, as in CUDA.
inline float __fadd_rn(float a, float b) { return a + b; }
inline float __fmul_rn(float a, float b) { return a * b; }
inline float __fdiv_rn(float a, float b) { return a / b; }
inline float __fsqrt_rn(float a) { return __builtin_sqrtf(a); }

inline unsigned __vmaxu4(unsigned a, unsigned b) {
    unsigned result = 0;
    for (unsigned byte = 0xff; byte != 0; byte <<= 8)
        result |= (a & byte) > (b & byte) ? a & byte : b & byte;
    return result;
}
