"""From bytes in any encoding, with any line ends, to blocks of whole lines in UTF-8."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from gpusketch.backends.interface import runs
from gpusketch.files.parts import Reading, flag

LONGEST_LINE = 2**24
_BLOCK = 2**23  # bytes read at a time
_CACHE_BYTES = 2**18
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # ahead of UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


class Block(NamedTuple):
    """Some whole lines of a file, in UTF-8."""

    data: bytes
    """Each line ends in a line feed."""
    line: int
    """The number of the first line in the file, from 1."""


def too_long(line: int) -> ValueError:
    return ValueError(f"line {line} is longer than the limit of {LONGEST_LINE // 2**20} MiB")


def _evident_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark gives, or that zeros in every second byte do."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    zeros = [head[side:400:2].count(0) for side in (0, 1)]
    if max(zeros) > len(head[:400]) / 4 > 10 * min(zeros):
        return "utf-16-be" if zeros[0] > zeros[1] else "utf-16-le"
    return None


class _Decoder:
    """Converts a file's bytes to UTF-8, a block at a time.

    With no encoding given, it tries UTF-8, and then Windows-1252 if the text looks Western.
    """

    def __init__(self, encoding: str | None, reading: Reading) -> None:
        self._reading, self._may_guess = reading, encoding is None
        self._use(encoding or "utf-8")

    def _use(self, encoding: str) -> None:
        try:
            "".encode(encoding)
        except LookupError:
            raise ValueError(f"there is no text encoding {encoding!r}") from None
        self._encoding = codecs.lookup(encoding).name
        self._decoder = codecs.getincrementaldecoder(encoding)()

    def __call__(self, data: bytes, line: int) -> bytes:
        """Convert the next bytes, which start on `line`. Empty `data` ends the file."""
        held = self._decoder.getstate()[0]
        if self._encoding == "utf-8" and not held and data.isascii():
            return data
        try:
            text = self._decoder.decode(data, final=not data)
        except UnicodeDecodeError as error:
            before = error.object[: error.start].decode(self._encoding, "replace")
            place = f"line {line + len(re.findall(_LINE_END, before))}"
            if self._may_guess and before.isascii() and _looks_western(held + data):
                self._may_guess = False
                self._use("cp1252")
                message = f"{place} is not UTF-8, so the file is read as Windows-1252."
                self._reading.warn(
                    "encoding", "", f"{message} For another, pass {flag('encoding')}."
                )
                return self(held + data, line)
            raise ValueError(
                f"{place} is not valid {self._encoding} text. If the file has another encoding, "
                f"such as cp1251 or shift_jis, pass {flag('encoding')}."
            ) from None
        except UnicodeError as error:
            raise ValueError(f"{error}. Check {flag('encoding')}.") from None
        self._may_guess &= text.isascii()
        return text.encode()


_LINE_END = r"\r\n?|\n"


def _looks_western(data: bytes) -> bool:
    """Whether bytes beyond ASCII mostly stand alone, as accents do. Other scripts fill words."""
    lengths = list(map(len, re.findall(rb"[\x80-\xff]+", data)))
    return sum(lengths) < 1.6 * len(lengths) and not re.search(rb"[\x00\x81\x8d\x8f\x90\x9d]", data)


def _count_lines(data: bytes) -> int:
    """Count line feeds, several times as fast as `bytes.count` does."""
    text = np.frombuffer(data, np.uint8)
    return sum(
        int(np.count_nonzero(text[run] == ord("\n"))) for run in runs(text.size, _CACHE_BYTES)
    )


def blocks(stream: IO[bytes], encoding: str | None, reading: Reading) -> Iterator[Block]:
    raw, rest, line, after_return = stream.read(_BLOCK), b"", 1, False
    marked = _evident_encoding(raw)
    decode = _Decoder(
        marked if raw.startswith(tuple(_BYTE_ORDER_MARKS)) else encoding or marked, reading
    )
    while raw:
        data, raw = decode(raw, line), stream.read(_BLOCK)
        if not raw:
            data += decode(raw, line + _count_lines(data))
            data = data.removesuffix(b"\x1a")  # the mark that DOS put at the end of a file
            data += b"" if data.endswith((b"\n", b"\r")) else b"\n"
        if line == 1 and not rest:
            data = data.removeprefix(codecs.BOM_UTF8)
        data, after_return = data.removeprefix(b"\n" * after_return), data.endswith(b"\r")
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        first_end, cut = data.find(b"\n"), data.rfind(b"\n") + 1
        if len(rest) + (first_end if cut else len(data)) > LONGEST_LINE:
            raise too_long(line)
        if cut:
            yield Block(rest + memoryview(data)[:cut], line)
            line, rest = line + _count_lines(data), b""
        rest += data[cut:]
