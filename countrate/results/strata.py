"""Fit one trial's model in each of its strata."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from countrate.errors import CountrateError, DataError, Note, counted, listing
from countrate.formula.columns import case_note
from countrate.formula.factors import cross_factors
from countrate.formula.parser import parse_expression
from countrate.formula.parts import check_labels
from countrate.formula.rows import RowFilter
from countrate.formula.syntax import Name, Node
from countrate.numerics.groups import Groups
from countrate.numerics.method import EMPIRICAL, Method
from countrate.numerics.pooling import cell_totals
from countrate.numerics.randomization import SIMPLE
from countrate.numerics.rates import Rates
from countrate.numerics.trials import Trials
from countrate.results.evidence import MANTEL_HAENSZEL, Evidence, Totals, as_rates, poisson_rates
from countrate.results.findings import lacks_spread, needs_spread
from countrate.results.fit import Fit
from countrate.results.meta import POOLING_METHODS, Pooling
from countrate.results.summarise import describe, fit_title

#: Observed rates, with the variance that Mantel-Haenszel pooling gives each cell.
_CRUDE = Method(EMPIRICAL, followup="random", correlation="independence")


def fit_strata(fit: Fit, by: Any, pooling: Pooling) -> Evidence:
    """The evidence of each stratum."""
    treatment = fit.treatment
    labels, groups, notes = _strata(fit, by)
    rows = replace(fit.trials, strata=groups)
    facts = dict(describe(fit))
    facts.pop("Strata", None)
    problems = spread = None
    if pooling.method == MANTEL_HAENSZEL:
        rates, spread = crude_rates(rows, [fit.method])
        del facts["Method"], facts["Variance"]
        if fit.has_covariates:
            notes.append(Note("Mantel-Haenszel pooling uses none of the formula's covariates."))
    else:
        _check_separate(fit, groups, labels.name)
        rates, problems, aliased = _each(fit.trials, groups, fit.method)
        facts["Method"] = f"{fit_title(fit)}, fitted in each stratum"
        if (scheme := fit.method.scheme(fit.trials)) != SIMPLE:
            facts["Variance"] += f"; {scheme} randomisation within each"
        notes += _dropped_terms(fit, labels, aliased)
    return Evidence(
        noun=("stratum", "strata"),
        labels=labels,
        treatment=treatment.name,
        arms=treatment.arms,
        rates=rates,
        totals=totals_of(rows),
        facts=list(facts.items()),
        notes=notes,
        problems=problems,
        rows=spread,
        remedy="merge the small strata",
    )


def totals_of(rows: Trials) -> Totals:
    """The totals of each stratum and arm."""
    return Totals(*(total[0] for total in cell_totals(rows)))


def crude_rates(rows: Trials, methods: list[Method]) -> tuple[Rates, Trials | None]:
    """Each stratum's observed rates for Mantel-Haenszel pooling, and the rows if they are subjects.

    A row per cell, fitted with a model-based variance, is a table of totals.
    """
    if rows.weights is not None:
        raise CountrateError("Mantel-Haenszel pooling cannot use weights. Choose another method.")
    assert rows.strata is not None
    plain = Trials.additive(
        rows.counts, rows.exposure, rows.treatment.groups, clusters=rows.clusters
    )
    totals = totals_of(rows)
    poisson = poisson_rates(totals.events, totals.exposure)
    if totals.subjects.max() == 1 and not any(map(needs_spread, methods)):
        return poisson, None
    return as_rates(poisson.estimate, _each(plain, rows.strata, _CRUDE)[0].cov), rows


def _each(
    trials: Trials, strata: Groups, method: Method
) -> tuple[Rates, dict[int, str], dict[int, Any]]:
    """Each stratum's rates; then, by stratum, why it has none and which columns are aliased."""
    arms = trials.treatment.groups
    estimate = np.full((strata.count, arms.count), np.nan)
    cov = np.full((*estimate.shape, arms.count), np.nan)
    problems, aliased = {}, {}
    for s, members in enumerate(strata.members()):
        part, present = trials.select(members), arms.select(members)[1]
        alone = part.arm_units[0] < 2 if needs_spread(method) else np.zeros(len(present), bool)
        if alone.any():
            problems[s] = "an arm has only one subject"
            members = members[~alone[part.treatment.groups.codes[0]]]
            part, present = trials.select(members), present[~alone]
        if len(present) < 2:
            continue
        found = method.apply(part)
        assert found.rates is not None
        aliased[s] = found.coefficients.basis.aliased[0]
        if needs_spread(method) and lacks_spread(part, found.coefficients.basis.rank[0]):
            problems[s] = "it has no more subjects than coefficients"
        elif not found.converged[0]:
            problems[s] = "the fit did not converge"
        else:
            estimate[s, present] = found.rates.estimate[0]
            cov[s][np.ix_(present, present)] = found.rates.cov[0]
    return as_rates(estimate, cov), problems, aliased


