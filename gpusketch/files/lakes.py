"""Finds the files that a name stands for: a folder's, a pattern's, or those at an address."""

from __future__ import annotations

import glob
import os
import re
import urllib.parse
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from gpusketch.files.streams import Remote, name_of, suffix_of

_ADDRESS = re.compile(
    r"(?P<scheme>[a-z][a-z0-9+]+)://(?P<host>[^/?]*)(?P<path>[^?]*)(?P<query>\?.*)?"
)
_WILDCARD = re.compile(r"[*?[]")
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"
_TABLE_FORMATS = {
    r"(^|/)_delta_log/": "a Delta Lake",
    r"(^|/)\.hoodie/": "a Hudi",
    r"(^|/)metadata/[^/]*\.metadata\.json$": "an Iceberg",
}


class Member(NamedTuple):
    """One of the files that make up a table."""

    file: Any
    """The file, in any form that `streams.opened` takes."""
    size: int | None
    """Its size in bytes, or None if it can be read only once, like a pipe."""

    @property
    def name(self) -> str:
        return name_of(self.file)

    @property
    def partitions(self) -> dict[str, str | None]:
        """The columns and values that folders on its path name in Hive's way: region=north."""
        if not isinstance(self.file, str | os.PathLike | Remote):
            return {}
        pairs = (folder.partition("=") for folder in self.name.replace(os.sep, "/").split("/")[:-1])
        return {
            urllib.parse.unquote(name): None
            if text == _NULL_PARTITION
            else urllib.parse.unquote(text)
            for name, equals, text in pairs
            if name and equals
        }


def members(file: Any, data_suffixes: Iterable[str]) -> list[Member]:
    """The files that `file` stands for, in order of their names. There is at least one."""
    if not isinstance(file, str | os.PathLike) or file == "-":
        return [Member(file, None)]
    path = os.fspath(file)
    if not os.path.lexists(path) and (address := _ADDRESS.fullmatch(path)):
        return _remote(address, set(data_suffixes))
    if os.path.isdir(path):
        return _data_among(path, dict(_walked(path)), set(data_suffixes))
    if os.path.lexists(path) or not _WILDCARD.search(path):
        return [_local(path)]
    root, found = _before_wildcards(path.replace(os.sep, "/")), dict[str, Member]()
    for match in glob.glob(path, recursive=True):
        below = dict(_walked(match)) if os.path.isdir(match) else {"": _local(match)}
        found |= {
            member.name[len(root) :].replace(os.sep, "/"): member for member in below.values()
        }
    return _data_among(path, found, set(data_suffixes))


def _local(path: str) -> Member:
    size = os.stat(path).st_size
    return Member(path, size if os.path.isfile(path) else None)


def _walked(root: str) -> Iterator[tuple[str, Member]]:
    """Each file below a folder, with its path from there."""

    def fail(error: OSError) -> None:
        raise error

    visited = set()
    for folder, subfolders, names in os.walk(root, onerror=fail, followlinks=True):
        if (real := os.path.realpath(folder)) in visited:  # a link may lead round in a circle
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(each for each in subfolders if each != ".git")
        for path in (os.path.join(folder, name) for name in names):
            relative = os.path.relpath(path, root).replace(os.sep, "/")
            yield relative, Member(path, 0) if _is_hidden(relative) else _local(path)


def _before_wildcards(pattern: str) -> str:
    """The folders that a pattern names outright, with their last slash."""
    fixed = _WILDCARD.split(pattern)[0]
    return fixed[: fixed.rfind("/") + 1]


def _as_regex(pattern: str) -> re.Pattern[str]:
    """A regular expression for the paths that a glob pattern matches, and all below them."""
    meanings = {"**/": "(?:.*/)?", "**": ".*", "*": "[^/]*"}
    pieces = re.split(r"(\*\*/?|\*|\[[^]/]+\])", pattern.rstrip("/"))
    return re.compile(
        "".join(
            (meanings.get(piece) or piece.replace("[!", "[^")) if place % 2 else re.escape(piece)
            for place, piece in enumerate(pieces)
        )
        + "(?:/.*)?"
    )


def _remote(address: re.Match[str], data_suffixes: set[str]) -> list[Member]:
    from pyarrow import ArrowException, fs

    scheme, host, path, query = address.groups("")
    # Without credentials, which no message may show.
    origin = f"{scheme}://{host.rpartition('@')[2]}"
    root = _before_wildcards(path) if _WILDCARD.search(path) else path
    try:
        if scheme in ("http", "https"):
            raise ValueError("gpusketch reads no web pages. Download it, or pipe it in as -")
        system, base = fs.FileSystem.from_uri(f"{scheme}://{host}{urllib.parse.quote(root)}{query}")
        if (info := system.get_file_info(base)).type == fs.FileType.NotFound:
            raise ValueError("there is no such file or folder")
        if info.is_file:
            return [Member(Remote(system, info, origin + path), info.size)]
        listed = system.get_file_info(fs.FileSelector(base, recursive=True))
    except (ValueError, OSError, ArrowException) as error:
        cause = str(error)
        for secret in filter(None, (host.rpartition("@")[0], query)):
            cause = cause.replace(secret, "")
        raise ValueError(f"{origin}{path}: {cause}") from None
    wanted, found = _as_regex(path[len(root) :] or "**"), {}
    for info in listed:
        relative = info.path[len(base) :].lstrip("/")
        if info.is_file and wanted.fullmatch(relative):
            name = f"{origin}{root.rstrip('/')}/{relative}"
            found[relative] = Member(Remote(system, info, name), info.size)
    return _data_among(origin + path, found, data_suffixes)


def _is_hidden(path: str) -> bool:
    """Whether Spark and Hive would skip the file, as they do _SUCCESS and checksums."""
    return any(part[:1] in ("_", ".") and "=" not in part for part in path.split("/"))


def _data_among(name: str, found: dict[str, Member], data_suffixes: set[str]) -> list[Member]:
    """Pick the files that hold data. The keys of `found` are paths from the named folder."""
    for pattern, table in _TABLE_FORMATS.items():
        if any(re.search(pattern, path) for path in found):
            raise ValueError(
                f"{name} holds {table} table, whose folder also has files that were replaced or "
                "deleted. Name the files that are current, or export the table."
            )
    visible = [
        found[path]
        for path in sorted(found)
        if found[path].size and not _is_hidden(path) and not path.endswith("$folder$")
    ]
    data = [each for each in visible if suffix_of(each.name) in {"", *data_suffixes}] or visible
    if any(suffix_of(each.name) for each in data):  # then a README or a LICENSE is not data
        data = [each for each in data if suffix_of(each.name) or re.search(r"\d[^/]*$", each.name)]
    if not data:
        raise ValueError(f"{name}: there are no files with any data")
    if count := len(visible) - len(data):
        first = min({each.name for each in visible} - {each.name for each in data})
        others = f" and {count - 1:,} more are" if count > 1 else " is"
        message = f"{first}{others} left out, as the name is not that of a table."
        warnings.warn(message, UserWarning, stacklevel=1)
    return data
