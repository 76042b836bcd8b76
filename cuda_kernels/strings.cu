// XXH64 with seed 0, following Collet's specification. A thread hashes one string, so a warp reads
// one run of bytes.
#include "common.cuh"

constexpr u64 P1 = 0x9E3779B185EBCA87ull, P2 = 0xC2B2AE3D27D4EB4Full, P3 = 0x165667B19E3779F9ull;
constexpr u64 P4 = 0x85EBCA77C2B2AE63ull, P5 = 0x27D4EB2F165667C5ull;

// The low half of (high, low) shifted right, by `bits` modulo 32.
DEVICE u32 shifted_together(u32 low, u32 high, u32 bits) {
#ifdef __CUDA_ARCH__
    return __funnelshift_r(low, high, bits);
#else
    return (u32)(((u64)high << 32 | low) >> bits % 32);
#endif
}

// To the left, by 1 to 31 bits. Written as two shifts, a product would be multiplied out twice.
DEVICE u64 rotate(u64 x, u32 bits) {
    const u32 low = (u32)x, high = (u32)(x >> 32);
    return (u64)shifted_together(low, high, 32 - bits) << 32 | shifted_together(high, low, 32 - bits);
}

// a * b + c, in three instructions where the compiler would take four.
DEVICE u64 product(u64 a, u64 b, u64 c = 0) {
#ifdef __CUDA_ARCH__
    u64 sum;
    asm("{ .reg .b32 a0, a1, b0, b1, s0, s1; mov.b64 {a0, a1}, %1; mov.b64 {b0, b1}, %2;"
        "mad.wide.u32 %0, a0, b0, %3; mov.b64 {s0, s1}, %0;"
        "mad.lo.u32 s1, a0, b1, s1; mad.lo.u32 s1, a1, b0, s1; mov.b64 %0, {s0, s1}; }"
        : "=l"(sum) : "l"(a), "l"(b), "l"(c));
    return sum;
#else
    return a * b + c;
#endif
}

DEVICE u64 absorb(u64 state, u64 word) { return product(rotate(product(word, P2, state), 31), P1); }
DEVICE u64 merge(u64 state, u64 other) { return product(state ^ absorb(0, other), P1, P4); }

// A reader gives a string's bytes in order. This one loads each alone.
struct Bytes {
    const u8* at;

    DEVICE u64 next() { return *at++; }
};

// A string starts anywhere, and a GPU faults on a misaligned word. So this reader loads the aligned
// words around it, up to 3 bytes before and 4 after, and shifts neighbours together.
struct Shifted {
    const u32* at;
    u32 shift, held, singles = 0;

    DEVICE Shifted(const u8* start)
        : at((const u32*)(start - (u64)start % 4)), shift((u32)(u64)start * 8), held(*at) {}

    DEVICE u32 next_four() {
        const u32 low = held;
        held = *++at;
        return shifted_together(low, held, shift);
    }

    // Only for the last three bytes at most.
    DEVICE u64 next() { return ((const u8*)at)[shift / 8 % 4 + singles++]; }
};