def _strata(fit: Fit, by: Any) -> tuple[pd.Index, Groups, list[Note]]:
    nodes = _nodes(fit, by)
    factors = [fit.design.labels(node) for node in nodes]
    rows, notes = RowFilter(fit.design.index), []
    for node, factor in zip(nodes, factors, strict=True):
        rows.refuse(
            factor.codes < 0,
            f"The stratum label {node.label} is missing",
            f'Fill it in, or fit the model with subset="!is.na({node.source})".',
        )
        notes += case_note(factor, node.label)
    crossed = cross_factors(factors)
    names = [
        level[0] if len(level) == 1 else ", ".join(map(str, level)) for level in crossed.levels
    ]
    labels = pd.Index(names, name=", ".join(node.label for node in nodes))
    return labels, Groups(crossed.codes[None], len(labels)), notes


def _nodes(fit: Fit, by: Any) -> tuple[Node, ...]:
    if by is None and fit.design.formula.strata:
        return fit.design.formula.strata
    texts = [by] if isinstance(by, str) else by
    if (
        not isinstance(texts, list | tuple)
        or not texts
        or not all(isinstance(t, str) for t in texts)
    ):
        raise CountrateError(
            'Name the strata\'s column, as in meta_analysis(by="region"), or write strata(region) '
            "after the bar of the formula."
        )
    is_column = fit.design.scope.is_column
    if texts[0] in POOLING_METHODS and not is_column(texts[0]):
        raise CountrateError(
            f'The strata come first: meta_analysis(by="region", method="{texts[0]}").'
        )
    nodes = tuple(
        Name(t if t.isidentifier() else f"`{t}`", t) if is_column(t) else parse_expression(t)
        for t in texts
    )
    for node in nodes:
        check_labels(node)
    return nodes


def _check_separate(fit: Fit, strata: Groups, name: Any) -> None:
    """Pooling by weights takes the strata as independent."""
    clusters = fit.trials.clusters
    if clusters is None:
        return
    cells = np.unique(clusters.cross(strata).codes)
    shared = int((np.bincount(cells // strata.count) > 1).sum())
    if shared:
        raise DataError(
            f"The strata of {name} are not independent: they share {counted(shared, 'cluster')}. "
            'Stratify by something constant within a cluster, or use method="mantel-haenszel".'
        )


def _dropped_terms(fit: Fit, labels: pd.Index, aliased: dict[int, Any]) -> list[Note]:
    notes = []
    new = ~fit.estimates.coefficients.basis.aliased[0]
    for term, span in fit.design.spec.term_columns().items():
        where = [labels[s] for s, columns in aliased.items() if (columns & new)[span].any()]
        if where:
            notes.append(
                Note(
                    f"{term} is constant, collinear or short of a level in "
                    f"{listing(where)}; what cannot be estimated there is left out of the model."
                )
            )
    return notes
