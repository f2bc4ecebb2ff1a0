"""Exact inference for Poisson counts."""

from __future__ import annotations

import numpy as np
from scipy.special import betaincinv

from countrate.numerics.arrays import Array
from countrate.numerics.trials import Trials
from countrate.numerics.wald import Inference, Question, quotient


def exact_ratio(trials: Trials, top: Array, bottom: Array, question: Question) -> Inference:
    """The ratios of arms `top` (m,) to arms `bottom`, each (B, m), given their total count.

    One arm's share of the total is then binomial, and the interval is Clopper and Pearson's. The
    statistic is that arm's count.
    """
    from scipy.stats import binomtest

    a, b = trials.arm_events[:, top], trials.arm_events[:, bottom]
    exposure = np.broadcast_to(
        trials.arm_exposure[:, top] / trials.arm_exposure[:, bottom], a.shape
    )

    def lowest_odds(x: Array, other: Array) -> Array:
        share = np.where(x > 0, betaincinv(np.maximum(x, 1), other + 1, question.tail), 0)
        return np.where(a + b > 0, share / (1 - share), np.nan)

    low, high = lowest_odds(a, b) / exposure, quotient(1 / exposure, lowest_odds(b, a))
    null_odds = question.null * exposure
    p_value = np.full(a.shape, np.nan)
    for at in zip(*np.nonzero(a + b), strict=True):
        share = null_odds[at] / (1 + null_odds[at])
        p_value[at] = binomtest(int(a[at]), int(a[at] + b[at]), share, question.alternative).pvalue
    low, high = question.open_side(low, high)
    return Inference(quotient(a / exposure, b), np.full(a.shape, np.nan), low, high, a, p_value)


def zero_count_bound(exposure: Array, alpha: float) -> Array:
    """The upper limit of the exact two-sided interval for a rate, when no event was seen."""
    return -np.log(alpha / 2) / exposure
