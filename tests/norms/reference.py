"""The norms' part of docs/format.md, in big integers and the standard library's functions.

Variates therefore agree with the product's to float32's precision only.
"""

import math

import numpy as np

from tests.reference import M, P, location, polynomial, splitmix, stream, word


def nisan(seed, levels):
    """The whole output, by the recursion."""
    x, *words = (w % P for w in stream("nisan", seed, 1 + 2 * levels))

    def output(i, x):
        if i == 0:
            return [x]
        return output(i - 1, x) + output(i - 1, (words[2 * i - 2] * x + words[2 * i - 1]) % P)

    return output(levels, x)


def nisan_block(seed, index):
    """The same recursion, entering only the half that holds the block."""
    x, *words = (w % P for w in stream("nisan", seed, 1 + 2 * 96))

    def block(i, x, j):
        if i == 0:
            return x
        if j < 2 ** (i - 1):
            return block(i - 1, x, j)
        return block(i - 1, (words[2 * i - 2] * x + words[2 * i - 1]) % P, j - 2 ** (i - 1))

    return block(96, x, index)


def ams(width, depth, seed, keys, weights):
    padded = 61 * math.ceil(width / 61)
    fold, *words = stream("fourwise-signs", seed, 1 + 4 * depth * padded // 61)
    return [
        sum(
            weight * (-1) ** (polynomial(fold, words[4 * (c // 61) :][:4], key) >> c % 61 & 1)
            for key, weight in zip(keys, weights, strict=True)
        )
        for c in range(depth * padded)
        if c % padded < width
    ]


def _uniform(v):
    return ((v | 1) - (M if v >= M // 2 else 0)) / 2**63


def _second(v):
    return (v | 1) * 0x9E3779B97F4A7C15 % M


def _exponential(v):
    return -math.log1p(-abs(_uniform(v)))


def stable(v, p):
    angle, e = (1 - abs(_uniform(v))) * math.pi / 2, _exponential(_second(v))
    z = math.sin(p * angle) / math.cos(angle) ** (1 / p)
    return math.copysign(z * (math.cos((1 - p) * angle) / e) ** ((1 - p) / p), _uniform(v))


def multiplier(v, p, unit):
    return math.copysign(max(1, math.floor(unit / _exponential(v) ** (1 / p) + 0.5)), _uniform(v))


def stable_column(p, rows, generator, seed, key):
    if generator == "counter":
        words = [
            splitmix(splitmix(stream("stable", seed, 1)[0], word(key)), r) for r in range(rows)
        ]
    elif generator == "kwise":
        fold, *terms = stream("stable-kwise", seed, 1 + 8 * rows)
        words = [8 * polynomial(fold, terms[8 * r : 8 * r + 8], key) for r in range(rows)]
    else:
        words = [8 * nisan_block(seed, r * M + word(key)) for r in range(rows)]
    return [stable(v, p) for v in words]


def copies(p, count, slots, start, key):
    """What a weight of 1 adds to independent copies, with the counter generator."""
    table = np.zeros((count, slots))
    for copy in range(count):
        v = splitmix(splitmix(start, word(key)), copy)
        slot = (_second(v) >> 32) * slots >> 32
        table[copy, slot] = stable(v, p) if p <= 2 else multiplier(v, p, 2**16)
    return table


def precision_word(seed, key):
    fold, *terms = stream("precisions", seed, 5)
    return 8 * polynomial(fold, terms, key)


def precision(k, seed, key):
    return 1 / (1 - (1 - abs(_uniform(precision_word(seed, key)))) ** (1 / k))


def scaled(signed, p, universe, width, depth, n_samples, seed, key):
    """What a weight of 1 adds to each level, row and bucket."""
    bits, first = (universe - 1).bit_length(), max(20, (width - 1).bit_length() + 4)
    permuted = (stream("prefixes", seed, 1)[0] | 1) * word(key) % 2**bits
    lengths = range(first, bits - 2, max(8, first - (4 * n_samples + 64).bit_length()))
    names = [*(permuted >> bits - length for length in lengths), key]
    table = np.zeros((len(names), depth, width))
    for level, name in enumerate(names):
        for row in range(depth):
            bucket, sign = location(signed, width, seed, row, name, f"level-{level}")
            table[level, row, bucket] = sign * multiplier(precision_word(seed, key), p, 64)
    return table


def cascaded(p, q, shape, outer, inner, seed, row, column):
    scales = scaled(False, p, shape[0], *outer, seed, row)
    words = np.array(stream("cascaded", seed, scales.size // outer[0]), object).reshape(
        -1, outer[1]
    )
    cells = np.array([[copies(q, *inner, start, column) for start in level] for level in words])
    return scales[..., None, None] * cells[:, :, None]
