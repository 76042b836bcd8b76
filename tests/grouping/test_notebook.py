"""What a notebook shows of a GroupBy."""

import html

import numpy as np
import pytest

import gpusketch as gs
from gpusketch.datasketches import HLL, Theta
from gpusketch.grouping import group_by
from gpusketch.grouping.directory import Directory

COUNTED = "group 'a', estimate 2, bounds [2, "
ORDERED = "group 'a', count 3, min 1, p50 1, p99 2, max 2, "


@pytest.mark.parametrize(
    ("template", "line"),
    [
        (gs.KMV, COUNTED),
        (HLL, COUNTED),
        (Theta, COUNTED),
        (gs.KLL, ORDERED + "rank error 0\n"),
        (gs.DDSketch, ORDERED + "relative error 0.01\n"),
        (lambda: gs.TopK(3), "group 'a', total 3, top key 1, estimate 2, bounds [2, 2]\n"),
    ],
)
def test_the_first_groups_have_answers_and_bounds(template, line):
    by = gs.GroupBy(template(), device="numpy")
    assert "first groups" not in by._repr_html_()
    by.update([*"aaabcdef"], [1, 1, 2, None, 3, 4, 5, 6])
    shown = html.unescape(by._repr_html_())
    assert line in shown
    assert "group 'e'" in shown
    assert "group 'f'" not in shown


def test_many_groups_are_not_sorted(monkeypatch):
    monkeypatch.setattr(group_by, "_MOST_GROUPS_TO_SORT", 10)
    monkeypatch.delattr(Directory, "order")
    by = gs.GroupBy(gs.KMV(), device="numpy")
    by.update(np.arange(11), np.arange(11))
    assert by._repr_html_().count("estimate 1, bounds [1, 1]") == 5


def test_a_group_with_no_answer_leaves_the_others_theirs():
    by = gs.GroupBy(gs.DDSketch(), device="numpy")
    by.update(["a", "b"], [1, 2], [1, -1])
    shown = html.unescape(by._repr_html_())
    assert "group 'a', count 1, min 1" in shown
    assert "group 'b', no answer: " in shown
