"""``python -m bench.gpu`` writes the report, with a choice of device, size and time."""

from __future__ import annotations

import argparse
import functools
from pathlib import Path

from bench.gpu.report import MINUTES, REPORT, write_report
from bench.gpu.rig import FEWEST_KEYS, MOST_KEYS, open_rig


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m bench.gpu",
        description="Check every kernel on a GPU, time every sketch and projection beside CuPy, "
        "cuDF and cuML, and write the results as a Markdown report.",
    )
    parser.add_argument(
        "--device", default="cuda", help="cuda, or to rehearse, cpu or numpy (default: %(default)s)"
    )
    parser.add_argument("--keys", type=int, help="in the longest input (default: as memory fits)")
    parser.add_argument(
        "--minutes",
        type=float,
        default=MINUTES,
        help="after which no job starts (default: %(default)g)",
    )
    parser.add_argument(
        "--output", type=Path, default=REPORT, help="the report's file (default: %(default)s)"
    )
    options = parser.parse_args()
    if options.device not in ("cuda", "cpu", "numpy"):  # the peers all work on the current GPU
        parser.error("--device must be cuda, cpu or numpy. CUDA_VISIBLE_DEVICES picks among GPUs")
    if options.keys is not None and not FEWEST_KEYS <= options.keys <= MOST_KEYS:
        parser.error(f"--keys must be from {FEWEST_KEYS} to {MOST_KEYS}, got {options.keys}")
    try:
        options.output.open("a").close()  # an earlier report stays until there is a new one
    except OSError as error:
        parser.error(f"cannot write --output {options.output}: {error.strerror}")
    opener = functools.partial(open_rig, options.device)
    if not write_report(opener, options.output, options.keys, options.minutes):
        raise SystemExit(f"The device could not be opened. {options.output} says why.")


if __name__ == "__main__":
    main()
