"""What a job is, and how one is timed and judged."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

from bench.gpu.rig import AbsentError, Rig, in_one_line
from bench.harness import Array

ROUNDS = 5
ENOUGH_SECONDS = 1.0
"""A job gets no more rounds once they have taken this long."""

Judge: TypeAlias = Callable[[Any], str]
"""Says how good a result is, or raises ArithmeticError if it is wrong."""


class Trial(NamedTuple):
    """A job whose input is in place. Only `run` is timed."""

    run: Callable[[], Any]
    judge: Judge
    nbytes: int
    """The size of the input. If it is 0, `run` is a check, which is called once and not timed."""


class Job(NamedTuple):
    name: str
    prepare: Callable[[Rig], Trial]
    is_peer: bool = False


class Contest(NamedTuple):
    """Jobs that answer one question about one input, so that their times can be compared."""

    title: str
    items: int
    jobs: list[Job]


class Section(NamedTuple):
    title: str
    note: str
    contests: list[Contest]


class Result(NamedTuple):
    status: Literal["right", "wrong", "failed", "not run"]
    remark: str
    seconds: float | None = None
    nbytes: int = 0


def _timed(rig: Rig, run: Callable[[], Any]) -> tuple[float, Any]:
    """The best time after a warm-up, and the last result."""
    run()
    times: list[float] = []
    while len(times) < ROUNDS and sum(times) < ENOUGH_SECONDS:
        found = None  # so that the next round can have its memory
        rig.synchronize()
        start = time.perf_counter()
        found = run()
        rig.synchronize()
        times.append(time.perf_counter() - start)
    return min(times), found


def measure(rig: Rig, job: Job) -> Result:
    try:
        trial = job.prepare(rig)
        seconds, found = _timed(rig, trial.run) if trial.nbytes else (None, trial.run())
    except AbsentError as error:
        return Result("not run", str(error))
    except Exception as error:  # a broken device can raise anything, and we report it all
        return Result("failed", in_one_line(error))
    try:
        return Result("right", trial.judge(found), seconds, trial.nbytes)
    except ArithmeticError as error:
        return Result("wrong", str(error), seconds, trial.nbytes)
    except Exception as error:
        return Result("failed", f"in its check, {in_one_line(error)}", seconds, trial.nbytes)


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise ArithmeticError(complaint)


def near(found: float, exact: float, tolerance: float = 0) -> str:
    """A sketch's `tolerance` is about five standard errors, so that bad luck is no alarm."""
    error = abs(float(found) / float(exact) - 1)
    require(error <= tolerance, f"{found:,.0f} in place of {exact:,.0f}")
    return f"off by {error:.2%}" if error else "exact"


def sketching(
    name: str,
    make: Callable[..., Any],
    batch: Callable[[], Sequence[Array]],
    judge: Judge,
    ask: Callable[[Any], object] = lambda sketch: None,
) -> Job:
    """Times a new sketch, its update from the device's memory, and `ask`. `judge` gets it."""

    def prepare(rig: Rig) -> Trial:
        arrays = [rig.backend.upload(array) for array in batch()]

        def run() -> Any:
            sketch = make(device=rig.backend)
            sketch.update(*arrays)
            ask(sketch)
            return sketch

        return Trial(run, judge, sum(array.nbytes for array in arrays))

    return Job(name, prepare)


def with_cupy(
    name: str, compute: Callable[..., Any], batch: Callable[[], Sequence[Array]], judge: Judge
) -> Job:
    """Times ``compute(cupy, *arrays)``. `judge` gets its result on the host."""

    def prepare(rig: Rig) -> Trial:
        cupy = rig.peer("CuPy")
        arrays = [cupy.asarray(array) for array in batch()]
        nbytes = sum(array.nbytes for array in arrays)
        return Trial(lambda: compute(cupy, *arrays), lambda x: judge(rig.to_host(x)), nbytes)

    return Job(f"CuPy, {name}", prepare, is_peer=True)
