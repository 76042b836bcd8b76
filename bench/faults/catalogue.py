"""Reads the faults in catalogue.txt, and plants one."""

from __future__ import annotations

import re
from pathlib import Path
from typing import NamedTuple


class Fault(NamedTuple):
    file: str
    name: str
    old: str
    new: str

    def __str__(self) -> str:
        return f"{self.file}: {self.name}"

    def fits(self, folder: Path) -> bool:
        """Whether the text to replace occurs just once."""
        return (folder / self.file).read_text(encoding="utf-8").count(self.old) == 1

    def plant(self, folder: Path) -> None:
        path = folder / self.file
        text = path.read_text(encoding="utf-8")
        path.write_text(text.replace(self.old, self.new), encoding="utf-8")


def _parsed(paragraph: str) -> Fault:
    title, *lines = paragraph.splitlines()
    if not re.fullmatch(r"-+\++", "".join(line[0] for line in lines)):
        raise ValueError(f"expected lines that start with - and then with +, after {title!r}")
    file, name = title.split(": ", 1)
    old, new = ("\n".join(line[2:] for line in lines if line[0] == sign) for sign in "-+")
    return Fault(file, name, old, new)


def faults() -> list[Fault]:
    text = Path(__file__).with_suffix(".txt").read_text(encoding="utf-8")
    return [_parsed(each) for each in text.split("\n\n") if not each.startswith("#")]
