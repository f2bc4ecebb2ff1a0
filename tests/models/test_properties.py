"""What must not change the answer."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import countrate as cr
from tests.reference import agree

MODELS = st.sampled_from(
    [
        (cr.Empirical, {}),
        (cr.Empirical, {"followup": "random"}),
        (cr.NB, {}),
        (cr.NB, {"marginal": "aipw"}),
        (cr.Poisson, {}),
    ]
)
TERMS = st.sampled_from(["arm", "arm + x + g", "arm * x"])
SEEDS = st.integers(0, 10**6)
quick = settings(max_examples=40)
pytestmark = pytest.mark.filterwarnings("ignore:.*(below zero|breaks down)")


def trial(seed):
    rng = np.random.default_rng(seed)
    n, arms = int(rng.integers(90, 200)), list("abc")[: rng.integers(2, 4)]
    x, t = rng.normal(size=n), rng.uniform(0.3, 2, n)
    mean = 2 * t * np.exp(0.3 * x) * (rng.gamma(2, 0.5, n) if seed % 3 else 1)
    columns = {"arm": np.resize(arms, n), "x": x, "g": rng.choice(list("uv"), n), "t": t}
    return pd.DataFrame({**columns, "y": rng.poisson(mean)})


@st.composite
def analyses(draw):
    """A function that fits a frame, and returns its rates, covariance and ratios in label order."""
    (model, options), terms = draw(MODELS), draw(TERMS)
    cov_type = draw(st.sampled_from(["robust", "jackknife"]))
    scheme = draw(st.sampled_from(["simple", "permuted-block", "pocock-simon"]))

    def analyse(frame, names=None, **more):
        formula = f"y ~ {terms} | offset(t) + strata(g)"
        res = model(formula, frame, randomization=scheme, **options, **more).fit(cov_type=cov_type)
        arms = names or sorted(frame.arm.unique())
        ratios = res.rate_ratio(reference=arms[0]).set_index("treatment").loc[arms[1:]]
        return res.rates().loc[arms], res.cov_rates().loc[arms, arms], ratios.iloc[:, 1:]

    return analyse


def same(ours, theirs):
    for a, b in zip(ours, theirs, strict=True):
        agree(a, b, 1e-7, atol=1e-10)


@quick
@given(analyses(), SEEDS)
def test_shuffling_rows(analyse, seed):
    frame = trial(seed)
    same(analyse(frame.sample(frac=1, random_state=seed)), analyse(frame))


@quick
@given(analyses(), SEEDS, st.permutations(["Zed", "10 mg", "low"]))
def test_relabelling_arms(analyse, seed, labels):
    frame = trial(seed)
    renamed = frame.assign(arm=frame.arm.map(dict(zip("abc", labels, strict=True))))
    same(analyse(renamed, labels[: frame.arm.nunique()]), analyse(frame))


@quick
@given(analyses(), SEEDS)
def test_changing_the_reference(analyse, seed):
    frame = trial(seed)
    same(analyse(frame, reference=frame.arm.max()), analyse(frame))


@quick
@given(analyses(), SEEDS, st.sampled_from([1e-6, -1, 10_000, 1e9]), st.sampled_from([0, 2020]))
def test_rescaling_a_covariate(analyse, seed, factor, origin):
    frame = trial(seed)
    same(analyse(frame.assign(x=(frame.x + origin) * factor)), analyse(frame))


@quick
@given(analyses(), SEEDS, st.sampled_from([365.25, 0.01, 3.15e7]))
def test_the_time_unit_only_rescales_rates(analyse, seed, unit):
    frame = trial(seed)
    rates, cov, ratios = analyse(frame.assign(t=frame.t * unit))
    same([rates * [1, 1, 1 / unit, *[unit] * 5], cov * unit**2, ratios], analyse(frame))


@quick
@given(SEEDS, st.sampled_from([(cr.Empirical, {}), (cr.NB, {"marginal": "aipw"})]))
def test_unadjusted_rates_are_the_observed_ones(seed, choice):
    frame, (model, options) = trial(seed), choice
    totals = frame.groupby("arm")[["y", "t"]].sum()
    rates = model("y ~ arm | offset(t)", frame, **options).fit().rates()
    agree(rates[["observed", "estimate"]].T, [totals.y / totals.t] * 2, 1e-12)


@quick
@given(SEEDS, TERMS)
def test_with_equal_exposures_random_followup_is_the_paper_s_method(seed, terms):
    frame, formula = trial(seed).assign(t=0.7), f"y ~ {terms} | offset(t)"
    fixed, random = (cr.Empirical(formula, frame, followup=f).fit() for f in ("fixed", "random"))
    same([fixed.rates(), fixed.cov_rates()], [random.rates(), random.cov_rates()])


@quick
@given(SEEDS, st.sampled_from(["robust", "nonrobust", "observed", "HC1", "HC3"]))
def test_without_interaction_nb_s_ratio_is_its_coefficient(seed, cov_type):
    res = cr.NB("y ~ arm + x + g | offset(t)", trial(seed)).fit(cov_type=cov_type)
    table = res.rate_ratio()
    arms = slice(1, 1 + len(table))
    same([np.log(table.estimate), table.std_error_log], [res.params[arms], res.bse[arms]])


@quick
@given(SEEDS)
def test_whole_weights_repeat_rows(seed):
    frame = trial(seed).assign(w=lambda d: d.index % 3)
    weighted = cr.glm_nb("y ~ arm * x | offset(t)", frame, weights="w")
    repeated = cr.glm_nb("y ~ arm * x | offset(t)", frame.loc[frame.index.repeat(frame.w)])
    same(*([r.tidy().iloc[:, 1:], r.llf, r.rates().iloc[:, 1:]] for r in (weighted, repeated)))


@quick
@given(SEEDS, st.sampled_from(["robust", "HC1", "HC3", "jackknife"]))
def test_the_scale_of_the_weights_changes_no_robust_variance(seed, cov_type):
    frame = trial(seed)
    weights = 1.0 + frame.index % 3
    models = (cr.NB("y ~ arm * x", frame, weights=weights * scale) for scale in (1, 1e-3))
    same(*([model.fit(cov_type=cov_type).cov_rates()] for model in models))
