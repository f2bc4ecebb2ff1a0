import numpy as np
import pytest

from countrate import CountrateError
from countrate.simulation import Scenario, paper_methods, paper_scenarios, plot, run

pyplot = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(autouse=True)
def _no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def table():
    return run(paper_scenarios("CFI"), reps=20, workers=1, progress=False)


def test_study_1_has_a_panel_for_each_case_and_size(table):
    figure = plot(table[table["case"] != "I"], nominal=0.05)
    titles = [axes.get_title() for axes in figure.axes]
    assert titles == [f"Case {case}, n = {n}" for n in (400, 1000) for case in "CF"]
    assert [text.get_text() for text in figure.legends[0].texts] == list(paper_methods())

    rows = table.query("case == 'F' and n == 400 and method == 'Adjusted NB'")
    line, _, (bars,) = figure.axes[1].containers[1]
    assert list(line.get_ydata()) == list(rows["rejection_rate"])
    lengths = np.ptp(np.array(bars.get_segments())[:, :, 1], axis=1)
    np.testing.assert_allclose(lengths, 2 * 1.96 * rows["mc_error"], rtol=1e-4)


def test_other_scenarios_are_drawn_by_size_or_by_name(table):
    def ticks(rows):
        (axes,) = plot(rows, y="coverage").axes
        return [label.get_text() for label in axes.get_xticklabels()]

    assert ticks(table[table["case"] == "I"]) == ["400", "1000"]
    own = [Scenario(name, n=40, rates=2) for name in ("b", "a")]
    assert ticks(run(own, reps=10, progress=False)) == ["b", "a"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": "coverge"}, "Did you mean 'coverage'"),
        ({"y": "method"}, "not a column of numbers"),
        ({"x": "rho"}, "Some rows have no 'rho'"),
        ({"x": "n"}, "Several rows have the same method"),
    ],
)
def test_a_plot_that_would_mislead_is_refused(table, options, message):
    with pytest.raises(CountrateError, match=message):
        plot(table, **options)
