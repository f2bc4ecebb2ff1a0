"""Build each estimator's model once for all the groups that can share it."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, is_dataclass, replace
from typing import Any

import numpy as np

from countrate.errors import CountrateError, CountrateWarning, FormulaError
from countrate.formula.design import Design
from countrate.numerics.arrays import Array, blocks, pick
from countrate.numerics.basis import Basis
from countrate.numerics.links import Link
from countrate.numerics.method import Method
from countrate.numerics.trials import Trials
from countrate.results.fit import Fit
from countrate.tables.estimators import Estimator
from countrate.tables.groups import Source

#: The most counts fitted at once. More take more memory and are no faster.
_MOST_COUNTS = 250_000


@dataclass(frozen=True)
class Batch:
    """Groups under one design and method."""

    groups: list[int]
    design: Design  #: that of the first group, but for its counts
    method: Method
    counts: Array  #: (B, n)

    @property
    def trials(self) -> Trials:
        """The groups as the estimators take them."""
        return replace(self.design.trials, counts=self.counts)

    def parts(self, size: int | None = None) -> Iterator[Batch]:
        """The batch in pieces of `size` groups, or of a size that is quick to fit."""
        for part in blocks(len(self.groups), size or 1 + _MOST_COUNTS // self.counts.shape[1]):
            yield replace(self, groups=self.groups[part], counts=self.counts[part])

    def fit_of(self, estimates: Any, b: int) -> Fit:
        """One group's share of the batch's estimates, as if it had been fitted alone."""
        trials = replace(self.design.trials, counts=self.counts[b : b + 1])
        return Fit(replace(self.design, trials=trials), self.method, _member(estimates, b))


@dataclass(frozen=True)
class Refusal:
    """Groups that the model cannot take."""

    groups: list[int]
    error: CountrateError


@contextlib.contextmanager
def caught() -> Iterator[list[str]]:
    """Gather the package's warnings in a list, and let all others pass."""
    texts: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", CountrateWarning)
        show = warnings.showwarning

        def gather(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
            if issubclass(category, CountrateWarning):
                texts.append(str(message))
            else:
                show(message, category, *place, **more)

        warnings.showwarning = gather
        yield texts


def prepare(
    source: Source, rows: list[Array], groups: list[int], estimator: Estimator
) -> Iterator[Batch | Refusal]:
    """Put each of the `groups`, which differ only in their counts, into a batch or a refusal."""
    first = rows[groups[0]]
    counts = source.counts([rows[g] for g in groups]) if len(groups) > 1 else None
    # A row that may have the largest of its counts may have any of them.
    model = _model(source, first, None if counts is None else counts.max(axis=0), estimator)
    if isinstance(model, CountrateError):
        without_events = (
            model if counts is None else _model(source, first, 0 * counts[0], estimator)
        )
        if isinstance(without_events, CountrateError):
            yield Refusal(groups, without_events)
        else:
            for half in groups[: len(groups) // 2], groups[len(groups) // 2 :]:
                yield from prepare(source, rows, half, estimator)
        return
    design, method = model._design, model._method_with(**estimator.fit_options)
    if design.no_rates is not None:
        yield Refusal(groups, FormulaError(design.no_rates))
    elif counts is None:
        yield Batch(groups, design, method, design.trials.counts)
    else:
        kept = counts if design.rows is None else counts.take(design.rows, axis=1)
        yield Batch(groups, design, method, kept)


def _model(source: Source, rows: Array, counts: Array | None, estimator: Estimator) -> Any:
    """The public model of one group, or the error that it raises."""
    frame, options = source.cut(rows, counts)

    def build(**changes: Any) -> Any:
        try:
            with caught():  # the design keeps its notes
                return estimator.model(
                    source.formula.text, frame, **(options | estimator.options | changes)
                )
        except CountrateError as error:
            return error

    model = build()
    # An error that only missing="raise" brings about is one that the user asked for.
    if isinstance(model, CountrateError) and options["missing"] == "raise":
        lenient = build(missing="drop")
        if not isinstance(lenient, CountrateError) or lenient.args != model.args:
            raise model
    return model


def _member(value: Any, b: int) -> Any:
    """Cut every array in nested estimates down to a batch of one."""
    if isinstance(value, np.ndarray):
        return pick(value, slice(b, b + 1))
    if isinstance(value, dict):
        return {0: value[b]} if b in value else {}
    if isinstance(value, Basis | Link) or not is_dataclass(value):  # the first two are shared
        return value
    parts = {name: _member(getattr(value, name), b) for name in value.__dataclass_fields__}
    kind: Any = type(value)
    return kind(**parts)
