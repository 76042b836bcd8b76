"""Counts the machine instructions on the cheapest way round a kernel's loop."""

from __future__ import annotations

import functools
import heapq
import importlib.metadata
import itertools
import os
import re
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from gpusketch.backends.cuda import sources
from tests.nvrtc import cubin

_LINE = re.compile(r"/\*([0-9a-f]{4,})\*/\s+(@!?U?P\w+\s+)?([^;]+);")
_Way = tuple[int, int, int, tuple[int, ...], tuple[int, ...]]
"""Its length, the loop's head, the next place, the count of each mark, and the stretches so far."""


class Instruction(NamedTuple):
    text: str
    is_conditional: bool
    target: int | None
    """Of a branch, the place that it goes to."""


def _tool(package: str, name: str) -> Path:
    return next(Path(f.locate()) for f in importlib.metadata.files(package) or () if f.name == name)


@functools.cache
def _listing(source: str, architecture: int) -> str:
    tool, disassembler = (_tool(f"nvidia-cuda-{name}", name) for name in ("cuobjdump", "nvdisasm"))
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin(source, architecture))
        file.flush()
        environment = {**os.environ, "NVDISASM_PATH": str(disassembler.parent)}
        command = [str(tool), "-sass", file.name]
        return subprocess.run(
            command, env=environment, capture_output=True, text=True, check=True
        ).stdout


def instructions(filename: str, kernel: str, architecture: int) -> list[Instruction]:
    return instructions_of(sources.source(filename), kernel, architecture)


def instructions_of(source: str, kernel: str, architecture: int) -> list[Instruction]:
    listing = _listing(source, architecture)
    return parsed(listing.split(f"Function : {kernel}\n")[1].split("Function :")[0])


def parsed(text: str) -> list[Instruction]:
    lines = _LINE.findall(text)
    places = {int(address, 16): place for place, (address, _, _) in enumerate(lines)}
    found = []
    for _, guard, body in lines:
        jump = re.match(r"BRA\S*\s+(.*?)0x([0-9a-f]+)\s*$", body)
        # Some branches depend on whether the warp has diverged.
        is_conditional = bool(guard or (jump and jump[1]) or re.match(r"BRA\.(DIV|CONV|U) ", body))
        found.append(Instruction(body, is_conditional, jump and places[int(jump[2], 16)]))
    return found


def _next_places(code: list[Instruction], place: int) -> Iterator[int]:
    text, is_conditional, target = code[place]
    if target is not None:
        yield target
    if is_conditional or (target is None and not text.startswith(("EXIT", "RET"))):
        yield place + 1


def _stretches(code: list[Instruction]) -> dict[int, range]:
    """The runs of instructions that no branch enters or leaves midway, by their first places."""
    starts = {0, len(code)}
    for place in range(len(code)):
        if (following := set(_next_places(code, place))) != {place + 1}:
            starts |= following | {place + 1}
    return {start: range(start, stop) for start, stop in itertools.pairwise(sorted(starts))}


def cheapest_turn(code: list[Instruction], marks: Mapping[str, int]) -> list[str]:
    """The shortest way round any loop that has so many instructions of each pattern.

    Which branches real data takes is not in the code. The marks say what one turn must do, such as
    its loads and its atomics, and so leave out the rare cases. An instruction that is predicated
    off still counts, as it is still issued.
    """
    wanted, stretches = tuple(marks.values()), _stretches(code)
    hits = {
        start: [sum(bool(re.match(mark, code[i].text)) for i in places) for mark in marks]
        for start, places in stretches.items()
    }
    heads = {to for place, (_, _, to) in enumerate(code) if to is not None and to <= place}
    none = (0,) * len(wanted)
    frontier: list[_Way] = sorted((0, head, head, none, ()) for head in heads)
    visited: set[tuple[int, int, tuple[int, ...]]] = set()
    while frontier:
        length, head, place, counts, way = heapq.heappop(frontier)
        if length and place == head:
            if counts == wanted:
                return [code[step].text for start in way for step in stretches[start]]
            continue
        if (head, place, counts) in visited or place >= len(code):
            continue
        visited.add((head, place, counts))
        counts = tuple(map(sum, zip(counts, hits[place], strict=True)))
        if all(count <= most for count, most in zip(counts, wanted, strict=True)):
            length += len(stretches[place])
            for following in _next_places(code, stretches[place][-1]):
                heapq.heappush(frontier, (length, head, following, counts, (*way, place)))
    raise ValueError(f"no loop has {dict(marks)}")
