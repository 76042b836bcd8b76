"""The parts of bench/ that no run on a machine without a GPU would show to be broken."""

import numpy as np
import pytest

import gpusketch as gs
from bench import guarantees, harness, ranges
from bench.guarantees.audit import audit
from bench.ranges.audit import settings
from gpusketch.datasketches import HLL, Theta
from tests.helpers import public_kinds


def test_the_machine_is_described_without_the_peers(monkeypatch):
    monkeypatch.setattr(harness, "_LIBRARIES", ("a-peer-that-is-not-installed", "numpy"))
    assert harness.machine().endswith(f"; numpy {np.__version__}")


def test_the_audit_has_every_sketch_and_every_from_error():
    audited = {type(c.template) for family in guarantees.FAMILIES for c in guarantees.cases(family)}
    assert (audited | {gs.GroupBy}) - {HLL, Theta} == public_kinds("from_error", "merge")


def test_the_audit_sees_a_sketch_that_is_too_small_or_too_large():
    case = guarantees.cases("Frequencies")[0]
    case = case._replace(inputs={"built": case.inputs["built"]})
    small = case._replace(template=gs.CountMin(4, 1))
    large = case._replace(template=gs.CountMin(4000, 3), smaller={"width": 1000})
    found = [" ".join(audit(each, 30)[0]) for each in (small, large)]
    assert [("**failed**" in row, "**holds**" in row) for row in found] == [(1, 0), (0, 1)]


def test_the_audit_of_ranges_has_every_sketch_that_can_fail():
    drawn = {type(next(settings(name, draw)).template) for name, draw in ranges.DRAWS.items()}
    sure = {gs.TopK, gs.MRL, gs.QDigest, gs.SparseRecovery, gs.ZeroTest, gs.DDSketch}
    assert drawn | sure == public_kinds("from_error", "merge") - {gs.GroupBy} | {HLL, Theta}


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