DEVICE u32 utf8_length(u32 point) {
    return 1 + (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
}

// Encodes code points as it goes.
struct Utf8 {
    const u32* at;
    u32 point = 0, left = 0;

    DEVICE u64 next() {
        if (left > 0) return 0x80 | (point >> (6 * --left) & 0x3F);
        point = *at++;
        left = utf8_length(point) - 1;
        return left == 0 ? point : ((0xFF80u >> left) | point >> (6 * left)) & 0xFF;
    }
};

template <u32 BYTES, class Reader>
DEVICE u64 read_word(Reader& reader) {
    u64 word = 0;
    for (u32 i = 0; i < BYTES; ++i) word |= reader.next() << (8 * i);
    return word;
}

template <u32 BYTES>
DEVICE u64 read_word(Shifted& reader) {
    const u64 low = reader.next_four();
    return BYTES == 4 ? low : low | (u64)reader.next_four() << 32;
}

template <class Reader, class Length>
DEVICE u64 xxh64(Reader reader, Length length) {
    Length left = length;
    u64 state = P5;
    if (left >= 32) {
        u64 a = P1 + P2, b = P2, c = 0, d = 0 - P1;
#pragma unroll 1
        for (; left >= 32; left -= 32) {
            a = absorb(a, read_word<8>(reader));
            b = absorb(b, read_word<8>(reader));
            c = absorb(c, read_word<8>(reader));
            d = absorb(d, read_word<8>(reader));
        }
        state = rotate(a, 1) + rotate(b, 7) + rotate(c, 12) + rotate(d, 18);
        state = merge(merge(merge(merge(state, a), b), c), d);
    }
    state += (u64)length;
    const auto take_eight = [&] {
        state = product(rotate(state ^ absorb(0, read_word<8>(reader)), 27), P1, P4);
    };
    if (left & 16) take_eight(), take_eight();
    if (left & 15) {
        if (left & 8) take_eight();
        if (left & 4) state = rotate(state ^ (read_word<4>(reader) * P1), 23) * P2 + P3;
#pragma unroll 1
        for (u32 rest = left & 3; rest > 0; --rest)
            state = rotate(state ^ (reader.next() * P5), 11) * P1;
    }
    state = product(state ^ (state >> 33), P2);
    state = product(state ^ (state >> 29), P3);
    return state ^ (state >> 32);
}

// `data` starts at the first offset, and each string ends `gap` bytes before the next. A launch has
// at most 2^30 strings.
template <class Offset, class Length>
DEVICE void hash_strings(const Offset* offsets, u32 gap, const u8* data, u32 n, u64* out) {
    // Near either end of the data, the words around a string may not be there.
    const Offset first = offsets[0], last_safe = offsets[n] - 4;
    const Offset first_safe = first < last_safe ? first + 3 : offsets[n];
    for (u32 i = (u32)thread_index(); i < n; i += (u32)thread_count()) {
        const Offset start = (offsets + i)[0], next = (offsets + i)[1];
        const Length length = next - start - gap;
        const u8* string = data + (Length)(start - first);
        const bool is_inside = start >= first_safe && next <= last_safe;
        // Most strings are short, and their own copy of the hash spares them its first loop.
        if (is_inside & (length < 32)) out[i] = xxh64(Shifted(string), length);
        else if (is_inside) out[i] = xxh64(Shifted(string), length);
        else out[i] = xxh64(Bytes{string}, length);
    }
}

#define HASH_STRINGS(Offset, Length)                                                              \
    KERNEL hash_strings_##Offset(const Offset* __restrict__ offsets, u32 gap,                     \
                                 const u8* __restrict__ data, u32 n, u64* __restrict__ out) {     \
        hash_strings<Offset, Length>(offsets, gap, data, n, out);                                 \
    }

HASH_STRINGS(i32, u32)
HASH_STRINGS(i64, u64)

constexpr i64 INLINE_BYTES = 12;

// A view is a length of 32 bits, and then the string itself, or its first 4 bytes, its buffer and
// its start there. Buffer b is `data` from `bounds[b]` to `bounds[b + 1]`.
KERNEL hash_views(const u64* __restrict__ views, u32 buffers, const i64* __restrict__ bounds,
                  const u8* __restrict__ data, i64 n, u64* __restrict__ out) {
    FOR_EACH(i, n) {
        const u8* at = (const u8*)(views + 2 * i) + 4;
        i64 length = (u32)views[2 * i];
        if (length > INLINE_BYTES) {
            const u32 buffer = (u32)views[2 * i + 1];
            const i64 start = (i64)(views[2 * i + 1] >> 32);
            if (buffer < buffers && bounds[buffer] + start + length <= bounds[buffer + 1])
                at = data + bounds[buffer] + start;
            else
                length = 0;
        }
        out[i] = xxh64(Bytes{at}, length);
    }
}

template <class Character>
DEVICE i64 unpadded(const Character* row, i64 width) {
    while (width > 0 && row[width - 1] == 0) --width;
    return width;
}

KERNEL hash_padded_bytes(const u8* __restrict__ rows, i64 width, i64 n, u64* __restrict__ out) {
    FOR_EACH(i, n) out[i] = xxh64(Bytes{rows + i * width}, unpadded(rows + i * width, width));
}

// `report` starts as zero, and receives n minus the first row that UTF-8 cannot encode.
KERNEL hash_padded_code_points(const u32* __restrict__ rows, i64 width, i64 n,
                               u64* __restrict__ out, u64* report) {
    u64 bad = 0;
    FOR_EACH(i, n) {
        const u32* row = rows + i * width;
        i64 length = 0;
        for (i64 j = unpadded(row, width) - 1; j >= 0; --j) {
            length += utf8_length(row[j]);
            const bool is_surrogate = row[j] >> 11 == 0xD800 >> 11;
            if (bad == 0 && (is_surrogate || row[j] > 0x10FFFF)) bad = (u64)(n - i);
        }
        out[i] = xxh64(Utf8{row}, length);
    }
    warp_max(report, bad);
}
