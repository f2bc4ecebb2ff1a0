"""Delete one subject or cluster at a time, exposure included, without refitting.

Arrays here end in an axis of units: entry g is a quantity's value without unit g.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from countrate.numerics.arrays import Array, gram, outer, ratio_or_zero, transpose
from countrate.numerics.basis import Basis
from countrate.numerics.groups import by_unit
from countrate.numerics.random_intercept import whiten
from countrate.numerics.randomization import MINIMISATION, arm_cells
from countrate.numerics.sandwich import Scores
from countrate.numerics.trials import Trials


def without_each(totals: Array) -> Array:
    """The sum of all units but one, from each unit's total."""
    return totals.sum(axis=-1, keepdims=True) - totals


def mean_without_each(trials: Trials, values: Array) -> Array:
    """The mean over rows of `values` (B|1, m, n), without each unit."""
    weights = np.ones((1, values.shape[-1])) if trials.weights is None else trials.weights
    kept = without_each(by_unit(weights, trials.clusters))
    return without_each(by_unit(values * weights, trials.clusters)) / kept


def arm_mean_without_each(trials: Trials, values: Array, arm: int, stratified: bool) -> Array:
    """The mean of `values` (B|1, m, n) in one arm, without each unit.

    If `stratified`, it is the arm's mean in each stratum, averaged over all rows; a stratum that
    lacks the arm adds nothing. Rows are then the units.
    """
    inside = (trials.treatment.groups.codes == arm)[:, None].astype(float)
    values = values * inside
    if not stratified:
        kept = without_each(by_unit(inside, trials.clusters))
        return ratio_or_zero(without_each(by_unit(values, trials.clusters)), kept)
    strata, _ = arm_cells(trials)
    size, total, count = strata.size[:, None], strata.sum(values), strata.sum(inside)
    part = size * ratio_or_zero(total, count)
    own = ratio_or_zero(strata.spread(total) - values, strata.spread(count) - inside)
    others = strata.spread(without_each(part))
    return (others + (strata.spread(size) - 1) * own) / (values.shape[-1] - 1)


def jackknife_covariance(values: Array) -> Array:
    """(G − 1) / G times the sum of squares of `values` (B, m, G) about their mean."""
    units = values.shape[-1]
    return gram(values - values.mean(axis=-1, keepdims=True)) * (units - 1) / units


def log_rate_covariance(trials: Trials, log_rates: Array) -> Array:
    """The covariance of `log_rates` (B, A, G); NaN for an arm that a deletion leaves no rate."""
    holders = (trials.unit_totals(trials.counts) > 0).sum(axis=-1)
    sound = (holders > 1) & np.isfinite(log_rates).all(axis=-1)
    cov = jackknife_covariance(np.where(sound[:, :, None], log_rates, 0))
    return np.where(outer(sound), cov, np.nan)


def safe_log(rates: Array) -> Array:
    """The logarithm, NaN where there is none."""
    return np.log(np.where(rates > 0, rates, np.nan))


def empirical_jackknife(
    trials: Trials,
    basis: Basis,
    scores: Scores,
    ratio: Array | None,
    followup: str,
    randomization: str,
) -> tuple[Array, Array]:
    """The covariances of the coefficients, in their basis, and of the log rates.

    A deletion changes W in every row of the arm, through its mean exposure and observed rate. But
    W stays a mix of a few fixed columns, so least squares on those columns and a rank-one downdate
    give each fit exactly. A random intercept's variance ratio is held at its estimate.
    """
    arms, clusters = trials.treatment, trials.clusters
    parts, mix = _response_parts(trials, followup)
    fitted_parts = parts if ratio is None or clusters is None else whiten(parts, ratio, clusters)

    # First the fit of all rows to the changed W, then the unit's rows are taken out of it.
    beta = scores.bread @ scores.columns @ transpose(fitted_parts) @ mix
    row_mix, row_beta = (a if clusters is None else clusters.spread(a) for a in (mix, beta))
    residual = (fitted_parts * row_mix).sum(axis=1) - (scores.columns * row_beta).sum(axis=1)
    beta -= replace(scores, residual=residual).deletion_steps()

    rates = np.empty((len(beta), arms.groups.count, trials.units))
    stratified = randomization == MINIMISATION
    for a in range(arms.groups.count):
        rows = mean_without_each(trials, basis.transform @ arms.design_in(trials.design, a))
        rates[:, a] = (rows * beta).sum(axis=1)
        if clusters is None:  # add the arm's mean residual
            rates[:, a] += (arm_mean_without_each(trials, parts, a, stratified) * mix).sum(axis=1)
            own = arm_mean_without_each(trials, scores.columns, a, stratified)
            rates[:, a] -= (own * beta).sum(axis=1)
    return jackknife_covariance(beta), log_rate_covariance(trials, safe_log(rates))


def _response_parts(trials: Trials, followup: str) -> tuple[Array, Array]:
    """Columns (B, m, n), and the mix of them (B, m, G) that is W without each unit."""
    inside = trials.treatment.groups.indicators()
    ones = np.ones_like(trials.counts)
    size, exposure = (without_each(trials.unit_totals(v)) for v in (ones, trials.exposure))
    scale = ratio_or_zero(size, exposure)
    if followup == "fixed":
        return inside * trials.counts[:, None], scale
    observed = ratio_or_zero(without_each(trials.unit_totals(trials.counts)), exposure)
    parts = [inside * v[:, None] for v in (trials.counts, ones, trials.exposure * ones)]
    return np.hstack(parts), np.hstack([scale, observed, -observed * scale])
