// Reads float16, bfloat16 and 8-bit integers as wider floats.
#ifndef GPUSKETCH_NARROW_CUH
#define GPUSKETCH_NARROW_CUH

#include "common.cuh"

// Each converts to the float32 of the same value.
struct Float16 {
    u16 bits;

    DEVICE operator f32() const {
        const i32 size = bits & 0x7FFF, is_special = size >= 0x7C00;  // infinity or NaN
        const i32 normal = (size << 13) + ((is_special ? 255 - 31 : 127 - 15) << 23);
        const i32 subnormal = __float_as_int((f32)size * (1.0f / (1 << 24)));
        return __int_as_float((size < 0x400 ? subnormal : normal) | (u32)(bits ^ size) << 16);
    }
};

struct BFloat16 {
    u16 bits;

    DEVICE operator f32() const { return __int_as_float((u32)bits << 16); }
};

// Numbers of one of the four types, in the order of the backend's NARROW_TYPES.
struct NarrowNumbers {
    const u8* bytes;
    u32 type;

    // Calls `use` with a pointer of that type. Every thread takes the same branch.
    template <class Use>
    DEVICE void with_pointer(Use use) const {
        if (type == 0) use((const Float16*)bytes);
        else if (type == 1) use((const BFloat16*)bytes);
        else if (type == 2) use((const signed char*)bytes);
        else use(bytes);
    }

    DEVICE f32 operator[](i64 i) const {
        f32 value;
        with_pointer([&](auto numbers) { value = numbers[i]; });
        return value;
    }
};

// The same interface, for floats that need no conversion.
template <class Real>
struct WideNumbers {
    const Real* numbers;

    template <class Use>
    DEVICE void with_pointer(Use use) const { use(numbers); }

    DEVICE Real operator[](i64 i) const { return numbers[i]; }
};

#define NARROW_PARAMETERS const u8* __restrict__ bytes, u32 type
#define NARROW NarrowNumbers{bytes, type}

#endif
