"""Every job of the report, in the order in which they run."""

from __future__ import annotations

from bench.gpu import device, distinct, frequency, inputs, norms, projections, quantiles, recovery
from bench.gpu.jobs import Job, Section
from bench.gpu.streams import Streams

_SECTIONS = (
    device.kernels,
    device.memory,
    distinct.section,
    quantiles.section,
    frequency.section,
    norms.section,
    recovery.vectors,
    recovery.graphs,
    inputs.section,
    projections.section,
)


def catalogue(keys: int) -> list[Section]:
    """For inputs of up to this many keys. No input is made until a job is prepared."""
    streams = Streams.of(keys)
    return [section(streams) for section in _SECTIONS]


def jobs_of(*sections: Section) -> list[Job]:
    return [job for section in sections for contest in section.contests for job in contest.jobs]
