"""Runs the project's checks on a folder of kernels, in a process that may crash or hang."""

from __future__ import annotations

import contextlib
import os
import signal
from collections.abc import Collection
from multiprocessing import get_context
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from gpusketch.backends import selftest
from gpusketch.backends.cuda import sources
from tests.emulator import LARGE, SMALL, TINY, EmulatedDriver, emulated_cuda
from tests.emulator.build import BuildError

ROOT = Path(__file__).parents[2]
PATIENCE = 300
"""The seconds after which a single check is taken to hang."""

# As in test_kernels.py. These come first and without pytest, since they catch most faults at once.
_SELFTESTS = {"tiny": (TINY, 200), "small": (SMALL, 40_000), "large": (LARGE, 40_000)}
_TESTS = "tests/backends/cuda"
# One repeats the selftests, and the other fails on a compiler's complaint, which does not count.
_CHOSEN_TESTS = "not launches_every_kernel and not compile_cleanly"
# These are about the layer above the kernels, and about their speed.
_SKIPPED_FILES = ("test_cupy_driver.py", "test_machine_code.py")


class Outcome(NamedTuple):
    passed: dict[str, set[str]]
    """Each check that passed, and the .cu files whose kernels it launched."""
    failed: str | None = None
    """The check that failed. None runs after it."""
    error: str = ""
    compiles: bool = True


class _Reporter:
    """Tells the parent process of each check. It is also a plugin of pytest."""

    def __init__(self, pipe: Connection, wanted: Collection[str] | None) -> None:
        self._pipe, self._wanted = pipe, wanted
        self._launched: set[str] = set()

    def watch_launches(self) -> None:
        launch = EmulatedDriver.launch

        def watched(driver: Any, module: str, *arguments: Any) -> None:
            self._launched.add(f"{module}.cu")
            launch(driver, module, *arguments)

        EmulatedDriver.launch = watched

    def wants(self, check: str) -> bool:
        return self._wanted is None or check in self._wanted

    def start(self, check: str) -> None:
        self._launched.clear()
        self._pipe.send(("started", check))

    def finish(self, error: BaseException | None) -> None:
        if error is None:
            self._pipe.send(("passed", self._launched))
        else:
            kind = "unbuilt" if isinstance(error, BuildError) else "failed"
            self._pipe.send((kind, f"{type(error).__name__}: {error}"))

    def pytest_collection_modifyitems(self, items: list[Any]) -> None:
        chosen = (item for item in items if self.wants(_name(item)))
        items[:] = sorted(chosen, key=lambda item: item.get_closest_marker("slow") is not None)

    def pytest_runtest_call(self, item: Any) -> None:
        self.start(_name(item))

    def pytest_runtest_makereport(self, call: Any) -> None:
        if call.when == "call" and not (call.excinfo and call.excinfo.typename == "Skipped"):
            self.finish(call.excinfo and call.excinfo.value)


def _name(test: Any) -> str:
    return f"{test.path.name}::{test.name}"


def _run_tests(reporter: _Reporter, wanted: Collection[str] | None) -> bool:
    """Whether they all passed."""
    files = [
        str(path)
        for path in sorted((ROOT / _TESTS).glob("test_*.py"))
        if path.name not in _SKIPPED_FILES
        and (wanted is None or any(check.startswith(path.name) for check in wanted))
    ]
    if not files:
        return True
    import pytest  # slow to import, and not needed for most faults

    options = ["-x", "-k", _CHOSEN_TESTS, "-p", "no:cacheprovider", "-p", "no:faulthandler"]
    with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):
        return pytest.main([*files, *options], plugins=[reporter]) == pytest.ExitCode.OK


def _work(pipe: Connection, folder: Path, wanted: Collection[str] | None) -> None:
    os.setsid()  # so that the sanitizers' programs can be ended along with this process
    sources.FOLDER, reporter = folder, _Reporter(pipe, wanted)
    reporter.watch_launches()
    for device, (limits, large) in _SELFTESTS.items():
        for name in selftest.CHECKS:
            if reporter.wants(check := f"selftest of {name}, {device} device"):
                reporter.start(check)
                try:
                    selftest.check(emulated_cuda(limits), name, large)
                except Exception as error:
                    reporter.finish(error)
                    return
                reporter.finish(None)
    pipe.send(("ended", _run_tests(reporter, wanted)))


def _listen(pipe: Connection) -> Outcome:
    passed: dict[str, set[str]] = {}
    running = None
    detail: Any
    while True:
        try:
            kind, detail = pipe.recv() if pipe.poll(PATIENCE) else ("failed", "hangs")
        except EOFError:
            kind, detail = "failed", "crashes"
        if kind == "started":
            running = detail
        elif kind == "ended" and detail:
            return Outcome(passed)
        elif running is None or kind == "ended":  # no fault may take the credit for this
            raise RuntimeError(f"the checks broke between tests: try `pytest {_TESTS}`")
        elif kind == "passed":
            passed[running], running = detail, None
        else:
            return Outcome(passed, running, detail, compiles=kind != "unbuilt")


def run_checks(folder: Path, wanted: Collection[str] | None = None) -> Outcome:
    """The selftest, the fast tests, and then the sanitizers and other slow tests, until one fails.

    `wanted` has the names of the checks to run, if not all.
    """
    context = get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    worker = context.Process(target=_work, args=(sender, folder, wanted))
    worker.start()
    assert worker.pid is not None
    sender.close()
    try:
        return _listen(receiver)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(worker.pid, signal.SIGKILL)
        worker.kill()
        worker.join()
        receiver.close()
