"""Type I error and power when tails are heavy, events few, follow-up uneven or strata many.

    python -m tests.benchmarks.error_rates [PART ...]

The parts are tails, few, uneven, strata and failures; all of them by default. Rates are
percentages of 10,000 trials, tested two-sided at 5%.
"""

import sys
from dataclasses import replace

import numpy as np

from countrate.simulation import (
    Analysis,
    FunctionScenario,
    Scenario,
    Strata,
    paper_scenario,
    paper_scenarios,
    run,
)

REPS, SEED = 10_000, 0
METHODS = {
    "Empirical": Analysis(),
    "Empirical jk": Analysis(cov_type="jackknife"),
    "random": Analysis(followup="random"),
    "random jk": Analysis(followup="random", cov_type="jackknife"),
    "NB": Analysis("nb"),
    "NB jk": Analysis("nb", cov_type="jackknife"),
    "score": Analysis(method="score"),
    "exact": Analysis(method="exact"),
}
WALD = ("Empirical", "Empirical jk", "NB", "NB jk")


def chosen(*names, **options):
    return {name: replace(METHODS[name], **options) for name in names}


def measure(title, scenarios, methods, **test):
    """Print and return the rejection rates and the undefined trials, by scenario and method."""
    table = run(scenarios, methods, reps=REPS, seed=SEED, progress=sys.stderr.isatty(), **test)
    rates, undefined = (
        table.pivot_table(column, "scenario", "method", aggfunc="sum", sort=False)
        for column in ("rejection_rate", "undefined")
    )
    rates = (100 * rates).round(2)
    print(f"\n{title}\n{rates.to_string()}")
    if undefined.any(axis=None):
        print(f"Undefined trials\n{undefined[undefined.any(axis=1)].to_string()}")
    return rates, undefined


def judge(target, values, low=-np.inf, high=np.inf):
    least, most = np.min(np.asarray(values)), np.max(np.asarray(values))
    found = f"{least:.2f}" + (f" to {most:.2f}" if most > least else "")
    print(f"{'met' if low <= least and most <= high else 'MISSED'}: {target}: {found}", flush=True)


def tails():
    adjusted = {f"adj {name}": way for name, way in chosen(*WALD, adjusted=True).items()}
    methods = chosen(*WALD) | adjusted
    size, _ = measure("The paper's null scenarios", paper_scenarios("ABDEGH"), methods)
    power, _ = measure("The paper's other scenarios", paper_scenarios("CFIJ"), methods)
    for name in ("Empirical", "adj Empirical"):
        judge(f"{name} jk, Type I error from 4 to 6", size[f"{name} jk"], 4, 6)
        judge(f"{name} jk, power within 2 points", power[f"{name} jk"] - power[name], -2)


def any_event(trial):
    """Undefined in just the trials that have no event."""
    p_value = 1.0 if trial["count"].any() else np.nan
    return {"estimate": 1.0, "conf_low": 0.0, "conf_high": np.inf, "p_value": p_value}


def few():
    scenario = Scenario("7 events", n=690, rates=(7 / 690, 7 / 690), dispersion=1, followup="paper")
    methods = chosen(*WALD, "score", "exact") | {"any event": any_event}
    size, undefined = measure("About 7 events among 690 subjects", scenario, methods)
    judge("score undefined despite an event", undefined["score"] - undefined["any event"], 0, 0)
    judge("score, Type I error from 3.5 to 5.5", size["score"], 3.5, 5.5)


def uneven():
    def followup(rng, size):
        return np.minimum(rng.exponential(1.5, size), 2) + 0.02

    scenarios = [
        Scenario(name, n=400, rates=(5.6, rate), dispersion=0.62, followup=followup)
        for name, rate in (("null", 5.6), ("power", 4.7))
    ]
    rates, _ = measure("Uneven follow-up", scenarios, chosen(*WALD, "random", "random jk"))
    judge("random, Type I error from 4 to 6", rates.loc["null", "random"], 4, 6)
    gain = rates.loc["power", "random"] - rates.loc["power", "Empirical"]
    judge("random, at least 10 points more power", gain, 10)


def strata():
    many = Strata([1] * 96, block=4)
    scenario = Scenario(
        "96 strata", n=768, rates=(0.7, 0.7), dispersion=2.43, followup="paper", strata=many
    )
    methods = chosen(*WALD, randomization="permuted-block") | {"strata ignored": Analysis()}
    size, _ = measure("96 strata that predict nothing", scenario, methods)
    judge("jackknife, Type I error below 5.8", size[["Empirical jk", "NB jk"]], high=5.79)


def sicker_leave(rng, n=400):
    """Half of the treated subjects whose own rate is above the mean leave at half time."""
    arm, frailty = np.arange(n) % 2, rng.gamma(1, 1, n)
    exposure = np.where((arm == 1) & (frailty > 1) & (rng.random(n) < 0.5), 0.5, 1.0)
    return {"arm": arm, "count": rng.poisson(2 * frailty * exposure), "exposure": exposure}


def falling_rate(rng, n=400):
    """The rate is 3 and then, from half time, 1; 40% of the treated leave at half time."""
    arm, frailty = np.arange(n) % 2, rng.gamma(1, 1, n)
    exposure = np.where((arm == 1) & (rng.random(n) < 0.4), 0.5, 1.0)
    return {"arm": arm, "count": rng.poisson((1 + exposure) * frailty), "exposure": exposure}


def failures():
    heavy = replace(paper_scenario("B"), name="Case B, 3:1", allocation=3)
    shared = {"rates": (0.7, 0.7), "followup": "paper"}
    scenarios = [
        heavy,
        replace(paper_scenario("G"), name="Case G, 3:1", allocation=3),
        paper_scenario("B", n=100),
        paper_scenario("A", n=60),
        Scenario("k 4 and 1, 3:1", n=400, dispersion=(4, 1), allocation=3, **shared),
        FunctionScenario("sicker treated subjects leave", sicker_leave, ratio=1),
        FunctionScenario("falling rate, more treated leave", falling_rate, ratio=1),
    ]
    measure("Type I error where the methods fail", scenarios, METHODS)
    for side in ("less", "greater"):
        methods = chosen(*WALD, "score")
        measure(f"One-sided at 2.5%, {side}", heavy, methods, alpha=0.025, alternative=side)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (tails, few, uneven, strata, failures)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"No part is named {', '.join(sorted(unknown))}. Choose from {', '.join(parts)}.")
    for name in sys.argv[1:] or parts:
        parts[name]()
