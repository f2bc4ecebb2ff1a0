import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from countrate import CountrateError, DataError
from countrate.simulation import (
    Baseline,
    FunctionScenario,
    Scenario,
    Strata,
    ZeroInflatedScenario,
    paper_scenario,
    paper_scenarios,
)
from countrate.simulation.counts import quantile

#: From the paper's section 3.1.2: the baseline's mean and k, the two rates, and the outcome's k.
STUDY_1 = {
    "A": (0.4, 3.75, (0.7, 0.7), 2.43),
    "B": (0.4, 3.75, (0.5, 0.5), 14.0),
    "C": (0.4, 3.75, (0.7, 0.5), 2.43),
    "D": (3.7, 2.02, (5.6, 5.6), 0.62),
    "E": (3.7, 2.02, (5.6, 5.6), 3.01),
    "F": (3.7, 2.02, (5.6, 4.7), 0.62),
}


def assert_mean(values, expected):
    """Within four standard errors."""
    assert np.mean(values) == pytest.approx(expected, abs=4 * stats.sem(values))


def assert_negative_binomial(counts, mean, k):
    assert_mean(counts - mean, 0)
    assert_mean((counts - mean) ** 2 - mean - k * mean**2, 0)
    assert_mean((counts == 0) - ((1 + k * mean) ** (-1 / k) if k else np.exp(-mean)), 0)


def assert_correlation(arm, expected):
    x, y = stats.zscore(arm[["baseline", "count"]].to_numpy(dtype=float)).T
    influence = x * y - expected * (x * x + y * y) / 2
    assert np.mean(x * y) == pytest.approx(expected, abs=4 * stats.sem(influence))


def arms(scenario):
    return [arm for _, arm in scenario.sample(1).groupby("arm", observed=True)]


@pytest.mark.parametrize("rho", [0, 0.25, 0.5, 0.75])
@pytest.mark.parametrize("case", STUDY_1)
def test_study_1_has_its_means_dispersions_and_correlations(case, rho):
    before, before_k, rates, k = STUDY_1[case]
    for arm, rate in zip(arms(paper_scenario(case, n=300_000, rho=rho)), rates, strict=True):
        assert_negative_binomial(arm["baseline"], before, before_k)
        assert_negative_binomial(arm["count"], rate * arm["exposure"], k)
        assert_correlation(arm, rho)


@pytest.mark.parametrize(
    ("case", "means"),
    [("G", (0.32, 0.32)), ("H", (0.56, 0.56)), ("I", (0.32, 0.23)), ("J", (0.56, 0.40))],
)
def test_study_2_has_the_papers_means(case, means):
    for arm, mean in zip(arms(paper_scenario(case, n=1_000_000)), means, strict=True):
        rounding = 0.005
        assert arm["count"].mean() == pytest.approx(mean, abs=rounding + 3 * arm["count"].sem())


def test_zero_inflated_counts_follow_their_model():
    options = {"zero_probability": 0.4, "baseline_mean": 2, "effects": (0.1, -0.3)}
    data = ZeroInflatedScenario("z", n=200_000, rates=2, dispersion=0.5, **options).sample(1)
    mean = 2 * np.exp(0.1 * data["baseline"] - 0.3 * data["z"])
    assert_negative_binomial(data["baseline"], 2, 0)
    assert_mean(data["count"] / mean, 0.6)
    assert_mean((data["count"] == 0) - 0.6 * (1 + 0.5 * mean) ** -2, 0.4)


def test_the_papers_follow_up_is_its_mixture():
    def mixture(x):
        return (stats.uniform.cdf(x, 0.6, 0.6) + stats.uniform.cdf(x, 0.8, 0.6)) / 2

    exposure = paper_scenario("A", n=50_000).sample(1)["exposure"]
    assert stats.kstest(exposure, mixture).pvalue > 0.001


def test_the_papers_grid():
    scenarios = paper_scenarios()
    assert len({scenario.name for scenario in scenarios}) == 56
    assert {s.case for s in scenarios if s.true_ratio == 1} == set("ABDEGH")
    assert {s.n for s in scenarios} == {400, 1000}


@pytest.mark.parametrize("baseline", [None, Baseline(mean=3, dispersion=1, correlation=-0.2)])
def test_each_arm_of_ones_own_scenario_has_its_own_settings(baseline):
    scenario = Scenario(
        "own",
        n=300_000,
        rates=(2, 1),
        dispersion=(0, 1.5),
        followup=2,
        dropout=(0, 0.3),
        allocation=2,
        strata=Strata([0.5, 2], shares=[3, 1], block=6),
        baseline=baseline,
    )
    control, treated = arms(scenario)
    assert abs(len(control) - 100_000) <= 4
    assert (control["exposure"] == 2).all()
    assert_mean(treated["exposure"] < 1, 0.3)
    assert_mean(treated["stratum"] == "S2", 0.25)
    for arm, rate, k in ((control, 2, 0), (treated, 1, 1.5)):
        mean = rate * arm["exposure"] * np.where(arm["stratum"] == "S2", 2, 0.5)
        assert_negative_binomial(arm["count"], mean, k)
        if baseline:
            assert_correlation(arm, -0.2)


