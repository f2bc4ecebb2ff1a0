"""Any text gives a design or a CountrateError, and nothing large is made on the way."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import countrate as cr
from countrate.formula.design import build_design
from countrate.formula.evaluate import _PLAIN, _STATEFUL

TABLE = pd.DataFrame(
    {
        "y": [0, 1, 2, 0, 5, 3, 1, 0],
        "g": list("abababcc"),
        "x": [1.5, 2, np.nan, 4, 0, -1, 7, 8],
        "t": np.arange(1.0, 9),
        "p": [True, False] * 4,
        "o": pd.Categorical(list("uvwuvwuv"), ordered=True),
    }
)
ATOMS = [
    *TABLE,
    ".",
    "0",
    "1",
    "2",
    "3",
    "0.5",
    "1e308",
    "'a'",
    "''",
    "TRUE",
    "NA",
    "NULL",
    "Inf",
    "Sum",
]
OPERATORS = ["+", "-", "*", "/", ":", "^", "%in%", "%%", "%/%", "<", "==", "&", "|"]
KEYWORDS = ["", "", "", "df=", "knots=", "levels=", "labels=", "ref=", "degree=", "Boundary.knots="]
FUNCTIONS = [*_STATEFUL, *_PLAIN, "offset", "strata", "cluster", "Q", "", "-", "!"]


def _grow(inner):
    argument = st.builds(str.__add__, st.sampled_from(KEYWORDS), inner)
    arguments = st.builds(
        lambda a, rest: ", ".join([a, *rest]), inner, st.lists(argument, max_size=2)
    )
    return st.one_of(
        st.builds("{} {} {}".format, inner, st.sampled_from(OPERATORS), inner),
        st.builds("{}({})".format, st.sampled_from(FUNCTIONS), arguments),
    )


EXPRESSIONS = st.recursive(st.sampled_from(ATOMS), _grow, max_leaves=6)
FORMULAS = st.one_of(
    st.builds("y ~ {}".format, EXPRESSIONS),
    st.builds("{} ~ g".format, EXPRESSIONS),
    st.builds(
        "y ~ g | {}({})".format, st.sampled_from(["offset", "strata", "cluster"]), EXPRESSIONS
    ),
)


@st.composite
def mangled(draw):
    text = draw(FORMULAS)
    start = draw(st.integers(0, len(text)))
    noise = draw(st.text("()[]{}`'\"~|,=\\$#%\n\0é٣ ", max_size=3) | st.text(max_size=3))
    return text[:start] + noise + text[start + draw(st.integers(0, 3)) :]


@settings(max_examples=1500)
@given(FORMULAS | mangled())
def test_a_design_or_a_countrate_error(text):
    try:
        trials = build_design(text, TABLE).trials
    except cr.CountrateError as error:
        message = str(error)
    else:
        message = "a design"
        assert np.isfinite(trials.design).all()
        assert (trials.exposure > 0).all()
        assert (trials.counts >= 0).all()
    assert len(message) > 5


@pytest.mark.parametrize(
    ("predictors", "message"),
    [
        (" * ".join(f"x{i}" for i in range(30)), "2,000 terms"),
        ("(" + " + ".join(f"x{i}" for i in range(30)) + ")^30", "2,000 terms"),
        ("(" * 500 + "x0" + ")" * 500, "nested"),
        ("-" * 5000 + "x0", "nested"),
        ("x0 + " * 5000 + "x1", "characters"),
        ("poly(x0, 1000000000)", "columns"),
        ("ns(x0, df = 1e9)", "columns"),
        ("cut(x0, 1e9)", "at most"),
        ("I(x0 %in% 1:1e9)", "at most"),
    ],
    ids=range(9),
)
def test_a_formula_past_the_limits(predictors, message):
    table = pd.DataFrame({"y": range(50), **{f"x{i}": np.arange(50.0) for i in range(30)}})
    with pytest.raises(cr.FormulaError, match=message):
        cr.NB(f"y ~ {predictors}", table)


@pytest.mark.parametrize("term", ["factor(id)", "factor(a):factor(b)"])
def test_a_design_past_the_limits_is_never_made(term):
    n = 1_000_000
    ids = np.arange(n)
    table = pd.DataFrame({"y": ids % 3, "id": ids, "a": ids % 400, "b": ids // 2500})
    tracemalloc.start()
    try:
        with pytest.raises(cr.FormulaError, match=r"cluster\(\)"):
            cr.NB(f"y ~ {term}", table)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 200 * n
