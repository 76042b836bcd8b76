"""Every command, as Typer parses and documents it."""

from __future__ import annotations

import sys
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import gpusketch
from gpusketch.cli.build import build
from gpusketch.cli.doctor import doctor
from gpusketch.cli.help import Command, write_help
from gpusketch.cli.output import one_line_errors, print_to_stderr
from gpusketch.cli.project import project
from gpusketch.cli.query import query
from gpusketch.cli.saved import info, merge
from gpusketch.cli.summarize import summarize


class _Commands(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        write_help(self, ctx, formatter)

    def main(self, args: Any = None, *others: Any, **options: Any) -> Any:
        """Errors and warnings take one line each."""
        args = list(sys.argv[1:] if args is None else args) or ["--help"]
        with one_line_errors():
            try:
                sys.exit(super().main(args, *others, **{**options, "standalone_mode": False}))
            except typer.Abort:
                sys.exit(130)
            except Exception as error:
                if not hasattr(error, "format_message"):  # only Click's usage errors have it
                    raise
                message = error.format_message()
                stop = "" if message.endswith((".", "?")) else "."
                print_to_stderr("error", f"{message}{stop} See --help.")
                sys.exit(2)


app = typer.Typer(
    cls=_Commands, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _command in (summarize, build, merge, query, info, project, doctor):
    app.command(cls=Command)(_command)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"gpusketch {gpusketch.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    """Streaming sketches on the GPU, with the same results on a CPU.

    Each command has its own --help.

    Examples:
      gpusketch summarize monday.csv
      gpusketch build hll monday.csv --key user -o users.gsk
      gpusketch query users.gsk
    """