def test_every_block_is_balanced_and_shuffled():
    scenario = Scenario("blocks", n=500, rates=1, strata=Strata([1, 2, 3], block=4))
    batch = scenario._draw(np.random.default_rng(1), 3)[0]
    seen = set()
    for b in range(3):
        for _, stratum in batch.frame(b).groupby("stratum", observed=True):
            treated = (stratum["arm"] == "treatment").to_numpy()
            seen |= set(map(tuple, treated[: len(treated) // 4 * 4].reshape(-1, 4)))
    assert [sum(block) for block in seen] == [2] * 6


@pytest.mark.parametrize("k", [0, 0.62, 14])
def test_quantiles_equal_scipys(k):
    rng = np.random.default_rng(1)
    score, mean = 1.5 * rng.standard_normal(3000), np.exp(rng.uniform(-4, 7, 3000))
    law = stats.nbinom(1 / k, 1 / (1 + k * mean)) if k else stats.poisson(mean)
    np.testing.assert_array_equal(quantile(score, mean, k), law.isf(stats.norm.sf(score)))


@pytest.mark.parametrize(("rho", "word"), [(0.99, "largest"), (-0.5, "most negative")])
def test_an_unreachable_correlation_gives_the_limit(rho, word):
    with pytest.raises(CountrateError, match=f"cannot be reached.*{word}") as caught:
        paper_scenario("A", rho=rho)
    limit = float(re.search(r"can is (.*)\.$", str(caught.value))[1])

    # The extreme is that of counts which share one uniform number, or take opposite ones.
    rng = np.random.default_rng(1)
    u = (np.arange(100_000) + 0.5) / 100_000
    mean = 0.7 * (rng.uniform(0.6, 1.2, len(u)) + 0.2 * rng.integers(2, size=len(u)))
    x = stats.nbinom.ppf(u if rho > 0 else 1 - u, 1 / 3.75, 1 / (1 + 3.75 * 0.4))
    y = stats.nbinom.ppf(u, 1 / 2.43, 1 / (1 + 2.43 * mean))
    assert limit == pytest.approx(np.corrcoef(x, y)[0, 1], abs=0.003)
    assert_correlation(paper_scenario("A", n=100_000, rho=limit).sample(1), limit)


def test_a_seed_decides_the_sample():
    scenario = paper_scenario("C", rho=0.5)
    pd.testing.assert_frame_equal(scenario.sample(3), scenario.sample(np.random.default_rng(3)))
    assert not scenario.sample(3).equals(scenario.sample(4))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 10.5}, "whole number"),
        ({"rates": (0, 1)}, "above 0"),
        ({"rates": (1, 2, 3)}, r"two as \(control, treatment\)"),
        ({"dropout": 20}, "below 1"),
        ({"allocation": 100}, "fewer than two subjects"),
        ({"followup": "long"}, "'paper'"),
        ({"followup": lambda rng: 1}, r"must take \(rng, size\)"),
        ({"followup": lambda rng, size: np.zeros(size)}, "returned 0"),
        ({"strata": [1, 2]}, r"like Strata\("),
        ({"strata": Strata([1, 2]), "allocation": 2}, "block of 4 cannot hold"),
        ({"baseline": 0.5}, r"like Baseline\("),
    ],
)
def test_bad_scenarios_are_refused(options, message):
    with pytest.raises(CountrateError, match=message):
        Scenario("bad", **{"n": 100, "rates": (1, 1)} | options)


def test_study_2_takes_no_correlation():
    with pytest.raises(CountrateError, match="Case G has no rho"):
        paper_scenario("G", rho=0.5)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"count": [1, -1, 0]}, "'count' must hold whole numbers"),
        ({"count": [1, np.nan, 0]}, "'count' has missing"),
        ({"exposure": [1, 0, 1]}, "'exposure' must be positive"),
        ({"arm": [0, 1, 2]}, "two arms"),
        ({"arm": ["a", "b", "b"]}, "reference="),
    ],
)
def test_a_functions_bad_trial_is_refused(columns, message):
    trial = {"arm": [0, 1, 1], "count": 1, "exposure": 1} | columns
    with pytest.raises(DataError, match=f"Scenario 'f'.*{message}"):
        FunctionScenario("f", lambda rng: trial, ratio=1).sample(1)
