"""``gpusketch merge`` and ``gpusketch info``."""

from __future__ import annotations

from typing import Annotated, Any

import typer

import gpusketch as gs
from gpusketch.cli import options as shared
from gpusketch.cli import sketch_files
from gpusketch.cli.output import report
from gpusketch.core.sketch import Sketch


def _is_smaller_theta(*pair: Any) -> bool:
    """Whether both are `Theta`, or groups of it, and the first has the smaller `lg_k`."""
    first, second = (getattr(each, "template", each) for each in pair)
    return bool(first._kind == second._kind == "Theta" and first.lg_k < second.lg_k)


def merge(
    sketches: Annotated[
        list[str],
        typer.Argument(
            metavar="SKETCH...",
            help="Saved sketches of one kind, with the same parameters and seed.",
        ),
    ],
    output: shared.Output,
    as_json: shared.Json = False,
    device: shared.Device = "auto",
    as_image: shared.AsImage = False,
    dtype: shared.ImageType = None,
) -> None:
    """Merge saved sketches into one sketch of all their data.

    If all the inputs are DataSketches images, so is the output.

    Examples:
      gpusketch merge monday.gsk tuesday.gsk -o both.gsk
    """
    total, all_are_images, _ = sketch_files.opened(sketches[0], device, dtype)
    if not isinstance(total, Sketch):
        raise ValueError(f"{sketches[0]} is a {type(total).__name__}, which has no stream to merge")
    for path in sketches[1:]:
        other, is_image, _ = sketch_files.opened(path, device, dtype)
        all_are_images &= is_image
        if _is_smaller_theta(total, other) and is_image:
            total, other = other, total  # an image stores no lg_k, so the total's must not cap it
        try:
            total.merge(other)
        except (ValueError, OverflowError) as error:
            raise ValueError(f"{path}: {error}") from None
    sketch_files.write(total, output, as_image=as_image or all_are_images, dtype=dtype)
    report({"output": output, "kind": type(total).__name__, "merged": len(sketches)}, as_json)


def info(
    path: shared.SketchFile,
    as_json: shared.Json = False,
    dtype: shared.ImageType = None,
) -> None:
    """Check a saved sketch, and show its kind, parameters and size.

    Examples:
      gpusketch info both.gsk
    """
    sketch, _, size = sketch_files.opened(path, "numpy", dtype)
    if isinstance(sketch, gs.GroupBy):
        sizes = {"groups": len(sketch)}
    else:
        sizes = {
            name: getattr(sketch, name) for name in ("count", "total") if hasattr(sketch, name)
        }
    fields = {"kind": type(sketch).__name__, "parameters": sketch._parameters(), **sizes}
    report({**fields, "bytes": size}, as_json)
