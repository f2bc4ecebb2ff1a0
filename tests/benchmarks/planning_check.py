"""Planned power beside simulated power: python -m tests.benchmarks.planning_check"""

import pandas as pd

from countrate import sample_size
from countrate.simulation import Analysis, Baseline, Scenario, run

REPS, SEED = 10_000, 0
SMALL = {"rate": 5, "ratio": 2, "dispersion": 0.5, "alpha": 0.025, "alternative": "greater"}
USUAL = {"rate": 1.2, "ratio": 0.75, "dispersion": 0.8}
PLANS = {
    "MKpower, control": {**SMALL, "null_variance": "control"},
    "MKpower, true": SMALL,
    "MKpower, pooled": {**SMALL, "null_variance": "pooled"},
    "gsDesignNB": {"rate": 0.5, "ratio": 0.6, "dispersion": 0.1},
    "rpact": {
        **{"rate": 0.27529, "ratio": 0.7, "dispersion": 0.71},
        **{"power": 0.95, "alpha": 0.01, "alternative": "less"},
    },
    "allocation 2:1": {**USUAL, "allocation": 2},
    "margin 1.3": {**USUAL, "ratio": 1, "null": 1.3, "alpha": 0.025, "alternative": "less"},
    "correlation 0.5": {**USUAL, "correlation": 0.5},
    "follow-up U(0, 2)": {**USUAL, "exposure_sd": 3**-0.5},
}


def simulate(name, plan):
    size = sample_size(**plan)
    correlation = plan.get("correlation")
    scenario = Scenario(
        name,
        n=size.n_total,
        allocation=size.n_treatment / size.n_control,
        rates=(plan["rate"], plan["rate"] * plan["ratio"]),
        dispersion=plan["dispersion"],
        followup=(lambda rng, n: 2 - rng.uniform(0, 2, n)) if "exposure_sd" in plan else 1.0,
        baseline=correlation and Baseline(mean=1.2, dispersion=0.8, correlation=correlation),
    )
    adjusted = correlation is not None
    methods = {
        "NB": Analysis("nb", adjusted=adjusted),
        "Empirical": Analysis(adjusted=adjusted),
        "Empirical, random": Analysis(adjusted=adjusted, followup="random"),
    }
    test = {key: plan[key] for key in ("alpha", "null", "alternative") if key in plan}
    table = run(scenario, methods, reps=REPS, seed=SEED, progress=False, **test)
    return {
        "control": size.n_control,
        "treatment": size.n_treatment,
        "planned": 100 * size.power,
        **(100 * table.set_index("method")["rejection_rate"]),
    }


if __name__ == "__main__":
    rows = [simulate(name, plan) for name, plan in PLANS.items()]
    print(f"Power, %, in {REPS:,} trials")
    print(pd.DataFrame(rows, index=list(PLANS)).round(1).to_string())
