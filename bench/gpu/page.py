"""Results as Markdown."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Sequence

import gpusketch as gs
from bench.gpu.catalogue import jobs_of
from bench.gpu.device import COPY
from bench.gpu.jobs import ROUNDS, Contest, Job, Result, Section
from bench.gpu.rig import Setup
from bench.harness import markdown_table

_UNREACHED = Result("not run", "the run has not reached it")
_HEADER = ["Input", "Job", "ms", "M items/s", "GB/s", "Of a copy", "Speed-up", "Answer"]
_METHOD = (
    f"A time is the best of up to {ROUNDS} rounds after a warm-up, until the device is idle. It "
    "includes a new sketch, and the input is already on the device. GB/s counts the input once, "
    "and the next column is that as a share of a copy's bandwidth. The speed-up is against the "
    "fastest peer, in italics, that answered rightly on that input. Answers are checked against "
    "exact ones. Keys are int64, and Zipf's exponent is 1.2."
)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def answer(result: Result) -> str:
    remark = result.remark.replace("|", "\\|")
    if result.status == "right":
        return remark
    return f"not run: {remark}" if result.status == "not run" else f"**{result.status}:** {remark}"


def _rows(contest: Contest, results: list[Result], bandwidth: float | None) -> Iterator[list[str]]:
    entries = list(zip(contest.jobs, results, strict=True))
    peers = [r.seconds for job, r in entries if job.is_peer and r.status == "right" and r.seconds]
    for place, (job, result) in enumerate(entries):
        figures = [""] * 5
        if seconds := result.seconds:
            rate = result.nbytes / seconds
            is_compared = peers and not job.is_peer and result.status == "right"
            figures = [
                *map(_figure, (seconds * 1e3, contest.items / seconds / 1e6, rate / 1e9)),
                f"{_figure(100 * rate / bandwidth)}%" if bandwidth else "",
                f"{_figure(min(peers) / seconds)}×" if is_compared else "",
            ]
        name = f"*{job.name}*" if job.is_peer else job.name
        yield ["" if place else contest.title, name, *figures, answer(result)]


def _bandwidth(jobs: list[Job], results: Sequence[Result]) -> float | None:
    for job, result in zip(jobs, results, strict=True):
        if job.name == COPY and result.status == "right" and result.seconds:
            return result.nbytes / result.seconds
    return None


def _heading(setup: Setup, host: str, results: Sequence[Result], seconds: float) -> list[str]:
    counts = collections.Counter(result.status for result in results)
    tally = ", ".join(f"{counts[each]} {each}" for each in ("right", "wrong", "failed", "not run"))
    facts = [f"Device: {setup.device}", f"Host: {host}", *setup.notes]
    facts += [f"Jobs: {tally}, in {seconds / 60:.1f} minutes"]
    if setup.is_gpu:
        title = f"# gpusketch {gs.__version__} on a GPU"
    else:
        title = (
            f"# gpusketch {gs.__version__}: a rehearsal, NOT ON A GPU\n\n"
            "**No GPU ran this. Every time below is a CPU's, and says nothing of a GPU's speed.**"
        )
    return [title, "\n".join(f"- {fact}" for fact in facts), _METHOD]


def page(
    setup: Setup, host: str, sections: list[Section], results: Sequence[Result], seconds: float
) -> str:
    """`results` are those of the first jobs of `sections`, in order."""
    jobs = jobs_of(*sections)
    results = [*results, *[_UNREACHED] * (len(jobs) - len(results))]
    bandwidth, remaining = _bandwidth(jobs, results), iter(results)
    parts = _heading(setup, host, results, seconds)
    for section in sections:
        rows = [
            row
            for contest in section.contests
            for row in _rows(contest, [next(remaining) for _ in contest.jobs], bandwidth)
        ]
        if any(contest.items for contest in section.contests):
            table = markdown_table(_HEADER, rows)
        else:
            table = markdown_table(["Family", "Answer"], [[row[1], row[-1]] for row in rows])
        title = section.title if setup.is_gpu else f"{section.title} (not on a GPU)"
        parts += [f"## {title}", section.note, "\n".join(table)]
    return "\n\n".join(parts) + "\n"


def page_without_device(host: str, reason: str) -> str:
    title = f"# gpusketch {gs.__version__}: the device could not be opened"
    return f"{title}\n\nNothing was timed.\n\n- Host: {host}\n- Reason: {reason}\n"
