"""The protocols for the kinds of question, and what a notebook shows."""

import html
import re

import pytest

import gpusketch as gs
from gpusketch.datasketches import HLL, Theta

FOLLOWERS = {
    gs.FrequencyEstimator: "CountMin CountSketch DyadicCountMin",
    gs.DistinctCounter: "HyperLogLog KMV GeometricSampling FlajoletMartin L0Sketch",
    gs.QuantileEstimator: "KLL DDSketch MRL QDigest",
    gs.MomentEstimator: ("AMS CountSketch L2Tracker StableSketch MaxStableSketch PrecisionSketch"),
}


def _shown(sketch):
    rows = re.findall(r"<th.*?>(.*?)</th><td.*?>(.*?)</td>", sketch._repr_html_(), re.DOTALL)
    return {html.unescape(name): html.unescape(text) for name, text in rows}


@pytest.mark.parametrize("protocol", FOLLOWERS)
def test_a_sketch_follows_the_protocols_of_its_questions(factory, protocol):
    sketch, follows = factory(device="numpy"), factory.func.__name__ in FOLLOWERS[protocol].split()
    assert isinstance(sketch, gs.Sketch)
    assert isinstance(sketch, protocol) == issubclass(type(sketch), protocol) == follows
    if follows:
        assert {name for name in vars(protocol) if name[0] != "_"} <= set(dir(sketch))


def test_protocols_are_not_misled_by_the_names_of_methods():
    assert all(isinstance(sketch, gs.DistinctCounter) for sketch in (HLL(), Theta()))
    others = gs.GroupBy(gs.KMV()), gs.GroupBy(gs.KLL()), gs.SparseProjection(100, 10), 7
    assert not any(isinstance(other, protocol) for other in others for protocol in FOLLOWERS)


def test_a_class_of_the_users_follows_a_protocol_by_its_methods():
    methods = dict.fromkeys(("update", "merge", "copy", "save", "estimate"), print)
    assert not isinstance(type("Exact", (), methods)(), gs.DistinctCounter)
    assert isinstance(type("Exact", (), methods | {"bounds": print})(), gs.DistinctCounter)


def test_a_notebook_shows_every_sketch_and_changes_none(fed):
    for sketch in (fed([]), fed([1, 2, 2, 3])):
        before, shown = sketch.copy(), _shown(sketch)
        assert html.escape(repr(sketch)) in sketch._repr_html_()
        assert shown.keys() - {"size"}
        assert "no answer" not in shown
        assert sketch == before


def test_a_notebook_shows_the_size_and_the_answer_with_its_bounds():
    sketch = gs.KMV(4096)
    sketch.update(range(256))
    assert _shown(sketch) == {
        "size": "2.0 KiB",
        "estimate": "256",
        "bounds (99% confidence)": "[256, 256]",
    }


def test_a_notebook_shows_keys_as_text_and_cuts_long_lists():
    sketch = gs.TopK(50)
    sketch.update(["<b>bold</b>"] * 2 + [f"key {i}" for i in range(30)])
    assert "<b>" not in sketch._repr_html_()
    first, *_, last = _shown(sketch)["top"].splitlines()
    assert first == "key '<b>bold</b>', estimate 2, lower 2, upper 2"
    assert last == "… 31 in all"


def test_a_notebook_says_why_there_is_no_answer():
    sketch = gs.SparseRecovery(2)
    sketch.update(range(10))
    with pytest.raises(gs.RecoveryError) as raised:
        sketch.recover()
    assert _shown(sketch)["no answer"] == str(raised.value)


def test_a_notebook_never_rounds_a_key_or_a_value():
    values, keys = gs.KLL(), gs.TopK(3)
    values.update([100_000.125, 100_000.25] * 2500)
    shown = _shown(values)
    assert (shown["count"], shown["min"], shown["max"]) == ("5,000", "100000.125", "100000.25")
    keys.update([1234567.25, "/" * 200 + "a", "/" * 200 + "b"], [3, 2, 1])
    first, second, third = _shown(keys)["top"].splitlines()
    assert first.startswith("key 1234567.25, ")
    assert "/a'" in second
    assert "/b'" in third


def test_a_notebook_counts_components_and_skips_slow_queries(monkeypatch):
    graph = gs.GraphSketch(100)
    graph.update(range(97), range(1, 98))
    assert _shown(graph)["number of components"] == "3"
    monkeypatch.delattr(gs.SparseRecovery, "recover")
    assert "call recover()" in _shown(gs.SparseRecovery(2000))["nonzeros"]
    counters = _shown(gs.Morris(10**6))["first counters with bounds (99% confidence)"]
    assert counters.splitlines() == [f"index {i}, estimate 0, bounds [0, 0]" for i in range(5)]
