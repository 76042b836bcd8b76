// Kernels by name, with the signatures that the compiler deduces for them.
#pragma once

#include <functional>
#include <map>
#include <string>
#include <type_traits>
#include <utility>

namespace emulator {

// NumPy's code for a type, after "*" for a pointer or "&" for a pointer to const.
template <class T>
std::string type_code() {
    if constexpr (std::is_pointer_v<T>) {
        using Target = std::remove_pointer_t<T>;
        return (std::is_const_v<Target> ? "&" : "*") + type_code<std::remove_cv_t<Target>>();
    } else {
        const char* kind = std::is_same_v<T, bool>       ? "b"
                           : std::is_floating_point_v<T> ? "f"
                           : std::is_signed_v<T>         ? "i"
                                                         : "u";
        return kind + std::to_string(sizeof(T));
    }
}

struct Kernel {
    std::string signature;
    std::function<void(const uint64_t*)> call;  // with one word for each argument

    template <class... Parameters>
    Kernel(void (*function)(Parameters...))
        : signature(((type_code<Parameters>() + " ") + ...)), call([=](const uint64_t* words) {
              [&]<size_t... I>(std::index_sequence<I...>) {
                  function(from_word<Parameters>(words[I])...);
              }(std::index_sequence_for<Parameters...>{});
          }) {}
};

// Defined by the file that build.py generates.
extern const std::map<std::string, Kernel> kernels;

// Fresh shared memory holds garbage.
inline void* new_shared_memory(size_t bytes) { return std::memset(malloc(bytes), 0xA5, bytes); }

}  // namespace emulator
