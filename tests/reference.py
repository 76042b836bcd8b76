"""docs/format.md in Python's big integers. It shares no code with the product."""

import functools
import hashlib
import math
import struct

import xxhash

P = 2**61 - 1
M = 2**64

EDGE_KEYS = [0, 1, 2**32 - 1, 2**32, 2**61 - 1, 2**61, 2**63 - 1, 2**63, 2**64 - 1]


def mix(x):
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % M
    return (x ^ x >> 27) * 0x94D049BB133111EB % M


def word(key):
    if isinstance(key, tuple):
        return functools.reduce(splitmix, map(word, key), len(key))
    if isinstance(key, int) and not -(2**63) <= key < M:
        key = str(key)
    if isinstance(key, str):
        return xxhash.xxh64_intdigest(key.encode())
    if isinstance(key, float) and not (key.is_integer() and -(2**63) <= key < M):
        return mix(*struct.unpack("<Q", struct.pack("<d", key)))
    return int(key) % M


def stream(purpose, seed, count):
    digest = hashlib.shake_256(f"gpusketch/{purpose}/{seed}".encode()).digest(8 * count)
    return struct.unpack(f"<{count}Q", digest)


def polynomial(fold, coefficients, key):
    high, low = divmod(mix(word(key)), 2**32)
    return sum(c * pow(low + fold * high, i, P) for i, c in enumerate(coefficients)) % P


def kwise(k, seed, key):
    fold, *coefficients = stream("kwise", seed, 1 + k)
    return polynomial(fold, coefficients, key)


def location(signed, width, seed, row, key, purpose="rows", terms=4):
    """The bucket and the sign."""
    if signed:
        family = "fourwise" if terms == 4 else "eightwise"
        fold, *words = stream(f"{family}-{purpose}", seed, 1 + terms * (row + 1))
        field = polynomial(fold, words[-terms:], key) >> 28
    else:
        a, b, c = stream(f"pairwise-{purpose}", seed, 3 + 3 * row)[-3:]
        high, low = divmod(mix(word(key)), 2**32)
        field = ((a + high) * (b + low) + c) % M >> 32
    return field % 2**32 * width >> 32, (-1) ** (field >> 32)


def table(signed, width, depth, seed, keys, weights, **family):
    cells = [[0] * width for _ in range(depth)]
    for key, weight in zip(keys, weights, strict=True):
        for row in range(depth):
            bucket, sign = location(signed, width, seed, row, key, **family)
            cells[row][bucket] += sign * weight
    return cells


def registers(precision, seed, keys):
    a, b = stream("registers", seed, 2)
    result = [0] * 2**precision
    for key in keys:
        index, rest = divmod(mix(((a | 1) * word(key) + b) % M), 2 ** (64 - precision))
        result[index] = max(result[index], 65 - precision - rest.bit_length())
    return result


def splitmix(state, counter):
    mixed = mix((state + (counter + 1) * 0x9E3779B97F4A7C15) % M)
    return mixed ^ mixed >> 31


def column(kind, components, nonzeros, seed, feature):
    """With the standard library's functions, so normals agree to float32's precision only."""
    state = splitmix(stream(kind, seed, 1)[0], feature)
    entries = [0.0] * components
    if kind == "GaussianProjection":
        for j in range(components):
            drawn = splitmix(state, j // 2)
            (uniform,) = struct.unpack("f", struct.pack("f", drawn >> 33))
            (uniform,) = struct.unpack("f", struct.pack("f", uniform + 0.5))
            radius = math.sqrt(-2 * math.log(uniform / 2**31)) * (-1) ** (drawn & 1)
            angle = ((drawn >> 2) % 2**22 + 0.5 - 2**21) * math.pi / 2**23
            entries[j] = radius * (math.sin if (j ^ drawn >> 1) & 1 else math.cos)(angle)
    elif kind == "RademacherProjection":
        entries = [(-1) ** (splitmix(state, j // 64) >> j % 64 & 1) for j in range(components)]
    else:
        start = 0
        for block in range(nonzeros):
            size = components // nonzeros + (block < components % nonzeros)
            half = (splitmix(state, block // 2) >> 32 * (block % 2)) % 2**32
            entries[start + ((half >> 1) * size >> 31)] = (-1) ** (half & 1)
            start += size
    return [entry / math.sqrt(nonzeros) for entry in entries]


def linear(seed, key):
    a, b, c = stream("smallest-hashes", seed, 3)
    high, low = divmod(mix(word(key)), 2**32)
    return (a * low + b * high + c) % P


def minima(count, seed, keys):
    states = [splitmix(stream("minima", seed, 1)[0], word(key)) for key in keys]
    return [1 - max(splitmix(state, i) for state in states) / M for i in range(count)]
