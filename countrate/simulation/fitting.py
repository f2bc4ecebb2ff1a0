"""Apply an `Analysis` to a batch of trials, on the numerics that a single fit uses."""

from __future__ import annotations

from dataclasses import fields, replace

import numpy as np

from countrate.errors import CountrateError, listing, nearest
from countrate.numerics import pooling
from countrate.numerics.arrays import Array
from countrate.numerics.groups import Groups
from countrate.numerics.method import Method
from countrate.numerics.randomization import SIMPLE
from countrate.numerics.ratios import infer_ratio
from countrate.numerics.trials import Arms, Trials
from countrate.numerics.wald import Inference, Question, on_log_scale
from countrate.results.evidence import MANTEL_HAENSZEL
from countrate.results.findings import needs_spread
from countrate.simulation.analysis import Analysis
from countrate.simulation.batch import Batch

#: The rows of an array of outcomes, (5, B), named as in a table of rate ratios.
OUTCOMES = ("estimate", "std_error_log", "conf_low", "conf_high", "p_value")
_TREATMENT, _CONTROL = np.array([1]), np.array([0])


def analyse(analysis: Analysis, batch: Batch, question: Question) -> Array:
    """The `OUTCOMES` of each trial; NaN where there is none."""
    trials = _trials(analysis, batch)
    if analysis.meta_analysis is None:
        return _whole(analysis, trials, question)
    if analysis.meta_analysis == MANTEL_HAENSZEL:
        with np.errstate(all="ignore"):
            pooled = pooling.mantel_haenszel_rows(trials, 1, 0)
        return _outcomes(on_log_scale(pooled.ratio, pooled.std_error, question))
    return _outcomes(on_log_scale(*_pool(analysis, trials), question))


def _trials(analysis: Analysis, batch: Batch) -> Trials:
    stratified = analysis.randomization != SIMPLE or analysis.meta_analysis is not None
    if stratified and batch.strata is None:
        raise CountrateError(
            "it needs strata, and the scenario has none. Give the scenario strata=, or a column "
            "'stratum' if it is a function."
        )
    if analysis.cluster and (batch.subjects is None or batch.subjects.count < 2):
        raise CountrateError(
            "cluster=True needs a FunctionScenario with a column 'id' of two or more subjects."
        )
    trials = Trials.additive(
        batch.counts,
        batch.exposure,
        Groups(batch.arms, 2),
        _covariates(analysis, batch),
        batch.strata if stratified else None,
        batch.subjects if analysis.cluster else None,
    )
    return _with_interaction(trials) if analysis.interaction else trials


def _covariates(analysis: Analysis, batch: Batch) -> Array | None:
    if analysis.adjusted is False:
        return None
    known = dict(batch.covariates)
    names = list(known) if analysis.adjusted is True else analysis.adjusted
    if not names:
        raise CountrateError(
            "it adjusts for covariates, and the scenario has none. Give the scenario baseline= "
            "(covariates= if it is a function), or pass methods without adjusted=True."
        )
    if "stratum" in names and batch.strata is not None:
        known["stratum"] = batch.strata.indicators()[:, 1:]
    for name in names:
        if name not in known:
            hint = nearest(name, known) or f" It has {listing(known) or 'none'}."
            raise CountrateError(f"the scenario has no covariate {name!r}.{hint}")
    return np.concatenate([known[name] for name in names], axis=1)


def _with_interaction(trials: Trials) -> Trials:
    """From ``arm + covariates`` to ``arm * covariates``."""
    design, p = trials.design, trials.design.shape[1]
    if_treated = np.delete(design, 1, axis=1)
    values = np.stack([np.zeros_like(if_treated), if_treated], axis=1)
    arms = Arms(trials.treatment.groups, np.r_[1, p : 2 * p - 2], values)
    return replace(trials, design=np.hstack([design, design[:, 1:2] * design[:, 2:]]), arms=arms)


def _whole(analysis: Analysis, trials: Trials, question: Question) -> Array:
    """The outcomes of one fit to each trial, or NaN where a single fit would be refused."""
    method, (batch, n) = _method(analysis), trials.counts.shape
    spread = needs_spread(method)
    able = np.broadcast_to((trials.arm_units >= (2 if spread else 1)).all(axis=1), batch)
    outcomes = np.full((len(OUTCOMES), batch), np.nan)
    if not able.any():
        return outcomes
    if not able.all():
        trials = trials.take(np.flatnonzero(able))
    rates, sound = None, np.True_
    if analysis.method == "wald":
        fit = method.apply(trials)
        rates, sound = fit.rates, fit.converged & (n > spread * fit.coefficients.basis.rank)
    inference = infer_ratio(trials, rates, _TREATMENT, _CONTROL, question, analysis.method)
    outcomes[:, able] = np.where(sound, _outcomes(inference), np.nan)
    return outcomes


def _method(analysis: Analysis) -> Method:
    names = {option.name for option in fields(Method)}
    return Method(**{name: value for name, value in vars(analysis).items() if name in names})


def _outcomes(inference: Inference) -> Array:
    rows = inference.estimate, inference.std_error, inference.low, inference.high, inference.p_value
    return np.stack([row.ravel() for row in rows])


def _pool(analysis: Analysis, trials: Trials) -> tuple[Array, Array]:
    """The pooled ratio and the error of its log; NaN if any stratum with subjects has none."""
    assert trials.strata is not None
    present, exposure = trials.strata.size > 0, trials.strata.sum(trials.exposure)
    ratio, error = _by_stratum(analysis, trials, trials.strata)
    able = (np.isfinite(error) | ~present).all(axis=1)
    if analysis.meta_analysis == "random":
        able &= present.sum(axis=1) > 1
    result = np.full((2, len(able)), np.nan)
    for pattern in np.unique(present[able], axis=0):
        members = able & (present == pattern).all(axis=1)
        cells = np.ix_(members, pattern)
        log_ratio, variance = np.log(ratio[cells]), error[cells] ** 2
        if analysis.meta_analysis == "random":
            variance += pooling.restricted_likelihood(log_ratio, variance)[:, None]
        weight = exposure[cells] if analysis.meta_analysis == "exposure" else 1 / variance
        pooled = pooling.weighted_mean(log_ratio, variance, weight)
        result[:, members] = pooled.ratio, pooled.std_error
    return result[0], result[1]


def _by_stratum(analysis: Analysis, trials: Trials, strata: Groups) -> Array:
    """Each stratum's ratio and error, (2, B, S). Strata of one size are fitted as one batch."""
    sizes = strata.size.astype(np.intp)
    starts = sizes.cumsum(axis=1) - sizes
    order = np.argsort(strata.codes, axis=1, kind="stable")
    arms = np.broadcast_to(trials.treatment.groups.codes, order.shape)
    design = np.broadcast_to(trials.design, (len(order), *trials.design.shape[1:]))
    if analysis.interaction:
        design = design[:, : design.shape[1] // 2 + 1]
    found = np.full((2, *sizes.shape), np.nan)
    for size in np.unique(sizes[sizes > 0]):
        b, s = np.nonzero(sizes == size)
        rows = b[:, None], order[b[:, None], starts[b, s, None] + np.arange(size)]
        covariates = design[rows[0], 2:, rows[1]].swapaxes(1, 2)
        part = Trials.additive(
            trials.counts[rows], trials.exposure[rows], Groups(arms[rows], 2), covariates
        )
        part = _with_interaction(part) if analysis.interaction else part
        found[:, b, s] = _whole(analysis, part, Question())[:2]
    return found
