"""The negative binomial log-likelihood, Var = μ + k μ², with its derivatives in β and k."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from countrate.numerics.arrays import BLOCK, Array, blocks, combine, pick, transpose
from countrate.numerics.gamma_sum import GammaSum, log_remainder
from countrate.numerics.links import Link

# The per-row quantities that `_row_sums` adds up, with m = μ / (1 + kμ) and s = (y − μ) / (1 + kμ).
_LOG_RATE, _LOG_TERM, _M, _M2, _M3, _SCORE, _CROSS, _CURVATURE = range(8)


@dataclass(frozen=True)
class Likelihood:
    """The data, laid out so that one matrix product makes every sum."""

    rows: Array  #: (B, p + 2, n) the orthonormal design, then ones, then the counts
    exposure: Array  #: (B|1, n), zero in separated rows
    weights: Array | None  #: (1, n)
    shift: Array | None  #: (1, n)
    link: Link
    gamma: GammaSum
    null: Array | None  #: (B|1, p, p) projector onto the directions that the data leave free

    def __call__(self, members: Array, beta: Array, k: Array) -> tuple[Array, Array, Array]:
        """The value up to a constant, the gradient (b, p + 1) and the observed information.

        `members` (b,) picks a trial for each row of `beta` and `k`. k is the last parameter.
        """
        p = beta.shape[1]
        sums = self._sums(members, beta, k)
        plain, by_count = sums[:, :, p].T, sums[:, :, p + 1].T
        third = log_remainder(plain[_LOG_TERM], plain[_M], plain[_M2], plain[_M3], k)
        second = plain[_M2] / 2 + k * third
        gamma, gamma_slope, gamma_curvature = self.gamma(members, k)
        value = gamma + by_count[_LOG_RATE] - by_count[_LOG_TERM] - plain[_M] - k * second

        gradient = sums[:, _SCORE, : p + 1].copy()
        gradient[:, p] = gamma_slope + second - by_count[_M]
        information = np.empty((len(k), p + 1, p + 1))
        information[:, :p, :p] = sums[:, _CURVATURE:, :p]
        information[:, :p, p] = information[:, p, :p] = sums[:, _CROSS, :p]
        information[:, p, p] = gamma_curvature + 2 * third - by_count[_M2]
        return value, gradient, information

    def _sums(self, members: Array, beta: Array, k: Array) -> Array:
        n = self.rows.shape[2]
        if len(k) * n <= BLOCK:
            return self._row_sums(members, slice(None), beta, k)
        sums = np.zeros((len(k), _CURVATURE + beta.shape[1], beta.shape[1] + 2))
        for some in blocks(len(k), max(1, BLOCK // n)):
            trials = _as_slice(members[some])
            for rows in blocks(n):
                sums[some] += self._row_sums(trials, rows, beta[some], k[some])
        return sums

    def _row_sums(self, members: Array | slice, rows: slice, beta: Array, k: Array) -> Array:
        data = pick(self.rows[:, :, rows], members)
        design, counts, k = data[:, :-2], data[:, -1], k[:, None]
        work = np.empty((_CURVATURE + beta.shape[1], len(k), data.shape[2]))
        log_rate, log_term, m, m2, m3, score, cross = work[:_CURVATURE]

        eta = combine(beta, design)
        if self.shift is not None:
            eta += self.shift[:, rows]
        mu = self.link.rate(eta)
        mu *= pick(self.exposure[:, rows], members)
        damping = k * mu
        np.log1p(damping, out=log_term)
        damping += 1
        np.divide(1, damping, out=damping)
        np.multiply(mu, damping, out=m)
        np.multiply(m, m, out=m2)
        np.multiply(m2, m, out=m3)
        np.subtract(counts, mu, out=score)
        score *= damping
        np.multiply(score, m, out=cross)
        curvature = np.multiply(k, cross, out=mu)
        curvature += m

        if self.link.power is None:
            log_rate[...] = eta
        else:
            # The chain rule from log μ to η. The value is NaN where η is not positive.
            log_rate[...] = self.link.power * np.log(eta)
            slope = self.link.power / eta
            score *= slope
            cross *= slope
            curvature = curvature * slope * slope + score / eta
        np.multiply(design.swapaxes(0, 1), curvature, out=work[_CURVATURE:])
        if self.weights is not None:
            work *= self.weights[:, rows]
        return work.swapaxes(0, 1) @ transpose(data)


def _as_slice(members: Array) -> Array | slice:
    """A run of consecutive trials as a slice, which spares copying their rows."""
    first, *_ = listed = members.tolist()
    consecutive = listed == list(range(first, first + len(listed)))
    return slice(first, first + len(listed)) if consecutive else members


def unit_deviance(counts: Array, mean: Array, k: Array | float) -> Array:
    """Each row's contribution to the deviance."""
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = (counts - mean) / (1 + k * mean)
        spread = np.where(k > 0, (1 + k * counts) * np.log1p(k * excess) / k, excess)
        return np.maximum(2 * (xlogy(counts, np.where(counts > 0, counts / mean, 1)) - spread), 0)
