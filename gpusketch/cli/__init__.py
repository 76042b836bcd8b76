"""The ``gpusketch`` command."""

from __future__ import annotations

from typing import Annotated

import typer

import gpusketch
from gpusketch.cli.doctor import doctor

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
app.command()(doctor)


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
    """Streaming sketches on the GPU, with the same results on a CPU."""


def main() -> None:
    app(prog_name="gpusketch")
