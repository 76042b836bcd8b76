"""Lays out ``--help``. Typer's own layout shows Python's types, and varies with its version.

A command's docstring has a summary, any further paragraphs, and then lines after "Examples:".
"""

from __future__ import annotations

import inspect
from typing import Any

from typer.core import TyperCommand

_WIDEST_NAME = 22
"""A longer flag has its description on the next line."""


def write_help(command: Any, context: Any, formatter: Any) -> None:
    """Write the help of a command, or of the whole program, with Click's `formatter`."""
    description, _, examples = inspect.cleandoc(command.help or "").partition("Examples:\n")
    sections = _sections(command, context)
    arguments = [name for name, _ in sections.get("Arguments", [])]
    usage = ["COMMAND", "..."] if "Commands" in sections else ["[OPTIONS]", *arguments]
    formatter.write_usage(context.command_path, " ".join(usage))
    formatter.write_paragraph()
    formatter.write_text(description.strip())
    with formatter.section("Examples"):
        for line in examples.splitlines():
            formatter.write(f"  {line.strip()}\n")  # not wrapped, so that it can be copied
    for heading, rows in sections.items():
        with formatter.section(heading):
            formatter.write_dl(rows, col_max=_WIDEST_NAME)


def _sections(command: Any, context: Any) -> dict[str, list[tuple[str, str]]]:
    """Under each heading, pairs of a name and its description."""
    commands = getattr(command, "commands", {})
    sections = {
        "Commands": [(name, (each.help or "").split("\n")[0]) for name, each in commands.items()],
        "Arguments": [],
        "Options": [],
    }
    for parameter in command.get_params(context):
        if parameter.param_type_name == "argument":
            sections["Arguments"].append((parameter.metavar, parameter.help))
        else:
            heading = getattr(parameter, "rich_help_panel", None) or "Options"
            sections.setdefault(heading, []).append(_option_row(parameter))
    return {heading: rows for heading, rows in sections.items() if rows}


def _option_row(option: Any) -> tuple[str, str]:
    flags = ", ".join([*sorted(option.opts, key=len), *option.secondary_opts])
    if option.is_flag:
        return flags, option.help
    text = option.help
    if option.required:
        text += " Required."
    elif option.default is not None:
        text += f" Default: {option.default}."
    return f"{flags} {option.metavar}", text


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        write_help(self, ctx, formatter)
