"""Staged uploads, on two streams that each put their work off for as long as they may."""

import collections
import types

import numpy as np
import pytest

from gpusketch.backends.cuda import staging


class LateLink:
    """With `eager_copies` the second stream instead runs as early as it may."""

    def __init__(self, eager_copies, waits=True):
        self.queue, self.done, self.pins = collections.deque(), 0, 0
        self._eager_copies, self._waits = eager_copies, waits

    def pinned(self, nbytes):
        self.pins += 1
        return np.zeros(nbytes, np.uint8)

    def empty(self, shape, dtype):
        return np.zeros(shape, dtype)

    def assign(self, target, source):
        self.queue.append(lambda: np.copyto(target, source))

    def send(self, target, pinned):
        (np.copyto if self._eager_copies else self.assign)(target, pinned)

    def mark(self):
        count = self.done + len(self.queue) if self._waits else 0
        return types.SimpleNamespace(synchronize=lambda: self.run(count))

    def run(self, count):
        while self.queue and self.done < count:
            self.queue.popleft()()
            self.done += 1


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(staging, "PIECE_BYTES", 64)


def arrive_whole(link):
    uploader, reused = staging.Staging(link), np.empty((5, 9))
    expected = np.random.default_rng(0).random((6, 5, 9))
    results = []
    for array in expected:
        reused[:] = array
        results.append(uploader.upload(reused))
    link.run(np.inf)
    return np.array_equal(results, expected)


@pytest.mark.parametrize("eager_copies", [False, True])
def test_no_buffer_is_reused_too_soon(eager_copies):
    assert arrive_whole(link := LateLink(eager_copies))
    assert link.pins == 4
    assert not arrive_whole(LateLink(eager_copies, waits=False))


def test_the_next_chunk_is_sent_before_a_kernel_has_run():
    link, ran = LateLink(True), []
    uploader = staging.Staging(link)
    uploader.upload(np.arange(32))
    link.queue.append(lambda: ran.append("kernel"))
    uploader.upload(np.arange(32))
    assert not ran
    uploader.upload(np.arange(32))
    assert ran
