import itertools

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection
from numpy.testing import assert_allclose

import countrate as cr

FORMULA = "count ~ arm | offset(years)"


@pytest.fixture(autouse=True)
def _no_windows():
    matplotlib.use("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def bladder():
    return cr.NB(FORMULA, cr.datasets.load("bladder")).fit()


def ratios(*rows, **columns):
    return pd.DataFrame(rows, columns=["estimate", "conf_low", "conf_high"]).assign(**columns)


def labels(ax):
    return [text.get_text() for text in ax.get_yticklabels()]


def margin(ax):
    return labels(ax.child_axes[0])


def lines(ax):
    drawn = [s for c in ax.collections if isinstance(c, LineCollection) for s in c.get_segments()]
    return [segment[:, 0] for segment in sorted(drawn, key=lambda segment: segment[0, 1])]


def points(ax):
    drawn = [p for c in ax.collections if isinstance(c, PathCollection) for p in c.get_offsets()]
    return [x for x, _ in sorted(drawn, key=lambda point: point[1])]


def assert_legible(ax):
    """No label meets its neighbour or leaves the figure, and the scale keeps its room."""
    ax.figure.canvas.draw()
    for texts in ax.get_yticklabels(), ax.child_axes[0].get_yticklabels(), ax.get_xticklabels():
        boxes = [text.get_window_extent() for text in texts]
        assert not any(a.overlaps(b) for a, b in itertools.pairwise(boxes))
        assert all(box.x0 >= 0 and box.x1 <= ax.figure.bbox.x1 for box in boxes)
    assert ax.bbox.width > 2 * ax.figure.dpi


def test_rates(bladder):
    _, mine = plt.subplots()
    rates = bladder.rates(0.1, per=100)
    assert bladder.plot(mine, alpha=0.1, per=100) is mine
    assert labels(mine) == list(rates.index)
    assert_allclose(points(mine), rates["estimate"])
    assert_allclose(lines(mine), rates[["conf_low", "conf_high"]])
    assert mine.get_xlabel() == "Rate per 100 units of exposure (90% CI)"
    assert mine.get_xlim()[0] == 0


def test_rates_without_any_events():
    with pytest.warns(cr.CountrateWarning, match="no events"):
        res = cr.Empirical(FORMULA, cr.datasets.load("cgd").assign(count=0)).fit()
    assert_allclose(lines(res.plot()), res.rates()[["conf_low", "conf_high"]])


def test_rootogram_hangs_the_observed_from_the_fitted(bladder):
    ax = bladder.plot_rootogram(max_count=4)
    data = cr.datasets.load("bladder").query("years > 0")
    heights = [bar.get_height() ** 2 for bar in ax.patches]
    assert_allclose(heights, np.bincount(data["count"].clip(upper=4)))
    tops = np.array([bar.get_y() + bar.get_height() for bar in ax.patches])
    assert_allclose(tops, ax.lines[0].get_ydata())
    assert (tops**2).sum() == pytest.approx(len(data))
    assert ax.get_xticklabels()[-1].get_text() == "4+"


def test_forest_of_comparisons(bladder):
    table = bladder.rate_ratio(pairwise=True)
    ax = cr.plot_forest(table)
    assert labels(ax)[-1] == "thiotepa vs pyridoxine"
    assert ax.get_xscale() == "log"
    assert ax.yaxis_inverted()
    assert "%" not in ax.get_xlabel()
    assert_allclose(points(ax), table["estimate"])
    assert_allclose(lines(ax), table[["conf_low", "conf_high"]])


def test_forest_of_strata_puts_each_pooled_ratio_under_its_comparison(bladder):
    meta = bladder.meta_analysis(by="died")
    ax = meta.plot()
    rows = ["0", "1", "Pooled"]
    assert labels(ax) == ["pyridoxine vs placebo", *rows, "thiotepa vs placebo", *rows]
    assert_allclose(points(ax)[2::3], meta.rate_ratio()["estimate"])
    assert_allclose(points(cr.plot_forest(meta.strata)), meta.strata["estimate"])


def test_forest_of_a_rate_table():
    table = cr.rate_table(FORMULA, cr.datasets.load("cgd"), by="inherit")
    for ax in table.plot(), cr.plot_forest(table.to_frame()):
        assert labels(ax) == ["autosomal", "X-linked"]
        assert [text.get_text().strip() for text in ax.get_legend().texts] == ["NB", "Empirical"]
        assert_allclose(points(ax), table.rate_ratio()["estimate"])
    alone = cr.rate_table(FORMULA, cr.datasets.load("cgd"), by=None)
    assert labels(alone.plot()) == ["rIFN-g vs placebo"]


def test_figures_off_the_scale():
    rows = (0, 0, 0.5), (np.inf, 2, np.inf), (np.nan,) * 3, (1, 1e-200, 1e200)
    ax = cr.plot_forest(ratios(*rows, method=["score", "score", "", "wald"]))
    left, right = ax.get_xlim()
    assert 1e-4 < left < 0.5 < 2 < right < 1e4
    assert_allclose(lines(ax), [(left, 0.5), (2, right), (left, right)])
    assert margin(ax)[:3] == ["0 (0, 0.50) score", "inf (2.00, inf) score", "NA"]
    assert_legible(ax)
    assert_legible(cr.plot_forest(ratios((np.nan,) * 3)))


def test_many_rows_with_long_labels():
    names = [f"{'APPLICATION SITE ' * (i % 14)}{i}" for i in range(70)]
    ax = cr.plot_forest(ratios(*[(1.2, 0.8, 1.9)] * 70, term=names))
    assert [label.split()[-1] for label in labels(ax)] == [str(i) for i in range(70)]
    assert_legible(ax)


def test_axes_too_short_for_the_rows_are_warned_of():
    with pytest.warns(cr.CountrateWarning, match="too short"):
        cr.plot_forest(ratios(*[(1, 0.5, 2)] * 60), plt.subplots()[1])


def test_dollars_are_not_maths():
    bad = r"$\nonsense^^$"  # as maths, drawing it would raise
    table = ratios((1, 0.5, 2), (1, 0.5, 2), term=bad, estimator=[bad, "_b"])
    ax = cr.plot_forest(table.assign(treatment=bad, reference="r"), label="term")
    ax.figure.canvas.draw()
    assert len(ax.get_legend().texts) == 2
    data = cr.datasets.load("cgd").replace({"placebo": bad}).rename(columns={"count": "$^^$"})
    res = cr.NB("`$^^$` ~ arm", data).fit()
    for ax in res.plot(), res.plot_rootogram():
        ax.figure.canvas.draw()


def test_what_is_no_table_of_ratios(bladder):
    for table, message in [
        (bladder, r"Pass its \.rate_ratio"),
        (bladder.rate_difference(), "differences"),
        (bladder.tidy(), "logarithms"),
        (bladder.rate_ratio()[:0], "no rows"),
        ({"estimate": [1.0]}, "conf_low"),
        (ratios(("a", 1, 2)), "must hold numbers"),
    ]:
        with pytest.raises(cr.DataError, match=message):
            cr.plot_forest(table)
    with pytest.raises(cr.CountrateError, match="one matplotlib Axes"):
        bladder.plot(plt.figure())
