"""Opens a file or standard input, and undoes its compression."""

from __future__ import annotations

import bz2
import contextlib
import functools
import gzip
import io
import lzma
import os
import re
import shutil
import stat
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

import pyarrow as pa

_HEAD_BYTES = 16
_BUFFER = 2**22  # each read of a remote file is a request
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
    rb"\x04\x22\x4d\x18": lambda stream: pa.CompressedInputStream(stream, "lz4"),
}
_COMPRESSED_SUFFIX = re.compile(r"\.(gz|gzip|bz2|xz|zst|zstd|lz4|zip)$")


def suffix_of(name: str) -> str:
    """A name's suffix in lower case, ignoring any suffix of compression: ".csv" for a.CSV.gz."""
    return os.path.splitext(_COMPRESSED_SUFFIX.sub("", name.lower()))[1]


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back."""

    def __init__(self, head: bytes, rest: Any) -> None:
        self._head, self._rest = head, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head[: len(buffer)] or self._rest.read(len(buffer))
        buffer[: len(data)], self._head = data, self._head[len(data) :]
        return len(data)


class Source(NamedTuple):
    """An open file. `cleanup` closes whatever is opened on its behalf."""

    stream: IO[bytes]
    head: bytes
    """The stream's first bytes."""
    suffix: str
    done: Callable[[], float | None]
    """Gives the share of the file that has been read, if its size is known."""
    cleanup: contextlib.ExitStack
    native: Callable[[], Any] | None = None
    """Gives the file as Arrow reads it fastest, if it is not compressed and has random access."""
    is_remote: bool = False

    @classmethod
    def of(
        cls, stream: Any, name: str, done: Callable[[], float | None], cleanup: contextlib.ExitStack
    ) -> Source:
        """Wrap a stream, and peek at its first bytes without consuming them."""
        head = b""
        while len(head) < _HEAD_BYTES and (more := stream.read(_HEAD_BYTES - len(head))):
            if isinstance(more, str):
                raise TypeError("a file must be opened in binary mode")
            head += more
        if (
            isinstance(stream, io.BufferedReader)
            and stream.seekable()
            and stream.tell() == len(head)
        ):
            stream.seek(0)
        else:
            stream = io.BufferedReader(
                _Rewound(head, stream), _BUFFER if isinstance(stream, pa.NativeFile) else 2**13
            )
        return cls(stream, head, suffix_of(name), done, cleanup)

    def seekable(self) -> IO[bytes]:
        """What is left of the stream, copied to a temporary file if that is needed."""
        if self.stream.seekable():
            return self.stream
        copy = self.cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(self.stream, copy)
        copy.seek(0)
        return copy

    def random_access(self) -> Any:
        """The whole file, for Arrow: a native file if possible, which it reads without the GIL."""
        return self.seekable() if self.native is None else self.cleanup.enter_context(self.native())

    @property
    def is_zip(self) -> bool:
        return self.head.startswith(b"PK\x03\x04")

    def archive(self) -> zipfile.ZipFile:
        return self.cleanup.enter_context(zipfile.ZipFile(self.seekable()))

    def member(self, archive: zipfile.ZipFile, name: str | None = None) -> Source:
        """A file of a zip archive: the one named, or else the only one."""
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if "[Content_Types].xml" in names or "content.xml" in names:
            raise ValueError("this is a spreadsheet. Save it as CSV.")
        if name is None and len(names) != 1:
            raise ValueError(f"this archive holds {len(names)} files. Unpack the one to read.")
        if archive.getinfo(name or names[0]).flag_bits & 1:
            raise ValueError("this archive is encrypted. Unpack it first.")
        stream = self.cleanup.enter_context(archive.open(name or names[0]))
        return Source.of(stream, name or names[0], self.done, self.cleanup)


class Remote(NamedTuple):
    """A file in one of Arrow's file systems."""

    system: Any
    info: Any
    name: str
    """Its address, without any credentials or options."""


def name_of(file: Any) -> str:
    if isinstance(file, str | os.PathLike):
        return "standard input" if file == "-" else os.fspath(file)
    return str(getattr(file, "name", "the stream"))


@contextlib.contextmanager
def opened(file: Any) -> Iterator[Source]:
    """Open a file, and decompress it if its content shows that it is compressed.

    `file` is a path, "-" for standard input, a `Remote` or a binary stream. A zip archive is left
    for the caller to open.
    """
    with contextlib.ExitStack() as cleanup:
        raw, size = sys.stdin.buffer if file == "-" else file, 0
        native: Callable[[], Any] | None = None
        if isinstance(file, Remote):
            raw, size = (
                cleanup.enter_context(file.system.open_input_file(file.info.path)),
                file.info.size,
            )
            native = functools.partial(contextlib.nullcontext, raw)
        elif isinstance(raw, str | os.PathLike):
            raw = cleanup.enter_context(open(raw, "rb"))
            status = os.fstat(raw.fileno())
            size = status.st_size * stat.S_ISREG(status.st_mode)
            if size and os.fspath(file).isprintable():  # Arrow takes only names in UTF-8
                native = functools.partial(pa.OSFile, os.fspath(file))
        elif not hasattr(raw, "read"):
            raise TypeError(f"expected a path or a binary file, got {type(file).__name__}")
        source = Source.of(raw, name_of(file), lambda: raw.tell() / size if size else None, cleanup)
        source = source._replace(native=native, is_remote=isinstance(file, Remote))
        for magic, decompressor in _DECOMPRESSORS.items():
            if re.match(magic, source.head):
                source = Source.of(decompressor(source.stream), name_of(file), source.done, cleanup)
                break
        yield source
