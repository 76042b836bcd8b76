"""The saved format: a safetensors file with one metadata entry. See docs/format.md."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
import stat
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

from gpusketch.backends.interface import HostArray

VERSION = 1

_ENTRY = "gpusketch"
_BLANK = "0" * 64
_PREFIX = 8  # bytes that hold the header's length
_LONGEST_HEADER = 2**20


class Record(NamedTuple):
    kind: str
    parameters: dict[str, Any]
    arrays: dict[str, HostArray]


def encode(record: Record) -> bytes:
    from safetensors.numpy import save

    entry = {
        "format": VERSION,
        "kind": record.kind,
        "parameters": record.parameters,
        "sha256": _BLANK,
    }
    # Adding 0 turns -0.0 into 0.0, so that equal sketches give equal bytes.
    arrays = {
        name: array + 0 if array.dtype.kind == "f" else array
        for name, array in record.arrays.items()
    }
    blank = save(arrays, {_ENTRY: json.dumps(entry, sort_keys=True, separators=(",", ":"))})
    return blank.replace(_BLANK.encode(), hashlib.sha256(blank).hexdigest().encode(), 1)


def damaged(cause: str) -> ValueError:
    return ValueError(f"the saved sketch is altered or corrupt: {cause}")


def _cut(size: int, needed: int) -> ValueError:
    return ValueError(f"the saved sketch is cut short (truncated): {size} of {needed} bytes")


def _read_entry(data: bytes) -> tuple[dict[str, Any], int]:
    """Our metadata entry, and the size that the file should have.

    safetensors does not return the metadata of bytes in memory, nor tell a cut file from others.
    """
    if len(data) <= _PREFIX:
        raise _cut(len(data), _PREFIX + 1)
    length = int.from_bytes(data[:_PREFIX], "little")
    foreign = ValueError("this is not a saved gpusketch sketch, or its header is altered")
    if length > _LONGEST_HEADER or data[_PREFIX : _PREFIX + 1] != b"{":
        raise foreign
    if len(data) < _PREFIX + length:
        raise _cut(len(data), _PREFIX + length)
    try:
        header = json.loads(data[_PREFIX : _PREFIX + length])
        entry = dict(json.loads(header.pop("__metadata__")[_ENTRY]))
        payload = max((int(array["data_offsets"][1]) for array in header.values()), default=0)
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise foreign from None
    return entry, _PREFIX + length + payload


def decode(data: bytes) -> Record:
    from safetensors import SafetensorError
    from safetensors.numpy import load

    entry, size = _read_entry(data)
    version = entry.get("format")
    if type(version) is not int or version < 1:
        raise damaged(f"its format version is {version!r}")
    if version > VERSION:
        raise ValueError(
            f"the saved sketch has format version {version}, which is newer than the version "
            f"{VERSION} that this gpusketch reads. Upgrade gpusketch."
        )
    if len(data) < size:
        raise _cut(len(data), size)
    claimed = str(entry.get("sha256")).encode(errors="replace")
    if hashlib.sha256(data.replace(claimed, _BLANK.encode(), 1)).hexdigest().encode() != claimed:
        raise damaged("its checksum does not match")
    kind, parameters = entry.get("kind"), entry.get("parameters")
    if not isinstance(kind, str) or not isinstance(parameters, dict):
        raise damaged("its header lacks a kind or parameters")
    try:
        return Record(kind, parameters, load(data))
    except (SafetensorError, KeyError, ValueError) as error:
        raise damaged(f"its arrays cannot be read ({error})") from None


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file to write. A reader sees the old one or the new, even if the machine stops midway."""
    target = os.path.realpath(path)
    if os.path.exists(target) and not (os.path.isfile(target) or os.path.isdir(target)):
        raise ValueError(f"{os.fspath(path)} is a device or a pipe, which cannot be replaced")
    temporary = os.path.join(os.path.dirname(target), f".gpusketch-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            with contextlib.suppress(FileNotFoundError):
                os.chmod(temporary, stat.S_IMODE(os.stat(target).st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        if error.filename not in (None, temporary):
            raise
        # Name the file that was asked for, not our temporary one.
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)
