"""2,000 synthetic trials of about 11 events in 692 subjects: python -m tests.benchmarks.sparse

The subjects are those of the hypo data, with a skewed baseline rate drawn for each. The maximum
exists unless some coefficient is infinite, as when an arm has no events.
"""

import io
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from scipy import stats
from threadpoolctl import threadpool_limits

import countrate as cr
from tests.benchmarks.peers import run_r

TERMS = "events ~ trt + hba1c + base_rate"
TRIALS = 2000


def draw(subjects, rng):
    mean = subjects.exposure * np.where(subjects.trt == "efsitora", 1.8, 1)
    mean *= np.exp(0.2 * stats.zscore(subjects.hba1c) + 0.3 * np.log1p(subjects.base_rate))
    return subjects.assign(
        events=rng.poisson(11 * mean / mean.sum() * rng.gamma(0.4, 2.5, len(mean)))
    )


def loglik(counts, mean, k):
    """Term by term, since statsmodels' own figure loses all its digits as k nears zero."""
    rising = np.cumsum(np.r_[0, np.log1p(k * np.arange(counts.max()))])[counts]
    spread = np.log1p(k * mean) * (counts + 1 / k) if k > 0 else mean
    return (rising + stats.poisson.logpmf(counts, mean) + mean - spread).sum()


def with_countrate(trial):
    res = cr.glm_nb(f"{TERMS} | offset(exposure)", trial)
    exists = np.isfinite(res.params).all()
    return res.llf, not res.converged or (exists and not np.isfinite(res.bse).all()), exists


def with_statsmodels(trial):
    try:
        fit = smf.negativebinomial(TERMS, trial, exposure=trial.exposure).fit(disp=False)
    except np.linalg.LinAlgError:
        return np.nan, True, None
    failed = not fit.mle_retvals["converged"] or not np.isfinite(fit.bse).all()
    return loglik(trial.events.to_numpy(), fit.predict(), fit.params.iloc[-1]), failed, None


def outcomes(analyse, trials):
    rows = []
    for trial in trials:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rows.append((*analyse(trial), bool(caught)))
    return pd.DataFrame(rows, columns=["loglik", "failed", "exists", "warned"])


def main():
    rng = np.random.default_rng(0)
    subjects = cr.datasets.load("hypo")[["trt", "hba1c", "exposure"]]
    subjects = subjects.assign(base_rate=rng.gamma(0.5, 2, len(subjects)))
    trials = [draw(subjects, rng) for _ in range(TRIALS)]
    with threadpool_limits(1):
        found = {"countrate": outcomes(with_countrate, trials)}
        found["statsmodels"] = outcomes(with_statsmodels, trials)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trials.csv")
        pd.concat(trials, keys=range(TRIALS), names=["trial", "row"]).to_csv(path)
        if printed := run_r("sparse.R", path):
            names = ["loglik", "warned", "failed"]
            found["glm.nb"] = pd.read_csv(io.StringIO(printed), sep=" ", names=names)
    ours = found["countrate"]
    events = np.mean([trial.events.sum() for trial in trials])
    print(f"{events:.1f} events a trial; the maximum exists in {ours.exists.sum()} of {TRIALS}")
    for name, table in found.items():
        excess = table.loglik - ours.loglik
        print(
            f"{name}: warned in {table.warned.sum()} ({table.warned[ours.exists].sum()} with a "
            f"maximum), failed in {table.failed.sum()}; log-likelihood at most {excess.max():.1e} "
            f"above ours, and over 0.001 below in {(excess < -1e-3).sum()}"
        )


if __name__ == "__main__":
    main()
