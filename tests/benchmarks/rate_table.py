"""A table of 500 terms, against a loop over statsmodels: python -m tests.benchmarks.rate_table"""

import time
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from threadpoolctl import threadpool_limits

import countrate as cr

SUBJECTS, TERMS = 2000, 500


def trial(rng):
    """Synthetic adverse events, from a few to a few hundred for each term."""
    subjects = pd.DataFrame(
        {
            "id": np.arange(SUBJECTS),
            "arm": rng.choice(["control", "drug"], SUBJECTS),
            "age": rng.normal(60, 10, SUBJECTS),
            "days": rng.integers(90, 366, SUBJECTS),
        }
    )
    rates = np.geomspace(0.003, 0.5, TERMS)[:, None]
    frailty = rng.gamma(1, 1, (TERMS, SUBJECTS))
    counts = rng.poisson(rates * frailty * subjects["days"].to_numpy() / 365.25)
    term, who = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), SUBJECTS)
    events = pd.DataFrame({"id": who, "term": [f"Term {t:03}" for t in term]})
    return cr.count_events(subjects, events, id="id", followup="days", by="term")


def by_formula(rows, terms):
    nb = smf.negativebinomial(f"events ~ {terms}", rows, exposure=rows["exposure"])
    rows = rows.assign(w=rows["events"] / rows.groupby("arm")["exposure"].transform("mean"))
    return nb.fit(disp=0, cov_type="HC0"), smf.ols(f"w ~ {terms}", rows).fit(cov_type="HC0")


def by_arrays(counts, design, exposure, mean_exposure):
    nb = sm.NegativeBinomial(counts, design, exposure=exposure).fit(disp=0, cov_type="HC0")
    return nb, sm.OLS(counts / mean_exposure, design).fit(cov_type="HC0")


def attempt(fit, *arguments):
    """The NB ratio, or NaN where statsmodels fails or has no standard error."""
    try:
        nb, ols = fit(*arguments)
        errors = np.asarray(nb.bse)[1], np.asarray(ols.bse)[1]
    except np.linalg.LinAlgError:
        return np.nan
    usable = nb.mle_retvals["converged"] and np.isfinite(errors).all()
    return np.exp(np.asarray(nb.params)[1]) if usable else np.nan


def timed(call):
    start = time.process_time()
    result = call()
    return time.process_time() - start, result


def compare(counts, terms):
    formula = f"events ~ {terms} | offset(exposure)"
    runs = [timed(lambda: cr.rate_table(formula, counts, by="term").to_frame()) for _ in range(3)]
    ours, table = min(runs, key=lambda run: run[0])
    nb = table[table["estimator"] == "NB"]
    print(f"{formula}: {len(nb)} terms on {SUBJECTS:,} subjects, NB and Empirical")
    print(f"  rate_table: {ours:.2f} s, {nb['conf_low'].isna().sum()} terms without an interval")

    first = counts[:SUBJECTS]
    design = smf.ols(f"events ~ {terms}", first).exog
    mean_exposure = first.groupby("arm")["exposure"].transform("mean").to_numpy()
    shared = design, first["exposure"].to_numpy(), mean_exposure
    loops = {
        "formulas": lambda: [
            attempt(by_formula, rows, terms) for _, rows in counts.groupby("term", observed=True)
        ],
        "ready-made arrays": lambda: [
            attempt(by_arrays, y, *shared)
            for y in counts["events"].to_numpy().reshape(-1, SUBJECTS)
        ],
    }
    for name, loop in loops.items():
        theirs, ratios = timed(loop)
        gap = np.abs(np.log(ratios / nb["estimate"])[nb["method"] == "wald"]).median()
        print(
            f"  statsmodels on {name}: {theirs:.1f} s, {theirs / ours:.0f} times as long, "
            f"{np.isnan(ratios).sum()} terms failed; median gap in the log ratio {gap:.0e}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        data = trial(np.random.default_rng(0))
        compare(data, "arm")
        compare(data, "arm + age")
