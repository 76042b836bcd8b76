"""The GPU report as a whole: what it survives, and what its page says."""

import contextlib
import functools
import sys
import types
from pathlib import Path

import pytest

from bench import gpu
from bench.gpu import report, worker
from bench.gpu.__main__ import main
from bench.gpu.catalogue import catalogue
from bench.gpu.device import COPY
from bench.gpu.jobs import Contest, Job, Result, Section
from bench.gpu.page import page
from bench.gpu.rig import FEWEST_KEYS, Rig, Setup, in_one_line, is_real_gpu, open_rig
from bench.gpu.worker import Worker
from gpusketch.backends.errors import NoGpuError
from gpusketch.backends.numpy import HOST
from tests.emulator import emulated_cuda
from tests.gpu_report import faults


@pytest.mark.slow
def test_a_fault_costs_one_job(monkeypatch):
    with contextlib.closing(Worker(faults.with_faulty_jobs)) as remote:

        def run(name):
            return remote.measure(faults.PLACES[name])[:2]

        remote.open()
        processes = [run("works")]
        assert run("raises") == ("failed", "RuntimeError: illegal address")
        assert run("works") == processes[0]
        assert run("spoils the device") == ("failed", "RuntimeError: illegal address")
        processes.append(run("works"))
        assert run("dies") == ("failed", "its process died, with status 7")
        processes.append(run("works"))
        with monkeypatch.context() as patch:
            patch.setattr(worker, "PATIENCE", 0.1)
            assert run("hangs") == ("failed", "no end in 0.1 s")
        processes.append(run("works"))
    assert [status for status, _ in set(processes)] == ["right"] * 4


@pytest.mark.slow
def test_a_peer_that_crashes_on_import_is_left_out():
    with contextlib.closing(Worker(faults.dying_with_rapids, 2048)) as remote:
        setup = remote.open()
    assert setup.keys == 2048
    assert "left out" in setup.notes[-1]
    assert "status 9" in setup.notes[-1]


def test_a_device_that_cannot_be_opened_gets_a_report(tmp_path):
    assert not report.write_report(faults.broken, tmp_path / "report.md")
    assert "Reason: RuntimeError: illegal address" in (tmp_path / "report.md").read_text("utf-8")


def _with_jobs_that(monkeypatch, measure):
    remote = types.SimpleNamespace(open=lambda: Rig(HOST).setup, measure=measure, close=list)
    monkeypatch.setattr(report, "Worker", lambda *_: remote)
    monkeypatch.setattr(report, "machine", str)


def test_a_slow_run_ends_on_time_with_figures_in_every_section(monkeypatch, tmp_path):
    clock = types.SimpleNamespace(now=0, monotonic=lambda: clock.now)

    def measure(place):
        clock.now += 20
        return Result("right", "measured", 1, 8)

    _with_jobs_that(monkeypatch, measure)
    monkeypatch.setattr(report, "time", clock)
    assert report.write_report(None, tmp_path / "report.md", minutes=10)
    sections = (tmp_path / "report.md").read_text("utf-8").split("\n## ")[1:]
    assert ["| measured |" in each for each in sections] == [True] * len(catalogue(FEWEST_KEYS))
    assert (clock.now, "not run: no time" in sections[0]) == (600, True)


def test_an_interrupted_run_leaves_its_results(monkeypatch, tmp_path):
    def measure(place):
        if place == 3:
            raise KeyboardInterrupt
        return Result("right", "measured")

    _with_jobs_that(monkeypatch, measure)
    with pytest.raises(KeyboardInterrupt):
        report.write_report(None, tmp_path / "report.md")
    assert (tmp_path / "report.md").read_text("utf-8").count("| measured |") == 3


def _page(is_gpu):
    entries = [
        (Job(COPY, None), Result("right", "exact", 0.5, 8 * 10**9)),
        (Job("ours", None), Result("right", "exact", 1, 4 * 10**9)),
        (Job("hasty", None), Result("wrong", "a | b", 0.25, 4 * 10**9)),
        (Job("slow", None, is_peer=True), Result("right", "exact", 8, 4 * 10**9)),
        (Job("fast", None, is_peer=True), Result("right", "exact", 2, 4 * 10**9)),
        (Job("hasty", None, is_peer=True), Result("wrong", "0", 0.25, 4 * 10**9)),
        (Job("absent", None, is_peer=True), Result("not run", "no cuDF")),
    ]
    jobs, results = zip(*entries, strict=True)
    sections = [Section("Title", "", [Contest("keys", 10**6, list(jobs))])]
    return page(Setup("a device", is_gpu, 1, []), "a host", sections, results, 60)


def test_only_right_answers_are_compared():
    lines = _page(is_gpu=True).splitlines()
    assert "- Jobs: 4 right, 2 wrong, 0 failed, 1 not run, in 1.0 minutes" in lines
    assert "|  | ours | 1,000 | 1 | 4 | 25% | 2× | exact |" in lines
    assert "|  | hasty | 250 | 4 | 16 | 100% |  | **wrong:** a \\| b |" in lines
    assert "|  | *absent* |  |  |  |  |  | not run: no cuDF |" in lines


@pytest.mark.parametrize("is_gpu", [False, True])
def test_every_heading_says_if_no_gpu_ran(is_gpu):
    headings = [line for line in _page(is_gpu).splitlines() if line.startswith("#")]
    assert ["not on a gpu" in heading.lower() for heading in headings] == [not is_gpu] * 2


def test_only_hardware_counts_as_a_gpu():
    def described(text):
        return types.SimpleNamespace(on_host=False, describe=lambda: text)

    assert is_real_gpu(described("Tesla T4, sm_75, CuPy 14.0.1"))
    others = HOST, emulated_cuda(), described("Mock L4, sm_89, CuPy 14.0.1")
    assert not any(map(is_real_gpu, others))


def test_an_error_does_not_name_the_home_folder():
    assert in_one_line(OSError(f"no\n{Path.home()}/x.h")) == "OSError: no ~/x.h"


def test_make_bench_writes_a_report_unless_there_is_no_gpu(monkeypatch, tmp_path, capsys):
    def refuse(error):
        raise error

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(gpu, "gpu_count", functools.partial(refuse, NoGpuError()))
    gpu.run()
    assert (capsys.readouterr().out, list(tmp_path.iterdir())) == (
        "\nNo GPU, so no GPU report.\n",
        [],
    )

    def write_report(opener, path):
        path.write_text(f"{opener.func is open_rig} on {opener.args}")

    monkeypatch.setattr(gpu, "gpu_count", functools.partial(refuse, RuntimeError("broken")))
    monkeypatch.setattr(gpu, "write_report", write_report)
    gpu.run()
    assert "True on ('cuda',)" in capsys.readouterr().out


def test_an_output_that_cannot_be_written_is_refused_at_once(monkeypatch, tmp_path, capsys):
    path = tmp_path / "missing" / "report.md"
    monkeypatch.setattr(sys, "argv", ["gpu", "--output", str(path)])
    with pytest.raises(SystemExit, match="2"):
        main()
    assert f"cannot write --output {path}: No such file" in capsys.readouterr().err


def test_the_help_has_a_description_and_the_defaults(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["gpu", "--help"])
    with pytest.raises(SystemExit, match="0"):
        main()
    text = " ".join(capsys.readouterr().out.split())
    for part in ("Check every kernel", "default: cuda", "default: 10)", "default: gpu-report.md"):
        assert part in text
