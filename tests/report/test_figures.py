import math

import pytest

from countrate.report import figures


@pytest.mark.parametrize(
    ("value", "text"),
    [(3.436, "3.44"), (21.06, "21.06"), (0.0042, "0.0042"), (0.0999, "0.10"), (1234.5, "1234")],
)
def test_ratio(value, text):
    assert figures.ratio(value) == text


def test_a_small_figure_is_never_shown_as_zero():
    assert [figures.fixed(v, 2) for v in (0.004, -0.004, 0, 1)] == [
        "0.0040",
        "-0.0040",
        "0",
        "1.00",
    ]


def test_ratios_without_an_estimate_or_a_bound():
    assert figures.ratio_with_interval(math.inf, 2, math.inf) == "inf (2.00, inf)"
    assert figures.ratio_with_interval(0, math.nan, math.nan) == "0 (NA)"
    assert figures.ratio_with_interval(math.nan, math.nan, math.nan) == "NA"
