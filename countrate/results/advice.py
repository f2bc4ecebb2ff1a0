"""Advice for the summary, when another analysis would serve better. The method never changes.

tests/benchmarks/advice.py measures the error rates on each side of these thresholds.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from countrate.numerics.arrays import Array, ratio_or_zero
from countrate.numerics.empirical import scaled_counts
from countrate.numerics.method import EMPIRICAL
from countrate.numerics.score import score_ratio
from countrate.numerics.trials import Trials
from countrate.numerics.wald import Question
from countrate.report import figures
from countrate.results.fit import Fit

#: An arm with fewer events than this makes a Wald interval unreliable.
FEW_EVENTS = 10
#: One subject dominates an arm with this share of its events, and at least this many.
LARGE_SHARE, MANY_IN_ONE = 0.2, 5
#: The share by which ``followup="random"`` must narrow the interval to be worth advising.
NARROWING = 0.05
_MOST_SHOWN = 4
_SUBJECT = re.compile(r"id|u?subj(ect)?[_.]?(id)?|(patient|participant)[_.]?(id)?", re.IGNORECASE)


def advise(fit: Fit) -> list[str]:
    """A line for each piece of advice that applies."""
    lines = list(_repeated_subjects(fit))
    if fit.no_rates is None and fit.trials.counts.any():
        lines += [*_few_events(fit), *_dominant_subject(fit), *_uneven_followup(fit)]
    return lines


def few_events(trials: Trials) -> Array:
    """The arms (B, A) with too few events for a Wald interval."""
    return trials.arm_events < FEW_EVENTS


def dominated(trials: Trials) -> Array:
    """The share of an arm's events that one unit holds, (B, A); zero unless it is too large.

    A share counts only beyond a fair one, and beyond what a few events would give by chance.
    """
    largest = trials.unit_totals(trials.weighted(trials.counts)).max(axis=2)
    share = ratio_or_zero(largest, trials.arm_events)
    large = (share - 1 / trials.arm_units >= LARGE_SHARE) & (largest >= MANY_IN_ONE)
    return np.where(large & ~few_events(trials), share, 0)


def narrowing(trials: Trials) -> Array:
    """The share (B,) by which random follow-up narrows the unadjusted intervals."""
    arms, spreads = trials.treatment.groups, []
    for followup in "fixed", "random":
        deviation = scaled_counts(trials, followup) - arms.spread(trials.observed)
        squares = (trials.unit_totals(deviation) ** 2).sum(axis=2)
        spreads.append(ratio_or_zero(squares, (arms.size * trials.observed) ** 2).sum(axis=1))
    return 1 - np.sqrt(np.where(spreads[0] > 0, ratio_or_zero(spreads[1], spreads[0]), 1))


def _repeated_subjects(fit: Fit) -> Iterator[str]:
    design, rows = fit.design, fit.trials.counts.shape[1]
    if fit.trials.clusters is not None:
        return
    for name, column in design.scope.frame.items():
        if _SUBJECT.fullmatch(str(name)) and str(name) not in design.spec.columns:
            ids = column if design.rows is None else column.iloc[design.rows]
            distinct = ids.nunique() + ids.isna().sum()
            if distinct < rows:
                yield (
                    f"The {rows:,} rows have only {distinct:,} values of {name}. If a subject has "
                    f"several rows, add cluster({name}) after the bar; if the rows are windows "
                    "or terms, use cr.rate_table."
                )
            return


def _few_events(fit: Fit) -> Iterator[str]:
    trials, arms = fit.trials, fit.treatment.arms
    few = few_events(trials)[0]
    if not few.any():
        return
    text = (
        f"With under {FEW_EVENTS} events in {fit.arms_where(few)}, a Wald interval is unreliable."
    )
    if trials.clusters is not None or trials.weights is not None:
        yield text
        return
    top = np.flatnonzero(few | few[0])
    top = top[top > 0][:_MOST_SHOWN]
    found = score_ratio(trials, top, 0 * top, Question())
    shown = ", ".join(
        figures.interval(low, high) + f" for {arms[a]}" * (len(arms) > 2)
        for a, low, high in zip(top, found.low[0], found.high[0], strict=True)
    )
    unadjusted = " without covariates" * fit.has_covariates
    yield f'{text} rate_ratio(method="score") gives the 95% interval {shown}{unadjusted}.'


def _dominant_subject(fit: Fit) -> Iterator[str]:
    trials, method = fit.trials, fit.method
    if method.cov_type == "jackknife":
        return
    share = dominated(trials)[0]
    a = int(share.argmax())
    if share[a]:
        yield (
            f"One subject holds {share[a]:.0%} of the events in arm {fit.treatment.arms[a]!r}, so "
            'the interval may be too narrow. fit(cov_type="jackknife") is safer.'
        )


def _uneven_followup(fit: Fit) -> Iterator[str]:
    if fit.method.estimator != EMPIRICAL or fit.method.followup == "random":
        return
    gain = narrowing(fit.trials)[0]
    if gain >= NARROWING:
        yield (
            f'Follow-up is uneven: Empirical(..., followup="random") would narrow the interval by '
            f"about {gain:.0%}."
        )
