"""Run by test_jobs.py, in a process where "cuda" is real CuPy over a mock device.

The mock lacks most of CuPy's own kernels, so the peers cannot run on it.
"""

import pytest

from bench.gpu import jobs
from bench.gpu.catalogue import catalogue, jobs_of
from bench.gpu.rig import FEWEST_KEYS, open_rig


def test_the_mock_is_not_taken_for_a_gpu():
    rig = open_rig("cuda", with_rapids=False)
    assert (rig.setup.is_gpu, list(rig.peers), rig.setup.keys) == (False, ["CuPy"], 2**22)


@pytest.mark.parametrize("section", catalogue(FEWEST_KEYS), ids=lambda section: section.title)
def test_our_jobs(section, monkeypatch):
    monkeypatch.setattr(jobs, "ROUNDS", 1)
    rig = open_rig("cuda", with_rapids=False)
    results = [(job.name, jobs.measure(rig, job)) for job in jobs_of(section) if not job.is_peer]
    ran = [(name, result) for name, result in results if result.remark != "no cuDF"]
    assert ran
    assert [(name, result) for name, result in ran if result.status != "right"] == []
