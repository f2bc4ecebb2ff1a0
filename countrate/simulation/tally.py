"""Running totals over trials, so that memory does not grow with their number."""

from __future__ import annotations

import math
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from countrate.numerics.arrays import Array

UNDEFINED_AS = "not rejected; left out of bias and coverage"


@dataclass(frozen=True)
class Tally:
    """One method's totals in one scenario. Errors are of the log ratio."""

    trials: int = 0
    defined: int = 0  #: trials with a p-value
    rejected: int = 0
    covered: int = 0
    estimates: int = 0  #: defined trials whose ratio is neither zero nor infinite
    error: float = 0.0
    squared_error: float = 0.0
    std_errors: int = 0
    std_error: float = 0.0

    @classmethod
    def of(cls, outcomes: Array, truth: float, alpha: float) -> Tally:
        """The totals of a batch's `OUTCOMES`."""
        estimate, std_error, low, high, p_value = outcomes[:, ~np.isnan(outcomes[-1])]
        error = np.log(estimate[(estimate > 0) & (estimate < np.inf)] / truth)
        std_error = std_error[np.isfinite(std_error)]
        return cls(
            trials=outcomes.shape[1],
            defined=len(p_value),
            rejected=int((p_value < alpha).sum()),
            covered=int(((low <= truth) & (truth <= high)).sum()),
            estimates=len(error),
            error=math.fsum(error),
            squared_error=math.fsum(error * error),
            std_errors=len(std_error),
            std_error=math.fsum(std_error),
        )

    def __add__(self, other: Tally) -> Tally:
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def columns(self) -> dict[str, Any]:
        """The method's row in the table of results."""
        rate, coverage = _over(self.rejected, self.trials), _over(self.covered, self.defined)
        bias = _over(self.error, self.estimates)
        squares = max(self.squared_error - bias * self.error, 0.0)
        variance = _over(squares, self.estimates - 1)
        return {
            "reps": self.trials,
            "rejection_rate": rate,
            "mc_error": math.sqrt(_over(rate * (1 - rate), self.trials)),
            "bias": bias,
            "bias_mc_error": math.sqrt(_over(variance, self.estimates)),
            "coverage": coverage,
            "coverage_mc_error": math.sqrt(_over(coverage * (1 - coverage), self.defined)),
            "empirical_se": math.sqrt(variance),
            "mean_se": _over(self.std_error, self.std_errors),
            "undefined": self.trials - self.defined,
            "zero_or_infinite": self.defined - self.estimates,
            "undefined_as": UNDEFINED_AS,
        }


def _over(total: float, count: int) -> float:
    return total / count if count > 0 else math.nan
