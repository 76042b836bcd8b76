"""The check of quotes, against a regular expression."""

import random
import re

import pytest

from gpusketch.files import quotes
from gpusketch.files.quotes import quotes_are_regular

REGULAR = re.compile(rb'((("[^"]*")+|[^";\n]*)[;\n])*')


@pytest.mark.parametrize("run", [64, 128, 2**19])
def test_against_a_regular_expression(run, monkeypatch):
    monkeypatch.setattr(quotes, "_CACHE_BYTES", run)
    draw, verdicts = random.Random(0), []
    fields = [b"ant", b"", b'"b;\ne"', b'"c""t"', b'""', b"x" * 61, b'"' + b"y" * 130 + b'"']
    for _ in range(3000):
        data = bytearray(b";".join(draw.choices(fields, k=draw.randrange(1, 20))))
        for _ in range(draw.randrange(3)):
            data.insert(draw.randrange(len(data) + 1), draw.choice(b'"";z'))
        data += b"\n"
        verdicts.append(bool(REGULAR.fullmatch(data)))
        assert quotes_are_regular(bytes(data), ";") == verdicts[-1], data
    assert 500 < sum(verdicts) < 2500


def test_a_long_block():
    data = b'7,"ant, bee"\n' * 100_000
    assert quotes_are_regular(data, ",")
    assert not quotes_are_regular(data + b'7,a"n"t\n' + data, ",")
