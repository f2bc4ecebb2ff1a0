"""Coverage of 95% intervals under strata, pooling and crossover.

    python -m tests.benchmarks.coverage

The target is 94% to 96% in 5,000 trials, for every row that is given a verdict.
"""

import numpy as np

from countrate.simulation import Analysis, FunctionScenario, Scenario, Strata, run

REPS, SEED = 5000, 0
ESTIMATORS = {"Empirical": "empirical", "NB": "nb", "Poisson": "poisson"}
RATIO = 0.75


def each_estimator(suffix="", **options):
    return {name + suffix: Analysis(key, **options) for name, key in ESTIMATORS.items()}


def report(scenario, judged, others):
    table = run(scenario, judged | others, reps=REPS, seed=SEED, progress=False).set_index("method")
    shown = table[["coverage", "bias", "empirical_se", "mean_se", "undefined"]].round(4)
    verdict = table["coverage"][list(judged)].between(0.94, 0.96)
    shown["target"] = verdict.map({True: "met", False: "MISSED"})
    print(f"\n{scenario.name}\n{shown.to_string(na_rep='')}")
    return table


def stratified(name, n, multipliers):
    strata = Strata(multipliers, block=4)
    return Scenario(name, n=n, rates=(1, RATIO), dispersion=0.5, followup="paper", strata=strata)


def permuted_blocks():
    scenario = stratified("permuted blocks in 4 strong strata", 400, [0.25, 0.75, 1.5, 3])
    blocks = {"randomization": "permuted-block"}
    others = each_estimator(", jackknife", cov_type="jackknife", **blocks)
    table = report(scenario, each_estimator(**blocks), others | each_estimator(", simple"))
    for name in ESTIMATORS:
        share = table["mean_se"][name] / table["mean_se"][f"{name}, simple"]
        print(f"{name}: {1 - share:.0%} narrower than under simple randomisation")


def pooled():
    scenario = stratified("pooled over 4 strata, rates tenfold apart", 1000, [0.3, 0.65, 1.4, 3])
    others = {
        f"Empirical, {method}": Analysis(meta_analysis=method)
        for method in ("inverse-variance", "random", "mantel-haenszel")
    }
    report(scenario, each_estimator(meta_analysis="exposure"), others)


def crossover_trial(rng, subjects=120, completers=108):
    """Two periods of uneven length. The second has a lower rate, and lacks a tenth of subjects."""
    subject = np.r_[np.arange(subjects), np.arange(completers)]
    period = np.repeat([0, 1], [subjects, completers])
    arm = rng.permutation(np.arange(subjects) % 2)[subject] ^ period
    frailty = rng.gamma(2, 1 / 2, subjects)[subject]
    exposure = rng.uniform(0.35, 0.5, len(subject))
    count = rng.poisson(4 * RATIO**arm * 0.9**period * frailty * exposure)
    return {"id": subject, "period": period, "arm": arm, "count": count, "exposure": exposure}


def crossover():
    scenario = FunctionScenario("crossover", crossover_trial, ratio=RATIO, covariates=["period"])
    options = {"adjusted": True, "cluster": True}
    others = {
        "Empirical, independence": Analysis(correlation="independence", **options),
        **each_estimator(", jackknife", cov_type="jackknife", **options),
    }
    report(scenario, each_estimator(**options), others)


if __name__ == "__main__":
    permuted_blocks()
    pooled()
    crossover()
