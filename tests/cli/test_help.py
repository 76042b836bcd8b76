"""``--help`` is plain, and its examples run."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from typer.main import get_command

from gpusketch.backends import selftest
from gpusketch.cli import app

COMMANDS = get_command(app).commands
# In this order, the examples make the files that later ones read.
PAGES = ["", "summarize", "build", "merge", "query", "info", "project", "doctor"]


def examples(text):
    block = text.partition("\nExamples:\n")[2].partition("\n\n")[0]
    return [shlex.split(line) for line in block.splitlines()]


def test_the_program_lists_every_command(shell):
    assert PAGES[1:] == list(COMMANDS)
    listed = shell("--help").partition("\nCommands:\n")[2].partition("\n\n")[0]
    assert re.findall(r"(?m)^  (\w+)", listed) == PAGES[1:]


@pytest.mark.parametrize("page", PAGES)
def test_help_shows_no_python_type_and_fits_80_columns(shell, page):
    text = shell(f"{page} --help")
    assert not re.findall(r"[<>{}]|\[\[|\]\.\.\.|\b(?:str|int|float|bool|None)\b|list\[", text)
    assert max(map(len, text.splitlines())) <= 80


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_every_flag(shell, name):
    flags = {flag for each in COMMANDS[name].params for flag in (*each.opts, *each.secondary_opts)}
    rows = re.findall(r"(?m)^  (-[\w-]+(?:, -[\w-]+)*)", shell(f"{name} --help"))
    shown = set(", ".join(rows).split(", "))
    assert shown == {flag for flag in flags if flag.startswith("-")} | {"--help"}


def test_the_examples_run(shell, monkeypatch):
    monkeypatch.setattr(selftest, "CHECKS", {})  # test_doctor.py runs them
    for day in ("monday", "tuesday"):
        Path(f"{day}.csv").write_text("user,page,bytes,ms\nalice,/login,10,1.5\nbob,/,20,7\n")
    np.save("vectors.npy", np.ones((3, 500)))
    for page in PAGES:
        found = examples(shell(f"{page} --help"))
        assert found
        for program, command, *arguments in found:
            assert (program, command) == ("gpusketch", page or command)
            assert shell(command, *arguments)
