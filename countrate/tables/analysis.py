"""Run every estimator on every group."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from countrate.errors import CountrateError, DataError, Note
from countrate.formula.evaluate import Evaluator
from countrate.formula.parts import Formula
from countrate.formula.scope import Scope
from countrate.formula.syntax import names_in
from countrate.formula.values import as_factor
from countrate.numerics.ratios import adjust_p_values
from countrate.results.contrasts import Pairs
from countrate.tables.batches import Batch, Refusal, prepare
from countrate.tables.estimators import Estimator
from countrate.tables.figures import Figures, Request
from countrate.tables.groups import Grouping, Source, split
from countrate.tables.outcome import Column, Outcome, check_label_names


@dataclass(frozen=True)
class Plan:
    """A table's question, checked and not yet applied to data."""

    formula: Formula
    by: Any
    estimators: list[Estimator]
    options: dict[str, Any]  #: those that all the models share
    request: Request


def analyse(plan: Plan, frame: pd.DataFrame) -> Outcome:
    """The figures of each group. A group that fails has none, unless all do: that is an error."""
    grouping = split(frame, plan.by, plan.options["missing"])
    by = list(grouping.labels)
    check_label_names(by)
    source = Source(plan.formula, frame, plan.options, by)
    sets = source.alike(grouping.rows)
    prepared = [
        [item for groups in sets for item in prepare(source, grouping.rows, groups, estimator)]
        for estimator in plan.estimators
    ]
    batches = [item for items in prepared for item in items if isinstance(item, Batch)]
    if not batches:
        first = prepared[0][0]
        assert isinstance(first, Refusal)
        raise _failure(first.error, grouping)
    design, request = batches[0].design, plan.request
    assert design.treatment is not None
    pairs = Pairs.of(_arms(batches, source, plan), design.treatment.name, None, request.pairwise)

    columns, failures = {}, []
    for estimator, items in zip(plan.estimators, prepared, strict=True):
        figures = Figures(grouping, pairs, request)
        for item in items:
            figures.add(item)
        if len(figures.errors) == len(grouping.rows):
            failures.append(figures.errors[0])
            if not any(isinstance(error, DataError) for error in figures.errors.values()):
                raise figures.errors[0]  # no fault of the data, so a mistake in the call
        if request.adjust is not None:
            p_values = figures.ratios["p_value"]
            adjusted = adjust_p_values(p_values.ravel(), request.adjust)
            figures.ratios["p_adjusted"] = adjusted.reshape(p_values.shape)
        columns[estimator.name] = Column(
            figures.description, figures.rates, figures.ratios, figures.methods, figures.notes
        )
    if len(failures) == len(columns):
        raise _failure(failures[0], grouping)
    return Outcome(
        formula=plan.formula.text,
        subset=plan.options["subset"] if isinstance(plan.options["subset"], str) else None,
        exposure=design.exposure_label,
        adjusted=len(design.spec.terms.terms) > 1,
        treatment=design.treatment.name,
        labels=grouping.labels,
        pairs=pairs,
        request=request,
        columns=columns,
        notes=[*grouping.notes, *_on_windows(plan.formula, frame, grouping, batches)],
    )


def _failure(error: CountrateError, grouping: Grouping) -> CountrateError:
    if len(grouping.rows) == 1 or not isinstance(error, DataError):
        return error
    return DataError(f"No group can be analysed. In {grouping.name(0)}: {error}")


def _arms(batches: list[Batch], source: Source, plan: Plan) -> list[Any]:
    """The arms of all groups, the reference first."""
    each = [batch.design.treatment.arms for batch in batches if batch.design.treatment]
    found = list(dict.fromkeys(arm for arms in each for arm in arms))
    for arms in each:
        if len(arms) == len(found):
            return list(arms)
    # No group has them all, so only the whole data can give their order.
    design = batches[0].design
    assert design.treatment is not None
    node = design.spec.terms.variables[design.treatment.variable]
    values = Evaluator(Scope(source.frame, plan.options["context"] or {})).column(node)
    order = [level for level in as_factor(values).settled().levels if level in found]
    reference = [] if plan.options["reference"] is None else found[:1]
    return list(dict.fromkeys([*reference, *order, *found]))


def _on_windows(
    formula: Formula, frame: pd.DataFrame, grouping: Grouping, batches: list[Batch]
) -> Iterator[Note]:
    """Warn of two slips with what ``count_events`` returns, which give plausible figures."""
    window = frame.get("window")
    if not (isinstance(window, pd.Series) and {"events", "exposure"} <= {*frame.columns}):
        return
    if not isinstance(window.dtype, pd.CategoricalDtype):
        return
    design, codes = batches[0].design, window.array.codes
    if "events" in names_in(formula.response) and "exposure" not in design.spec.columns:
        text = (
            "The events were counted in windows, but the formula does not use each window's own "
            "exposure. Write | offset(exposure)."
        )
        yield Note(text, serious=True)
    if formula.cluster is None and "window" not in grouping.labels:
        for batch in batches:
            rows = grouping.rows[batch.groups[0]]
            if np.ptp(codes[rows if batch.design.rows is None else rows[batch.design.rows]]):
                text = (
                    "A subject has a row for each window, and these rows are taken as "
                    'independent. Add "window" to by=, or cluster(id) to the formula.'
                )
                yield Note(text, serious=True)
                return
