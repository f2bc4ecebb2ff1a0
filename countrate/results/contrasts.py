"""Tables of rates, and of their ratios and differences, keyed by the user's labels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from countrate.errors import CountrateError, check_choice, check_flag, check_number, warn
from countrate.formula.treatment import find_arm
from countrate.numerics.arrays import Array, diagonal
from countrate.numerics.exact import zero_count_bound
from countrate.numerics.rates import Rates
from countrate.numerics.ratios import ADJUSTMENTS, RATIO_METHODS, adjust_p_values, infer_ratio
from countrate.numerics.trials import Trials
from countrate.numerics.wald import (
    ALTERNATIVES,
    Inference,
    Question,
    on_log_scale,
    quotient,
    wald_difference,
)
from countrate.results.fit import Fit

#: What the `method` column of a table says of the intervals other than Wald's.
METHOD_LABELS = {"score": "score", "exact": "exact (Poisson)"}


@dataclass(frozen=True)
class Pairs:
    """The comparisons asked for: arms `top` against arms `bottom`."""

    arms: Sequence[Any]
    top: Array
    bottom: Array

    @classmethod
    def of(
        cls, arms: Sequence[Any], name: str, reference: Any = None, pairwise: bool = False
    ) -> Pairs:
        """Each arm against the reference, or against every arm before it."""
        check_flag("pairwise", pairwise)
        first = 0 if reference is None else find_arm(arms, reference, name)
        others = [a for a in range(len(arms)) if a != first]
        pairs = combinations([first, *others], 2) if pairwise else ((first, a) for a in others)
        bottom, top = np.array(list(pairs)).T
        return cls(arms, top, bottom)

    def labels(self) -> dict[str, Any]:
        """The first two columns of a table."""
        sides = {"treatment": self.top, "reference": self.bottom}
        return {
            side: _labels(*(self.arms[a] for a in arms)).array.copy()
            for side, arms in sides.items()
        }

    def table(
        self, observed: Array, found: Inference, error: str, adjust: str | None
    ) -> pd.DataFrame:
        """A row per comparison; `error` names the column of standard errors."""
        check_choice("adjust", adjust, (None, *ADJUSTMENTS))
        columns: dict[str, Any] = {
            **self.labels(),
            "observed": observed.ravel(),
            **inference_columns(found, error),
        }
        if adjust is not None:
            columns["p_adjusted"] = adjust_p_values(columns["p_value"], adjust)
        table = pd.DataFrame(
            dict(enumerate(columns.values())), pd.RangeIndex(len(self.top)), copy=False
        )
        table.columns = _labels(*columns).copy()
        return table


@lru_cache(maxsize=256, typed=True)
def _labels(*labels: Any) -> pd.Index:
    """Working out a dtype for some labels takes pandas a tenth as long as a fit takes us."""
    return pd.Index(labels)


def inference_columns(found: Inference, error: str) -> dict[str, Array]:
    """An inference's arrays, flat and under the names that tables give them."""
    names = "estimate", error, "conf_low", "conf_high", "statistic", "p_value"
    return {name: array.ravel() for name, array in zip(names, vars(found).values(), strict=True)}


def ask(alpha: float, null: float = 1, alternative: str = "two-sided", low: float = 0) -> Question:
    """Check a level and a hypothesis, whose null must lie above `low`."""
    check_number("alpha", alpha, 0, 1)
    if alpha > 0.5:
        raise CountrateError(
            f"alpha={alpha} would give a {100 * (1 - alpha):g}% interval. For a "
            f"{100 * alpha:g}% interval, pass alpha={1 - alpha:g}."
        )
    check_number("null", null, low)
    check_choice("alternative", alternative, ALTERNATIVES)
    return Question(alpha, null, alternative)


def arm_index(fit: Fit) -> pd.Index:
    """The arms' labels, the reference first."""
    return pd.Index(fit.treatment.arms, name=fit.treatment.name)


