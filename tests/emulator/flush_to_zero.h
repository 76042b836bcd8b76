// CuPy compiles with -ftz=true, so float32 arithmetic and casts take a subnormal for zero.
//
// A CPU has such a mode too, but it flushes float64 as well, which a GPU never does. So it is not
// the default, and is for inputs whose float64 arithmetic stays in the normal range.
#pragma once

#include <cstdint>

namespace emulator {

#if defined(__x86_64__)
constexpr uint64_t FLUSH_BITS = 1 << 15 | 1 << 6;  // of results, and of operands
inline uint64_t float_control() { return __builtin_ia32_stmxcsr(); }
inline void set_float_control(uint64_t bits) { __builtin_ia32_ldmxcsr(bits); }
#elif defined(__aarch64__)
constexpr uint64_t FLUSH_BITS = 1 << 24;
inline uint64_t float_control() { return __builtin_aarch64_get_fpcr(); }
inline void set_float_control(uint64_t bits) { __builtin_aarch64_set_fpcr(bits); }
#else  // nothing is flushed, and test_emulator.py says so
constexpr uint64_t FLUSH_BITS = 0;
inline uint64_t float_control() { return 0; }
inline void set_float_control(uint64_t) {}
#endif

// Sets the mode of the calling thread for as long as it lives.
struct FlushToZero {
    const uint64_t before = float_control();

    explicit FlushToZero(bool wanted) {
        if (wanted) set_float_control(before | FLUSH_BITS);
    }
    ~FlushToZero() { set_float_control(before); }
};

}  // namespace emulator
