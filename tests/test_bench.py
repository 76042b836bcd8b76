"""The parts of bench/ that no run on a machine without a GPU would show to be broken."""

import types

import numpy as np
import pytest

import gpusketch as gs
from bench import gpu, guarantees, ranges
from bench.guarantees.audit import audit
from bench.ranges.audit import settings
from tests.backends.cuda.test_cupy_driver import unknown_uses
from tests.emulator import emulated_cuda
from tests.helpers import ROOT


def test_the_gpu_report_runs_in_the_emulator(monkeypatch, capsys):
    monkeypatch.setattr(gpu, "timed", lambda jobs, _: {n: job() or 1 for n, job in jobs.items()})
    monkeypatch.setattr(gpu.selftest, "CHECKS", {"keys": gpu.selftest.CHECKS["keys"], "bad": None})
    gpu.report(emulated_cuda(), np, types.SimpleNamespace(scatter_add=np.add.at), 64, (4, 32))
    printed = capsys.readouterr().out
    assert (printed.count("| Zipf |"), printed.count("Projection |")) == (20, 3)
    assert "| keys | matches NumPy |\n| bad | **TypeError" in printed


def test_the_gpu_report_uses_names_that_cupy_has(cupy):
    assert not list(unknown_uses(cupy, (ROOT / "bench/gpu.py").read_text()))
    assert callable(__import__("cupyx").scatter_add)


def test_the_audit_has_every_sketch_and_every_from_error():
    audited = {type(c.template) for family in guarantees.FAMILIES for c in guarantees.cases(family)}
    public = (getattr(gs, name) for name in gs.__all__)
    assert audited == {k for k in public if hasattr(k, "from_error") or hasattr(k, "merge")}


def test_the_audit_sees_a_sketch_that_is_too_small_or_too_large():
    case = guarantees.cases("Frequencies")[0]
    case = case._replace(inputs={"built": case.inputs["built"]})
    small = case._replace(template=gs.CountMin(4, 1))
    large = case._replace(template=gs.CountMin(4000, 3), smaller={"width": 1000})
    found = [" ".join(audit(each, 30)[0]) for each in (small, large)]
    assert [("**failed**" in row, "**holds**" in row) for row in found] == [(1, 0), (0, 1)]


def test_the_audit_of_ranges_has_every_sketch_that_can_fail():
    drawn = {type(next(settings(name, draw)).template) for name, draw in ranges.DRAWS.items()}
    sure = {gs.TopK, gs.MRL, gs.QDigest, gs.SparseRecovery, gs.ZeroTest}
    public = (getattr(gs, name) for name in gs.__all__)
    assert drawn | sure == {k for k in public if hasattr(k, "from_error") or hasattr(k, "merge")}


def test_the_audit_of_ranges_sees_a_sketch_that_is_too_small():
    def too_small(random):
        setting = ranges.DRAWS["KMV"](random)
        return setting and setting._replace(template=gs.KMV(3))

    assert "**failed**" in str(ranges.audit("KMV", too_small, 5, 30))


@pytest.mark.slow
@pytest.mark.parametrize("name", ranges.DRAWS)
def test_a_short_audit_of_ranges(name):
    rows = ranges.audit(name, ranges.DRAWS[name], 12, 20)
    assert rows
    assert "**failed**" not in str(rows)
