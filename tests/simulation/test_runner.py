import tracemalloc

import numpy as np
import pytest

from countrate import CountrateError, CountrateWarning, DataError
from countrate.simulation import (
    Analysis,
    FunctionScenario,
    Scenario,
    paper_methods,
    paper_scenario,
    run,
)

SMALL = Scenario("small", n=20, rates=(1, 0.5))


def quietly(*arguments, **options):
    return run(*arguments, **{"reps": 20, "workers": 1, "progress": False} | options)


def test_the_default_is_the_papers_analyses_that_apply():
    table = quietly([paper_scenario("C", rho=0.5), paper_scenario("G")])
    assert list(table["method"]) == list(paper_methods()) * 2
    assert list(table["case"]) == list("CCCCGGGG")
    assert list(table["rho"].isna()) == [False] * 4 + [True] * 4
    assert list(quietly(SMALL)["method"]) == ["Unadjusted NB", "Unadjusted Empirical"]


def test_the_table_equals_sums_by_hand_over_several_batches():
    seen = []

    def made_up(trial):
        total = trial["count"].sum()
        if total % 5 == 0:
            seen.append([np.nan] * 5)
            raise DataError("No fit.")
        estimate = 0 if total == 13 else total / 30
        seen.append([estimate, 1 / total, estimate - 0.1, estimate + 0.1, total / 300])
        names = "estimate", "std_error_log", "conf_low", "conf_high", "p_value"
        return dict(zip(names, seen[-1], strict=True))

    row = quietly(SMALL, made_up, reps=600).iloc[0]
    trials = np.array(seen[-600:])
    estimate, std_error, low, high, p_value = trials[~np.isnan(trials[:, 0])].T
    error = np.log(estimate[estimate > 0] / 0.5)
    rejected, covered = (p_value < 0.05).sum() / 600, ((low <= 0.5) & (high >= 0.5)).mean()
    expected = {
        "reps": 600,
        "rejection_rate": rejected,
        "mc_error": np.sqrt(rejected * (1 - rejected) / 600),
        "bias": error.mean(),
        "bias_mc_error": error.std(ddof=1) / np.sqrt(len(error)),
        "coverage": covered,
        "coverage_mc_error": np.sqrt(covered * (1 - covered) / len(low)),
        "empirical_se": error.std(ddof=1),
        "mean_se": std_error.mean(),
        "undefined": 600 - len(low),
        "zero_or_infinite": (estimate == 0).sum(),
    }
    assert all(expected.values())
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert "not rejected" in row["undefined_as"]


def test_undefined_fits_are_as_common_as_arms_without_events():
    rare = Scenario("rare", n=100, rates=(0.02, 0.02))
    table = quietly(rare, [Analysis(), Analysis("nb"), Analysis(method="score")], reps=2000)
    either, both = 1 - (1 - np.exp(-1)) ** 2, np.exp(-2)
    assert list(table["undefined"] / 2000) == pytest.approx([either, either, both], abs=0.035)


def test_a_method_that_never_works_is_warned_of():
    def failing(trial):
        raise DataError("The reason.")

    with pytest.warns(CountrateWarning, match="undefined in every trial of 'small'.*The reason"):
        assert quietly(SMALL, failing)["undefined"].item() == 20


def test_a_functions_control_arm_is_the_denominator():
    def trial(rng):
        arm = rng.permutation(["active", "placebo"] * int(rng.integers(40, 43)))
        return {"arm": arm, "count": rng.poisson(np.where(arm == "active", 10, 20)), "exposure": 1}

    table = quietly(FunctionScenario("f", trial, ratio=0.5, reference="placebo"), reps=50)
    assert list(table["reps"]) == [50, 50]
    assert (table["bias"].abs() < 4 * table["bias_mc_error"]).all()


def test_memory_does_not_grow_with_the_trials():
    def peak(reps):
        tracemalloc.start()
        try:
            quietly(Scenario("m", n=200, rates=1), Analysis(), reps=reps)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    few = peak(500)
    assert peak(10_000) < 1.2 * few


def test_the_progress_bar_counts_trials_and_can_be_hidden(capsys):
    quietly(SMALL)
    assert capsys.readouterr() == ("", "")
    quietly(SMALL, progress=True)
    assert "20/20" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": "C"}, r"paper_scenario\('A'\)"),
        ({"scenarios": [SMALL, SMALL]}, "Several scenarios are named 'small'"),
        ({"methods": []}, "methods is empty"),
        ({"methods": "nb"}, "'nb' is not a method"),
        ({"methods": [Analysis(), Analysis()]}, "of its own as a name"),
        ({"methods": "Adjusted NB"}, "'Adjusted NB' cannot analyse scenario 'small'"),
        ({"methods": Analysis(adjusted=["age"])}, "no covariate 'age'"),
        ({"methods": Analysis(randomization="permuted-block")}, "needs strata"),
        ({"methods": Analysis(cluster=True)}, "column 'id'"),
        ({"methods": lambda trial: 0.03}, "must return fitted results"),
        ({"reps": 0}, "reps must be a whole number"),
        ({"seed": None}, "seed must be a whole number"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"executor": object()}, "not both"),
        ({"executor": "dask", "workers": None}, "executor must be"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(CountrateError, match=message):
        quietly(**{"scenarios": SMALL} | options)


def test_a_function_with_random_numbers_of_its_own_is_refused():
    own = np.random.default_rng(0)
    scenario = Scenario("own", n=20, rates=1, followup=lambda rng, size: own.uniform(1, 2, size))
    with pytest.raises(CountrateError, match="two different trials from one seed"):
        quietly(scenario)


@pytest.mark.parametrize(
    "options",
    [
        {"theta": 2},
        {"estimator": "nb", "followup": "random"},
        {"method": "score", "adjusted": True},
        {"interaction": True},
        {"correlation": "independence"},
        {"meta_analysis": "mantel-haenszel", "cov_type": "jackknife"},
        {"estimator": "nb", "cov_type": "nonrobust", "cluster": True},
    ],
)
def test_an_option_that_would_be_ignored_is_refused(options):
    with pytest.raises(CountrateError, match="would have no effect"):
        Analysis(**options)
