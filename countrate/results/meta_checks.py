"""Strata that have no ratio of their own: an error that names them, or a note."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from countrate.errors import DataError, Note, listing
from countrate.numerics.arrays import Array
from countrate.numerics.wald import Question, wald_ratio
from countrate.results.contrasts import Pairs
from countrate.results.evidence import Evidence


def check_defined(evidence: Evidence, pairs: Pairs) -> None:
    """Raise an error unless every stratum has every ratio, with a standard error."""
    undefined = _undefined(evidence, pairs)
    if not undefined.any():
        return
    by_cause: dict[str, list[Any]] = {}
    for s in np.flatnonzero(undefined).tolist():
        by_cause.setdefault(_cause(evidence, s), []).append(evidence.labels[s])
    causes = "; ".join(f"in {listing(where, 15)}, {cause}" for cause, where in by_cause.items())
    other = f", or {evidence.remedy}" if evidence.remedy else ""
    raise DataError(
        f"The rate ratio is undefined in {_share(evidence, undefined)}: {causes}. Use "
        f'method="mantel-haenszel", which needs no ratio from each{other}.'
    )


def pooling_notes(evidence: Evidence, pairs: Pairs, mantel_haenszel: bool) -> Iterator[Note]:
    """The notes on a meta-analysis that can be done."""
    if len(evidence.labels) == 1:
        yield Note(
            f"There is only one {evidence.noun[0]}, {listing(evidence.labels)}, so the pooled "
            "ratio is its own, and there is no heterogeneity to measure."
        )
    if not mantel_haenszel:
        return
    totals = evidence.totals
    assert totals is not None
    present: Any = totals.exposure > 0
    if (lacking := ~present.all(axis=1)).any():
        yield Note(
            f"An arm is absent from {_named(evidence, lacking)}. Such a {evidence.noun[0]} says "
            "nothing of that arm's ratios, and has no weight in them."
        )
    if (undefined := _undefined(evidence, pairs) & ~lacking).any():
        yield Note(
            f"An arm has no events, or no spread to measure, in {_named(evidence, undefined)}. "
            "They count in the pooled ratio with no continuity correction, but not in Q, I² or τ²."
        )
    alone = (totals.subjects == 1).any(axis=1) & totals.events.any(axis=1) & ~lacking
    if evidence.rows is not None and alone.any():
        yield Note(
            f"An arm has one subject in {_named(evidence, alone)}, whose variance is measured "
            + ("about the pooled ratio." if evidence.rows.clusters is None else "from zero.")
        )
    for top, bottom in zip(pairs.top, pairs.bottom, strict=True):
        both, arms = present[:, top] & present[:, bottom], [pairs.arms[top], pairs.arms[bottom]]
        if not both.any():
            raise DataError(
                f"No {evidence.noun[0]} has both the arms {listing(arms)}, so they cannot be "
                "compared within one. Stratify by something other than the arm."
            )
        for label, a in zip(arms, (top, bottom), strict=True):
            if not totals.events[both, a].any():
                score = ' With strata() in the formula, rate_ratio(method="score") gives a bound.'
                text = f"Arm {label!r} has no events to pool, so its ratio has no interval."
                yield Note(text + score * (evidence.rows is not None), serious=True)


def _undefined(evidence: Evidence, pairs: Pairs) -> Any:
    found = wald_ratio(evidence.rates, pairs.top, pairs.bottom, Question())
    return np.isnan(found.std_error).any(axis=1)


def _cause(evidence: Evidence, s: int) -> str:
    totals, estimate = evidence.totals, evidence.rates.estimate[s]

    def arms(chosen: Array) -> str:
        return listing([evidence.arms[a] for a in np.flatnonzero(chosen).tolist()])

    if totals is not None and (absent := totals.exposure[s] == 0).any():
        return f"there are no subjects in {arms(absent)}"
    if totals is not None and (empty := totals.events[s] == 0).any():
        return "there are no events" + ("" if empty.all() else f" in {arms(empty)}")
    if evidence.problems and s in evidence.problems:
        return evidence.problems[s]
    if np.isnan(estimate).any():
        return "a covariate is confounded with the arm"
    if (estimate <= 0).any():
        return f"the covariates put the rate of {arms(estimate <= 0)} at or below zero"
    return "too few subjects differ for a variance"


def _share(evidence: Evidence, chosen: Array) -> str:
    return f"{chosen.sum():,} of {len(chosen):,} {evidence.noun[len(chosen) > 1]}"


def _named(evidence: Evidence, chosen: Array) -> str:
    return f"{_share(evidence, chosen)} ({listing(evidence.labels[chosen])})"
