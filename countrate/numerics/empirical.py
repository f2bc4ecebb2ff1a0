"""The empirical method of Sun, Amoafo and Qu: ANCOVA on counts scaled by mean exposure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from countrate.numerics.arrays import (
    Array,
    combine,
    gram,
    invert,
    outer,
    sandwich,
    times,
    transpose,
)
from countrate.numerics.basis import orthonormalise
from countrate.numerics.coefficients import Coefficients
from countrate.numerics.jackknife import empirical_jackknife
from countrate.numerics.marginal import marginal_rates
from countrate.numerics.random_intercept import variance_ratio, whiten
from countrate.numerics.randomization import SIMPLE
from countrate.numerics.rates import Rates, arm_limits, finish_rates, inestimable
from countrate.numerics.sandwich import Scores
from countrate.numerics.trials import Trials


@dataclass(frozen=True)
class EmpiricalFit:
    """The linear model of each trial, and the rates that follow."""

    coefficients: Coefficients
    inner_cov: Array  #: (B, p, p) of the coefficients, in their basis
    rates: Rates
    variance_ratio: Array | None  #: (B,) between subjects over within, under a random intercept

    @property
    def converged(self) -> Array:
        """Least squares always ends, (B,)."""
        return np.ones(len(self.inner_cov), dtype=bool)


def scaled_counts(trials: Trials, followup: str) -> Array:
    """W of the paper's equation (2): within an arm, its mean is the observed rate."""
    arms = trials.treatment.groups
    mean_exposure = arms.spread(trials.mean_exposure)
    if followup == "fixed":
        return trials.counts / mean_exposure
    observed = arms.spread(trials.observed)
    return observed + (trials.counts - observed * trials.exposure) / mean_exposure


def fit_empirical(
    trials: Trials,
    *,
    followup: str = "fixed",
    cov_type: str = "robust",
    randomization: str = SIMPLE,
    correlation: str = "exchangeable",
) -> EmpiricalFit:
    """Regress W on the design, and average the predictions over all rows."""
    arms, clusters = trials.treatment, trials.clusters
    w = scaled_counts(trials, followup)

    basis = orthonormalise(trials.design)
    columns, response, ratio = basis.transform @ trials.design, w, None
    if clusters is not None and correlation == "exchangeable":
        ratio = variance_ratio(columns, w, basis.null, clusters)
        columns, response = (
            whiten(columns, ratio, clusters),
            whiten(w[:, None], ratio, clusters)[:, 0],
        )
    bread = invert(gram(columns), basis.null)
    coefficients = Coefficients(basis, times(bread, times(columns, response)))
    scores = Scores(columns, response - combine(coefficients.inner, columns), None, bread, clusters)
    unknown = inestimable(trials, arm_limits(trials, coefficients))

    if cov_type == "jackknife":
        inner_cov, log_cov = empirical_jackknife(
            trials, basis, scores, ratio, followup, randomization
        )
    else:
        inner_cov, log_cov = scores.covariance(), None
    del columns, scores  # frees a copy of the design before the predictions are made

    predictions = arms.predict(trials.design, coefficients.beta)
    if clusters is None:
        rates = marginal_rates(trials, w, predictions, randomization, unknown, log_cov)
    else:
        estimate = np.where(unknown, np.nan, predictions.mean(axis=2))
        equal = np.full(predictions.shape, 1 / w.shape[1])
        gradient = arms.weighted_sum(trials.design, equal) @ transpose(basis.transform)
        cov = sandwich(gradient, inner_cov) if log_cov is None else log_cov * outer(estimate)
        rates = finish_rates(trials, estimate, cov)
    return EmpiricalFit(coefficients, inner_cov, rates, ratio)
