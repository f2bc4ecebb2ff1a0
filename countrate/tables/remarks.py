"""What a table says of an estimator, and of each group's fit."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from countrate.errors import Note
from countrate.numerics.arrays import Array
from countrate.numerics.method import EMPIRICAL, Method
from countrate.numerics.randomization import SIMPLE
from countrate.numerics.trials import Trials
from countrate.results import advice
from countrate.results.contrasts import check_ratio_method
from countrate.results.findings import check_fit, find_notes
from countrate.results.fit import Fit
from countrate.results.summarise import describe_method, describe_variance, fit_title
from countrate.tables.batches import caught

#: A table marks arms without events in its own way.
_EVENTLESS = re.compile(r"There are no events (at all|in arms? )")
#: The figures in a fit's description that belong to its own group.
_OWN_FIGURES = re.compile(r", correlation [\d.]+|(?<=by )[\d,]+ (?=cluster)")
#: How a table's user reaches what a fit's notes advise.
_REWORDED = {
    'see conf_int(method="profile") or rate_ratio(method="score")': 'pass method="score"',
    'rate_ratio(method="score") or rate_difference()': 'method="score"',
    'rate_ratio(method="score")': 'method="score"',
    'fit(cov_type="jackknife")': 'cov_type="jackknife"',
    'cr.Poisson(...).fit(cov_type="nonrobust")': 'Poisson with cov_type="nonrobust"',
}


def reworded(text: str) -> str:
    """A message that speaks of options in place of a fit's methods."""
    for old, new in _REWORDED.items():
        text = text.replace(old, new)
    return text


def describe(fit: Fit) -> str:
    """The estimator and its options, in words that hold for every group."""
    method = fit.method
    parts = [fit_title(fit), describe_method(fit), f"variance {describe_variance(fit)}"]
    if method.theta is not None:
        parts.append(f"theta fixed at {method.theta:g}")
    if method.randomization != SIMPLE:
        parts.append(f"{method.randomization} randomisation")
    return _OWN_FIGURES.sub("", "; ".join(parts))


def review(fit: Fit, interval: str) -> list[Note]:
    """The notes on one group's fit. It raises whatever ``fit()`` and ``rate_ratio()`` would."""
    check_fit(fit)
    notes = [
        Note(reworded(note.text), note.serious or note.text == fit.no_rates)
        for note in find_notes(fit)
        if not _EVENTLESS.match(note.text)
    ]
    if interval not in ("auto", "wald"):
        with caught() as texts:
            check_ratio_method(fit, interval)
        notes += [Note(text, serious=True) for text in texts]
    return notes


def on_ratios(
    trials: Trials, method: Method, top: Array, bottom: Array, wald: Array
) -> Iterator[tuple[Any, Note]]:
    """Notes on the ratios (B, m), each with the groups (B,) that it is for.

    `wald` marks the ratios that have Wald's interval, which is all that the advice is about.
    """
    events = trials.arm_events
    least = np.minimum(events[:, top], events[:, bottom])
    neither = events[:, top] + events[:, bottom] == 0
    yield neither.any(axis=1), Note("Two arms without events have no ratio.")
    text = "A ratio to or from an arm without events has no Wald interval"
    if trials.clusters is not None or trials.weights is not None:
        text += ", and the score interval cannot allow for clusters or weights"
    yield (wald & (least == 0) & ~neither).any(axis=1), Note(f"{text}.", serious=True)

    wald = wald & (least > 0)
    text = f"With under {advice.FEW_EVENTS} events in an arm, a Wald interval is unreliable."
    few = advice.few_events(trials)
    yield (wald & (few[:, top] | few[:, bottom])).any(axis=1), Note(text)
    if method.cov_type != "jackknife":
        large = advice.dominated(trials) > 0
        text = (
            f"One subject holds over {advice.LARGE_SHARE:.0%} of an arm's events, so the variance "
            'may be too small; cov_type="jackknife" is safer.'
        )
        yield (wald & (large[:, top] | large[:, bottom])).any(axis=1), Note(text)
    if method.estimator == EMPIRICAL and method.followup == "fixed":
        text = (
            'Follow-up is uneven: followup="random" would narrow the interval by '
            f"{advice.NARROWING:.0%} or more."
        )
        yield wald.any(axis=1) & (advice.narrowing(trials) >= advice.NARROWING), Note(text)
