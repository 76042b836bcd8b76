"""Every job of the GPU report, at a tiny scale."""

import functools
import re
import sys
import time
import types

import numpy as np
import pytest

import gpusketch as gs
from bench.gpu import jobs, rig
from bench.gpu.catalogue import catalogue, jobs_of
from bench.gpu.jobs import Job, Trial, measure
from bench.gpu.rig import FEWEST_KEYS, MOST_KEYS, Rig
from bench.gpu.streams import Stream
from gpusketch.backends.numpy import HOST
from tests.backends.cuda.test_cupy_driver import on_the_mock, unknown_uses
from tests.emulator import emulated_cuda
from tests.gpu_report import stand_ins
from tests.helpers import ROOT, public_kinds

SECTIONS = {section.title: section for section in catalogue(FEWEST_KEYS)}
KERNELS, MEMORY, *FAMILIES = SECTIONS


@pytest.fixture
def one_round(monkeypatch):
    monkeypatch.setattr(jobs, "_timed", lambda _, run: (1.0, run()))


@pytest.fixture
def with_peers(monkeypatch):
    """The emulator, with a stand-in for every peer."""
    gpu = emulated_cuda()
    modules = stand_ins.cupy_modules() | stand_ins.cudf_modules(gpu) | stand_ins.cuml_modules()
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, name, module)
    result = Rig(gpu)
    result.import_peers(with_rapids=True)
    return result


def named(title, text):
    return next(job for job in jobs_of(SECTIONS[title]) if text in job.name)


@pytest.mark.parametrize("title", [MEMORY, *FAMILIES])
def test_every_job_is_right_in_the_emulator(with_peers, one_round, title):
    results = [(job.name, measure(with_peers, job)) for job in jobs_of(SECTIONS[title])]
    assert results
    assert [each for each in results if each[1].status != "right" or not each[1].nbytes] == []


def test_every_sketch_and_projection_has_a_job():
    timed = {re.match(r"\w+", job.name)[0] for job in jobs_of(*SECTIONS.values())}
    kinds = {kind.__name__ for kind in public_kinds("merge", "transform")}
    assert (len(kinds) > 25, kinds - timed) == (True, set())


def test_a_kernel_that_disagrees_with_numpy_is_wrong(monkeypatch):
    emulator = Rig(emulated_cuda())
    assert measure(emulator, named(KERNELS, "k-wise hash")) == ("right", "matches NumPy", None, 0)
    monkeypatch.setattr(emulator.backend, "polynomial_hash", lambda *arguments: None)
    assert measure(emulator, named(KERNELS, "k-wise hash")).status == "wrong"


@pytest.mark.parametrize("title", FAMILIES)
def test_a_sketch_that_loses_most_of_its_input_is_never_right(monkeypatch, one_round, title):
    def lossy(sketch, method, *batch):
        return method(sketch, *(each[: len(each) // 16] for each in batch))

    def shifted(projection, method, X):
        return np.roll(method(projection, X), projection.device != "numpy", axis=1)

    for kind in (getattr(gs, name) for name in gs.__all__):
        for name, fault in (("update", lossy), ("track", lossy), ("transform", shifted)):
            if hasattr(kind, name):
                faulty = functools.partialmethod(fault, getattr(kind, name))
                monkeypatch.setattr(kind, name, faulty)
    device = Rig(emulated_cuda() if title == "Projections" else HOST)
    # A sixteenth of a stream is a fair sample of it, which is all that a sampler is asked for.
    ours = [job for job in jobs_of(SECTIONS[title]) if "LpSampler" not in job.name]
    statuses = {(job.name, measure(device, job).status) for job in ours}
    assert "wrong" in {status for _, status in statuses}
    assert [name for name, status in statuses if status == "right"] == []


def test_absent_peers_are_not_run():
    peers = [job for job in jobs_of(*SECTIONS.values()) if job.is_peer]
    assert {measure(Rig(HOST), job)[:2] for job in peers} == {
        ("not run", f"no {name}") for name in rig.PEERS
    }


def test_a_cudf_without_an_approximate_count(with_peers):
    del sys.modules["pylibcudf"].reduce.ApproxDistinctCount
    assert measure(with_peers, named("Distinct counting", "Approx")).status == "not run"


def test_cudf_counts_anew_in_every_round(with_peers):
    assert measure(with_peers, named("Distinct counting", "nunique")).status == "right"
    assert with_peers.peer("cuDF").Series.countings == 1 + jobs.ROUNDS


def test_rapids_gets_a_memory_pool(with_peers):
    assert sys.modules["rmm"].pool == with_peers.backend.capacity() * 3 // 4
    assert "RMM pool" in with_peers.setup.notes[-1]


def test_peers_that_are_absent_or_broken_are_notes(monkeypatch, tmp_path):
    (tmp_path / "broken_peer.py").write_text("raise OSError('no libcudf')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(rig, "PEERS", {"cuDF": "broken_peer", "cuML": "absent_peer"})
    host = Rig(HOST)
    host.import_peers(with_rapids=True)
    assert host.setup.notes == ["cuDF is broken: OSError: no libcudf", "cuML is not installed"]


def test_a_time_has_the_queued_work_and_not_the_warm_up(monkeypatch):
    clock = types.SimpleNamespace(now=0, queued=0)
    costs = iter([100, 1 / 4, 1 / 8, 1 / 2, 1 / 4, 1 / 64])  # the last is past a second's budget

    def launch():
        clock.queued += next(costs)

    def synchronize():
        clock.now, clock.queued = clock.now + clock.queued, 0

    monkeypatch.setattr(time, "perf_counter", lambda: clock.now)
    device = types.SimpleNamespace(synchronize=synchronize)
    assert measure(device, Job("", lambda _: Trial(launch, str, 1))).seconds == 1 / 8


@pytest.mark.parametrize(("free", "keys"), [(15 * 10**9, MOST_KEYS), (2**30, 2**22), (0, 2**10)])
def test_inputs_fit_the_free_memory(monkeypatch, free, keys):
    monkeypatch.setattr(rig.os, "sysconf", lambda name: 2**17)  # pages and their size: 16 GiB
    assert rig.keys_that_fit(emulated_cuda(memory=free)) == keys


@pytest.mark.parametrize("law", ["uniform", "Zipf"])
def test_a_stream_knows_its_exact_counts(law):
    stream = Stream(law, 5000)
    counts = np.unique(stream.keys, return_counts=True)[1]
    assert (stream.distinct(), stream.moment(2)) == (counts.size, (counts**2).sum())


def test_the_report_uses_names_that_cupy_has(cupy):
    text = "\n".join(path.read_text() for path in (ROOT / "bench/gpu").glob("*.py"))
    assert "cupy.bincount" in text
    assert not list(unknown_uses(cupy, text))


@pytest.mark.slow
def test_our_jobs_on_real_cupy_over_the_mock(cupy):
    assert f"{len(SECTIONS) + 1} passed" in on_the_mock("tests/gpu_report/on_the_mock.py")
