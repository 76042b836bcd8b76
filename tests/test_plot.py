import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import sparse

import gpusketch as gs
import gpusketch.plot
from tests.helpers import SIGMAS


@pytest.fixture
def ax():
    plt.switch_backend("agg")
    figure, axes = plt.subplots()
    yield axes
    figure.savefig(io.BytesIO(), dpi=20)  # whatever was drawn must render
    plt.close(figure)


def band(ax):
    return ax.collections[0].get_paths()[0]


@pytest.mark.parametrize(
    "sketch",
    [
        gs.KLL(50, device="numpy"),
        gs.MRL(0.1, 10**4, device="numpy"),
        gs.QDigest(0.1, 10**4, device="numpy"),
    ],
    ids=repr,
)
def test_cdf(ax, sketch):
    sketch.update(np.arange(10**4))
    assert gs.plot.cdf(sketch, ax) is ax
    values, ranks = ax.lines[0].get_data()
    assert (values[0], values[-1], ranks.tolist()) == (0, 9999, sketch.rank(values).tolist())
    assert (
        band(ax).contains_points([(x + 0.5, (x + 1) / 10**4) for x in range(1000, 9000, 700)]).all()
    )
    assert not band(ax).contains_point((5000.5, 0.75))


def test_cdf_of_a_ddsketch(ax):
    sketch, values = gs.DDSketch(0.05), np.geomspace(1, 1e6, 1000)
    sketch.update([*values, np.inf, 1.7e308])
    assert gs.plot.cdf(sketch, ax).get_xscale() == "log"
    truth = [(values[i], (i + 0.5) / 1002) for i in range(100, 900, 37)]
    assert band(ax).contains_points(truth).all()
    assert not band(ax).contains_point((values[500] * 1.2, 0.5))
    ax.figure.canvas.draw()


def test_heavy_hitters(ax):
    hits = [gs.HeavyHitter("$x^", 9, 7, 12), gs.HeavyHitter("y" * 99, -4, -np.inf, np.inf)]
    assert gs.plot.heavy_hitters(hits) is ax
    assert [bar.get_width() for bar in ax.patches] == [9, -4]
    assert ax.collections[0].get_segments()[0].tolist() == [[7, 0], [12, 0]]
    assert [len(label.get_text()) for label in ax.get_yticklabels()] == [3, 30]
    assert len(gs.plot.heavy_hitters(gs.TopK(), ax).patches) == 2


def test_tracked_norm(ax):
    moments = gs.L2Tracker(8, 1, device="numpy").track(np.zeros(50_000))
    times, norms = gs.plot.tracked_norm(moments, ax, eps=0.19).lines[0].get_data()
    assert (times.tolist(), times[-1], times.size) == (norms.tolist(), 50_000, 2000)
    assert band(ax).vertices[:, 1].max() == pytest.approx(50_000 / 0.9)


@pytest.mark.parametrize("container", [np.asarray, sparse.coo_array])
def test_distortion(ax, container):
    X = container(np.random.default_rng(0).normal(size=(3000, 300)))
    gs.plot.distortion(gs.GaussianProjection(300, 50, device="numpy"), X, ax, pairs=500, eps=0.4)
    middles, counts = np.array([(bar.get_center()[0], bar.get_height()) for bar in ax.patches]).T
    assert counts.sum() == 500
    assert np.sqrt(middles**2 @ counts / 500) == pytest.approx(
        np.sqrt(2 / 50), rel=SIGMAS / np.sqrt(500)
    )


def test_refusals(ax):
    for call, arguments, error in [
        (gs.plot.cdf, [gs.KLL()], ValueError),
        (gs.plot.cdf, [gs.KMV()], TypeError),
        (gs.plot.heavy_hitters, [gs.KMV()], TypeError),
        (gs.plot.distortion, [gs.SparseProjection(3, 2), np.ones((1, 3))], ValueError),
    ]:
        with pytest.raises(error, match=r"empty|expected|two rows"):
            call(*arguments, ax)


def test_times_and_composite_keys():
    dates, waits, top = gs.KLL(dtype="M8[D]"), gs.KLL(dtype="m8[10s]"), gs.TopK()
    dates.update(np.array(["2024-01-01", "2024-03-15", "9999-12-31", "9999-12-31"], "M8[D]"))
    waits.update(np.array([50, 70], "m8[s]"))
    top.update(gs.composite("a", np.datetime64("2024-03-15")))
    figure, axes = gs.plot.plt.subplots(3)
    assert gs.plot.cdf(dates, axes[0]).lines[0].get_ydata().tolist() == [0.25, 0.5]
    assert gs.plot.cdf(waits, axes[1]).lines[0].get_xdata().tolist() == [50, 70]
    assert axes[1].get_xlabel() == "duration, s"
    assert gs.plot.heavy_hitters(top, axes[2]).get_yticklabels()[0].get_text() == "a, 2024-03-15"
    figure.canvas.draw()
