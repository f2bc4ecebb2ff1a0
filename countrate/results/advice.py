"""Advice for the summary, when another analysis would serve better. The method never changes.

tests/benchmarks/advice.py measures the error rates on each side of these thresholds.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from countrate.numerics.arrays import Array, ratio_or_zero
from countrate.numerics.empirical import scaled_counts
from countrate.numerics.method import EMPIRICAL
from countrate.numerics.regression import MODEL_BASED
from countrate.numerics.score import score_ratio
from countrate.numerics.trials import Trials
from countrate.numerics.wald import Question
from countrate.report import figures
from countrate.results.fit import Fit

#: An arm with fewer events than this makes a Wald interval unreliable.
FEW_EVENTS = 10
#: The share of an arm's events from which one subject dominates it.
LARGE_SHARE = 0.2
#: The share by which ``followup="random"`` must narrow the interval to be worth advising.
NARROWING = 0.05
_MOST_SHOWN = 4


def advise(fit: Fit) -> list[str]:
    """A line for each piece of advice that applies."""
    if fit.no_rates is not None or not fit.trials.counts.any():
        return []
    return [*_few_events(fit), *_dominant_subject(fit), *_uneven_followup(fit)]


def largest_share(trials: Trials) -> Array:
    """The largest share of each arm's events, (B, A), that one unit holds beyond its fair share.

    With a handful of subjects each holds a large share, which says nothing of the tails.
    """
    events = trials.unit_totals(trials.weighted(trials.counts))
    return ratio_or_zero(events.max(axis=2), trials.arm_events) - 1 / trials.arm_units


def narrowing(trials: Trials) -> Array:
    """The share (B,) by which random follow-up narrows the unadjusted intervals."""
    arms, spreads = trials.treatment.groups, []
    for followup in "fixed", "random":
        deviation = scaled_counts(trials, followup) - arms.spread(trials.observed)
        squares = (trials.unit_totals(deviation) ** 2).sum(axis=2)
        spreads.append(ratio_or_zero(squares, (arms.size * trials.observed) ** 2).sum(axis=1))
    return 1 - np.sqrt(np.where(spreads[0] > 0, ratio_or_zero(spreads[1], spreads[0]), 1))


def _few_events(fit: Fit) -> Iterator[str]:
    trials, arms = fit.trials, fit.treatment.arms
    few = trials.arm_events[0] < FEW_EVENTS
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
    share = np.where(trials.arm_events >= FEW_EVENTS, largest_share(trials), 0)[0]
    a = int(share.argmax())
    if share[a] >= LARGE_SHARE:
        held = share[a] + 1 / trials.arm_units[0, a]
        variance = "A model-based" if method.cov_type in MODEL_BASED else "This"
        yield (
            f"One subject holds {held:.0%} of the events in arm {fit.treatment.arms[a]!r}. "
            f'{variance} variance may then be too small; fit(cov_type="jackknife") is safer.'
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
