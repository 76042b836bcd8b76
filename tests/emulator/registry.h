// Kernels by name, with the signatures that the compiler deduces for them.
#pragma once

#include <cstdlib>
#include <type_traits>
#include <utility>

#include "cuda.h"

namespace emulator {

struct Kernel {
    const char* name;
    const char* signature;
    void (*call)(const uint64_t*);  // with one word for each argument
};

// Defined by the source that build.py generates. The last has no name.
extern const Kernel kernels[];

inline const Kernel* find_kernel(const char* name) {
    const Kernel* kernel = kernels;
    while (kernel->name && std::strcmp(kernel->name, name) != 0) ++kernel;
    return kernel;
}

template <class T>
using Target = std::remove_cv_t<std::remove_pointer_t<T>>;

template <class T>
constexpr char kind = std::is_same_v<T, bool>       ? 'b'
                      : std::is_floating_point_v<T> ? 'f'
                      : std::is_signed_v<T>         ? 'i'
                                                    : 'u';

template <auto function>
struct Entry;

template <class... Parameters, void (*function)(Parameters...)>
struct Entry<function> {
    // For each parameter, "*" if it is a pointer or else "=", then NumPy's code for its type.
    static constexpr char signature[sizeof...(Parameters) + 1][3] = {
        {std::is_pointer_v<Parameters> ? '*' : '=', kind<Target<Parameters>>,
         '0' + sizeof(Target<Parameters>)}...};

    static void call(const uint64_t* words) {
        [&]<size_t... I>(std::index_sequence<I...>) {
            function(from_word<Parameters>(words[I])...);
        }(std::index_sequence_for<Parameters...>{});
    }
};

#define EMULATOR_ENTRY(name) {#name, emulator::Entry<name>::signature[0], emulator::Entry<name>::call}

// Fresh shared memory holds garbage.
inline void* new_shared_memory(size_t bytes) { return std::memset(malloc(bytes), 0xA5, bytes); }

}  // namespace emulator
