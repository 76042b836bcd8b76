"""``gpusketch doctor``."""

from __future__ import annotations

import json
import platform
import warnings
from typing import Annotated, Any

import typer

import gpusketch
from gpusketch.backends import selftest
from gpusketch.backends.cuda.discovery import gpu_count
from gpusketch.backends.devices import resolve
from gpusketch.backends.errors import NoGpuError
from gpusketch.backends.lazy import LazyBackend
from gpusketch.backends.numpy import HOST
from gpusketch.cli import options as shared


def _all_devices() -> list[str]:
    try:
        gpus = [f"cuda:{index}" for index in range(gpu_count())]
    except RuntimeError:
        gpus = ["cuda"]  # examining it gives the reason
    return [*gpus, "cpu", "numpy"]


def _examine(device: str, required: bool) -> dict[str, Any]:
    report: dict[str, Any] = {"device": device, "checks": {}}
    try:
        backend = resolve(device)
        report["detail"] = backend.describe()
    except (RuntimeError, ValueError) as error:
        absent = isinstance(error, NoGpuError) and not required
        return {**report, "status": "absent" if absent else "failed", "detail": str(error)}
    for name in () if backend is HOST else selftest.CHECKS:
        try:
            selftest.check(backend, name)
            report["checks"][name] = "ok"
        except Exception as error:  # a broken device can raise anything, and we report it all
            report["checks"][name] = f"{type(error).__name__}: {error}"
    passed = all(result == "ok" for result in report["checks"].values())
    return {**report, "status": "ok" if passed else "failed"}


def _show(report: dict[str, Any]) -> None:
    typer.echo(f"{report['device']:<8}{report['status']:<8}{report['detail']}")
    for name, result in report["checks"].items():
        typer.echo(f"{'':8}{name:<20}{'matches NumPy' if result == 'ok' else result}")


def doctor(
    device: Annotated[
        str | None,
        shared.option(
            "NAME", "Check only this device, and fail if it is absent: cuda, cuda:N, cpu or numpy."
        ),
    ] = None,
    as_json: shared.Json = False,
) -> None:
    """List the devices, and check the kernels of each against NumPy.

    The first run compiles the kernels. The exit status is 1 if a device fails.

    Examples:
      gpusketch doctor
      gpusketch doctor --device cpu --json
    """
    versions = {"gpusketch": gpusketch.__version__, "python": platform.python_version()}
    if not as_json:
        typer.echo(f"gpusketch {versions['gpusketch']}, Python {versions['python']}")
    reports = []
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "gpusketch is falling back")  # the report says why
        try:
            if isinstance(auto := resolve("auto"), LazyBackend):
                auto.compiled()  # if Numba is broken, this falls back and changes the name
            chosen = auto.name
        except (RuntimeError, ValueError) as error:
            typer.echo(f"error: {error}", err=True)
            raise typer.Exit(1) from None
        for name in [device] if device else _all_devices():
            reports.append(_examine(name, required=device is not None))
            if not as_json:
                _show(reports[-1])
    summary = json.dumps({**versions, "auto": chosen, "devices": reports}, indent=2)
    typer.echo(summary if as_json else f'device="auto" uses {chosen}')
    if any(report["status"] == "failed" for report in reports):
        raise typer.Exit(1)
