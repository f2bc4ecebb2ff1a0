"""Columns as they really come, and the rows that are left out."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import countrate as cr
from tests.reference import agree

FORMULA = "count ~ arm + age + inherit | offset(years)"
COLUMNS = ["count", "arm", "age", "inherit", "years"]


def ratio(frame, model=cr.Empirical, formula=FORMULA, **options):
    return model(formula, frame, **options).fit().rate_ratio()


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.astype({"arm": "string", "inherit": "string[pyarrow]"}),
        lambda d: d.astype({"arm": pd.ArrowDtype(pa.string()), "age": "int64[pyarrow]"}),
        lambda d: d.astype({"count": "Int64", "age": "int8", "years": "Float64"}),
        lambda d: d.astype(object),
        lambda d: d.assign(age=[Decimal(int(v)) for v in d.age]),
        lambda d: d.assign(age=[f"{v}.0" for v in d.age], count=d["count"].astype(str)),
        lambda d: d.assign(arm=[v.encode() for v in d.arm]),
        lambda d: d.assign(arm=[v + " " * (i % 3) for i, v in enumerate(d.arm)]),
        lambda d: d.assign(arm=pd.Categorical(d.arm, ["none", "placebo", "rIFN-g"], ordered=True)),
        lambda d: d.set_axis([7] * len(d)),
        lambda d: d.to_dict("list"),
        lambda d: pl.DataFrame(d.to_dict("list")),
        lambda d: pa.table(d.to_dict("list")),
    ],
)
def test_any_form_of_the_same_data_gives_the_same_answer(cgd, change):
    pd.testing.assert_frame_equal(ratio(change(cgd[COLUMNS])), ratio(cgd))


def test_a_path_serves_as_data(cgd, tmp_path):
    cgd.to_csv(tmp_path / "cgd.csv", index=False)
    pd.testing.assert_frame_equal(ratio(tmp_path / "cgd.csv"), ratio(cgd))


def test_the_caller_s_frame_is_neither_changed_nor_watched(cgd, estimator):
    cgd.loc[3, "age"] = np.nan
    before = cgd.copy(deep=True)
    with pytest.warns(cr.CountrateWarning):
        res = estimator(FORMULA, cgd, reference="rIFN-g").fit()
    pooled = res.meta_analysis("sex", "mantel-haenszel").rate_ratio()
    pd.testing.assert_frame_equal(cgd, before)
    cgd.loc[:, "count"] = 0
    cgd.loc[:60, "sex"] = "other"
    pd.testing.assert_frame_equal(res.meta_analysis("sex", "mantel-haenszel").rate_ratio(), pooled)


def test_missing_values_are_dropped_together_and_counted(cgd, estimator):
    gaps = cgd.astype({"count": float, "age": object}).set_axis(cgd.index // 2)
    for row, (name, value) in enumerate(
        [("count", np.nan), ("arm", None), ("years", np.nan), ("age", "."), ("age", "n/a")]
    ):
        gaps.iloc[row, gaps.columns.get_loc(name)] = value
    with pytest.warns(cr.CountrateWarning, match=r"Dropped 5 rows.*age \(2\)"):
        res = estimator(FORMULA, gaps).fit()
    pd.testing.assert_frame_equal(res.rate_ratio(), ratio(cgd[5:], estimator))
    assert "123 used; dropped 5 for missing values" in str(res)
    assert res.fittedvalues.index.equals(gaps.index[5:])
    with pytest.raises(cr.DataError, match="missing"):
        estimator(FORMULA, gaps, missing="raise")


@pytest.mark.parametrize("cell", ["7,9", "seven"])
def test_text_among_numbers_is_named(cgd, cell):
    cgd = cgd.astype({"age": object})
    cgd.loc[4, "age"] = cell
    with pytest.raises(cr.DataError, match=f"age should hold numbers, but has '{cell}'"):
        ratio(cgd)


def test_levels_sort_as_in_r_and_empty_ones_go(cgd):
    cgd["g"] = np.resize(["Placebo", "active", "High"], len(cgd))
    assert list(cr.NB("count ~ g", cgd).fit().rates().index) == ["active", "High", "Placebo"]
    res = cr.NB("count ~ g", cgd, subset="g != 'active'").fit()
    assert list(res.params.index) == ["Intercept", "g[T.Placebo]"]
    assert "g != 'active'" in str(res)
    with pytest.raises(cr.DataError, match="g has only one level, 'High'"):
        cr.NB("count ~ arm + g", cgd, subset=cgd.g == "High")


def test_labels_that_differ_only_in_case_are_named(cgd):
    cgd.loc[cgd.arm.eq("placebo") & cgd.id.gt(70), "arm"] = "Placebo"
    with pytest.warns(cr.CountrateWarning, match="'placebo', 'Placebo'"):
        cr.Empirical(FORMULA, cgd)


def test_which_term_is_the_treatment(cgd):
    cgd["dose"] = np.resize([81, 0, 54], len(cgd))
    cgd["treated"] = (cgd.arm != "placebo").astype(int)
    with pytest.raises(cr.FormulaError, match="treatment="):
        cr.Empirical("count ~ dose", cgd)
    res = cr.NB("count ~ dose", cgd).fit()
    assert list(res.params.index) == ["Intercept", "dose"]
    assert "Coefficients" in str(res)
    with pytest.raises(cr.CountrateError, match="treatment="):
        res.rates()
    named = cr.Empirical("count ~ age + dose", cgd, treatment="dose", reference=54).fit()
    assert list(named.rates().index) == [54, 0, 81]
    for first in "treated", "C(treated)", "factor(arm)", "I(arm != 'placebo')":
        formula = FORMULA.replace("arm", first)
        agree(ratio(cgd, formula=formula).iloc[:, 2:], ratio(cgd).iloc[:, 2:], 1e-10)
    with pytest.raises(cr.DataError, match="Did you mean 'placebo'"):
        cr.Empirical(FORMULA, cgd, reference="Placebo")


def test_a_term_made_from_the_treatment_follows_it_into_each_arm(cgd, estimator):
    cgd["treated"] = (cgd.arm != "placebo").astype(int)
    product = ratio(cgd, estimator, "count ~ treated + age + I(treated * age)")
    agree(product.iloc[:, 2:], ratio(cgd, estimator, "count ~ arm * age").iloc[:, 2:], 1e-8)


@pytest.mark.parametrize(
    "term", ["poly(age, 2)", "ns(age, 3)", "bs(age, 4)", "scale(age)", "cut(age, 2)"]
)
def test_new_data_replay_what_the_fit_learned(cgd, estimator, term):
    res = estimator(f"count ~ arm + {term} | offset(years)", cgd).fit()
    agree(res.predict(cgd[3:5]), res.fittedvalues[3:5], 1e-10)


def test_prediction_on_new_data(cgd, estimator):
    res = estimator(FORMULA, cgd).fit()
    new = cgd[:3].assign(age=[12, np.nan, 19], years=2 * cgd.years[:3]).set_axis(list("abc"))
    agree(res.predict(new), 2 * res.fittedvalues[:3] * [1, np.nan, 1], 1e-10)
    assert list(res.predict(new).index) == list("abc")
    bare = cgd[:3].drop(columns="years")
    agree(res.predict(bare, which="rate"), res.fittedvalues[:3] / cgd.years[:3], 1e-10)
    agree(res.predict(bare, exposure=cgd.years[:3]), res.fittedvalues[:3], 1e-10)
    with pytest.raises(cr.DataError, match="no column 'years'"):
        res.predict(bare)
    with pytest.raises(cr.DataError, match="'Y-linked' of inherit"):
        res.predict(new.assign(inherit="Y-linked"))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("years", 0, "exposure years is zero although there are events in row 0"),
        ("years", -1, "exposure years is negative in row 0"),
        ("years", np.inf, "exposure years is infinite in row 0"),
        ("count", -1, "count count is negative in row 0"),
        ("count", np.inf, "count count is infinite in row 0"),
    ],
)
@pytest.mark.parametrize("offset", ["| offset(years)", "+ offset(log(years))"])
def test_impossible_values(cgd, estimator, offset, name, value, message):
    cgd = cgd.astype({"count": float})
    cgd.loc[0, name] = value
    with pytest.raises(cr.DataError, match=message):
        estimator(f"count ~ arm {offset}", cgd)


def test_zero_exposure_without_events_is_dropped_and_counted(estimator):
    bladder = cr.datasets.load("bladder")
    res = estimator("count ~ arm | offset(years)", bladder).fit()
    assert "116 used; dropped 2 for zero exposure" in str(res)
    expected = ratio(bladder[bladder.years > 0], estimator, "count ~ arm | offset(years)")
    pd.testing.assert_frame_equal(res.rate_ratio(), expected)


def test_fractional_counts_are_warned_of(cgd, estimator):
    with pytest.warns(cr.CountrateWarning, match="not a whole number in row 0"):
        estimator(FORMULA, cgd.assign(count=[2.5, *cgd["count"][1:]]))


@pytest.mark.parametrize(
    "offset",
    ["+ offset(days)", "+ offset(years)", "| offset(log_t)", "| offset(log_days)", "| offset(z)"],
)
def test_a_forgotten_or_doubled_log_shows_both_spellings(cgd, offset):
    cgd = cgd.assign(log_t=np.log(cgd.years), log_days=np.log(cgd.days), z=np.log(cgd.years))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises(
            (cr.DataError, cr.CountrateWarning), match=r"\| offset\(.*\+ offset\(log"
        ):
            cr.NB(f"count ~ arm {offset}", cgd)


@pytest.mark.parametrize("kind", [list, set, lambda v: dict.fromkeys(v).keys(), pd.array, np.array])
def test_any_collection_serves_on_the_right_of_in(cgd, kind):
    context = {"sites": kind(["NIH", "Amsterdam"])}
    res = cr.Empirical(FORMULA, cgd, subset="!(center %in% sites)", context=context).fit()
    assert res.nobs == 128 - 26 - 19


def test_a_series_in_another_order_is_refused(cgd):
    with pytest.raises(cr.DataError, match="index differs"):
        cr.Empirical(FORMULA, cgd, subset=cgd.age.sort_values() > 8)


def test_a_number_and_its_text_are_one_label_and_a_dot_is_none(cgd):
    dose = np.where(cgd.arm == "placebo", 0, 54).astype(object)
    dose[::2] = [str(value) for value in dose[::2]]
    dose[0] = "."
    for term, options in ("dose", {"treatment": "dose"}), ("factor(dose)", {}):
        with pytest.warns(cr.CountrateWarning, match="Dropped 1 row"):
            table = ratio(cgd.assign(dose=dose), formula=FORMULA.replace("arm", term), **options)
        agree(table.iloc[:, 2:], ratio(cgd[1:]).iloc[:, 2:], 1e-12)