def whole_if_possible(totals: Array) -> Array:
    """Totals of events as integers, unless fractions or weights made them something else."""
    return totals.astype(np.int64) if (totals == np.floor(totals)).all() else totals


def rate_columns(trials: Trials, rates: Rates, alpha: float, per: float) -> dict[str, Array]:
    """Each arm's totals, and its rate with an interval, for a batch."""
    estimate, error = rates.estimate, np.sqrt(diagonal(rates.cov).clip(min=0))
    found = on_log_scale(estimate, quotient(error, estimate), ask(alpha))
    events, exposure = trials.arm_events, trials.arm_exposure
    empty = (events == 0) & (estimate == 0)
    return {
        "n": trials.treatment.groups.size.astype(np.int64),
        "events": whole_if_possible(events),
        "exposure": exposure,
        "observed": per * events / exposure,
        "estimate": per * estimate,
        "std_error": per * error,
        "conf_low": per * np.where(empty, 0, found.low),
        "conf_high": per * np.where(empty, zero_count_bound(exposure, alpha), found.high),
    }


def rates_table(fit: Fit, alpha: float, per: float) -> pd.DataFrame:
    """A row per arm."""
    check_number("per", per)
    columns = rate_columns(fit.trials, fit.rates, alpha, per)
    return pd.DataFrame({name: values[0] for name, values in columns.items()}, arm_index(fit))


def ratio_table(
    fit: Fit, pairs: Pairs, question: Question, method: str = "wald", adjust: str | None = None
) -> pd.DataFrame:
    """The rate ratios."""
    rates = fit.rates if method == "wald" else None
    found = infer_ratio(fit.trials, rates, pairs.top, pairs.bottom, question, method)
    observed = fit.trials.observed[0]
    crude = quotient(observed[pairs.top], observed[pairs.bottom])
    table = pairs.table(crude, found, "std_error_log", adjust)
    return table if method == "wald" else table.assign(method=METHOD_LABELS[method])


def difference_table(
    fit: Fit, pairs: Pairs, question: Question, per: float, adjust: str | None
) -> pd.DataFrame:
    """The rate differences; the question's null is per `per` units of exposure."""
    check_number("per", per)
    rates = replace(fit.rates, estimate=per * fit.rates.estimate, cov=per * per * fit.rates.cov)
    found = wald_difference(rates, pairs.top, pairs.bottom, question)
    observed = per * fit.trials.observed[0]
    return pairs.table(observed[pairs.top] - observed[pairs.bottom], found, "std_error", adjust)


def check_ratio_method(fit: Fit, method: str) -> None:
    """Refuse a score or exact interval that the rows do not allow; warn of what it leaves out."""
    check_choice("method", method, RATIO_METHODS)
    if method == "wald":
        return
    trials, name = fit.trials, f'method="{method}"'
    fit.need_independent_rows(name)
    if trials.weights is not None:
        raise CountrateError(
            f"{name} cannot use weights. Fit without them, or use Wald's interval."
        )
    if method == "exact" and (trials.counts != np.floor(trials.counts)).any():
        raise CountrateError(f'{name} needs whole counts. Use method="score".')
    if fit.has_covariates:
        warn(f"{name} uses no covariates: its ratio and interval are unadjusted.")
    if method == "exact" and trials.strata is not None:
        warn(f'{name} does not use the strata; method="score" does.')
    if method == "exact" and (spread := _overdispersion(trials)):
        warn(
            f"{name} assumes Poisson counts, but these vary {spread:.1f} times as much, so its "
            'interval is too narrow. method="score" allows for that.'
        )


def _overdispersion(trials: Trials) -> float | None:
    """The variance of the arms' totals over Poisson's, if Dean's score test finds it larger."""
    mean = trials.exposure * trials.treatment.groups.spread(trials.observed)
    squares = ((trials.counts - mean) ** 2).sum()
    excess = squares - mean.sum()
    clear = excess > 0.2 * mean.sum() and excess > 2 * np.sqrt(2 * (mean * mean).sum())
    return float(squares / mean.sum()) if clear else None
