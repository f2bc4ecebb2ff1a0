"""Choose among the intervals for a rate ratio, and adjust for several comparisons."""

from __future__ import annotations

import numpy as np

from countrate.numerics.arrays import Array
from countrate.numerics.exact import exact_ratio
from countrate.numerics.rates import Rates
from countrate.numerics.score import score_ratio
from countrate.numerics.trials import Trials
from countrate.numerics.wald import Inference, Question, wald_ratio

RATIO_METHODS = ("wald", "score", "exact")
ADJUSTMENTS = ("holm", "bonferroni")


def infer_ratio(
    trials: Trials, rates: Rates | None, top: Array, bottom: Array, question: Question, method: str
) -> Inference:
    """The ratios of arms `top` (m,) to arms `bottom`, each (B, m). Only Wald's needs `rates`."""
    if method == "wald":
        assert rates is not None
        return wald_ratio(rates, top, bottom, question)
    return (score_ratio if method == "score" else exact_ratio)(trials, top, bottom, question)


def adjust_p_values(p_values: Array, method: str) -> Array:
    """Holm's or Bonferroni's adjustment of (m,) p-values.

    A comparison without a p-value was planned all the same, so it counts in the family. This
    spares the import of statsmodels, which takes longer than a table of 500 terms.
    """
    m = len(p_values)
    if method == "bonferroni":
        return np.minimum(m * p_values, 1)
    order = np.argsort(p_values)
    adjusted = np.empty(m)
    adjusted[order] = np.maximum.accumulate((m - np.arange(m)) * p_values[order])
    return np.minimum(adjusted, 1)
