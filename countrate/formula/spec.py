"""What a fit learned of its formula, so that the same columns can be made from new data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from countrate.errors import DataError, listing
from countrate.formula.evaluate import Evaluator
from countrate.formula.exposure import Offset, linear_shift
from countrate.formula.factors import State, recode
from countrate.formula.matrix import Layout, build_matrix
from countrate.formula.rows import RowFilter
from countrate.formula.scope import Scope
from countrate.formula.syntax import Node
from countrate.formula.terms import Terms
from countrate.formula.values import Factor, Matrix, as_factor, as_numbers, is_missing, take_rows
from countrate.numerics.arrays import Array


@dataclass(frozen=True)
class Spec:
    """A formula's terms, with the levels, knots and means that the data gave them."""

    terms: Terms
    layout: Layout
    offsets: tuple[Offset, ...]
    log_link: bool
    #: Each variable's levels and coding, without its rows; None for numbers.
    factors: tuple[Factor | None, ...]
    states: dict[Node, State]
    columns: frozenset[str]  #: the names that had a value per row
    context: Mapping[str, Any]  #: the part of the user's context that the formula uses

    def term_columns(self) -> dict[str, range]:
        """Each term's columns of the design, by its label; the intercept is no term."""
        spans = self.layout.spans[self.terms.intercept :]
        return dict(zip(map(self.terms.label, self.terms.terms), spans, strict=True))

    def scope(self, frame: pd.DataFrame, overrides: Mapping[str, Any] | None = None) -> Scope:
        """Where to look up names on new data."""
        return Scope(frame, self.context, overrides or {}, self.columns)

    def replay(self, scope: Scope, variable: int, rows: Array | None = None) -> Any:
        """One variable's value, coded as in the fit."""
        node, fitted = self.terms.variables[variable], self.factors[variable]
        value = take_rows(Evaluator(scope, self.states).column(node), rows)
        if fitted is None:
            return value if isinstance(value, Matrix) else as_numbers(value, node.label)
        factor, unseen = recode(as_factor(value), list(fitted.levels))
        if unseen:
            raise DataError(
                f"The fit saw no level {listing(unseen)} of {node.label}, so it cannot predict "
                f"there. Its levels are {listing(fitted.levels)}."
            )
        return replace(fitted, codes=factor.codes)

    def matrix(self, scope: Scope) -> Array:
        """The design (p, n) of new data; NaN throughout a row that lacks a value."""
        values = [self.replay(scope, v) for v in range(len(self.factors))]
        rows = RowFilter(scope.frame.index)
        for node, value in zip(self.terms.variables, values, strict=True):
            refuse_infinite(rows, node, value)
        matrix = build_matrix(self.layout.terms, values, scope.rows)
        for value in values:
            matrix[:, is_missing(value)] = np.nan
        return matrix

    def exposure(self, scope: Scope) -> Array:
        """The exposure (n,) of new data."""
        evaluator, exposure = Evaluator(scope, self.states), np.ones(scope.rows)
        for offset in self.offsets:
            part = offset.exposure(evaluator.numbers(offset.node))
            RowFilter(scope.frame.index).refuse_impossible(part, f"The exposure {offset.label}")
            exposure *= part
        return exposure

    def shift(self, scope: Scope) -> Array | None:
        """What R's offsets add to the linear predictor of new data, under a power link."""
        return linear_shift(Evaluator(scope, self.states), self.terms, self.log_link)


def refuse_infinite(rows: RowFilter, node: Node, value: Any) -> None:
    """Raise an error if a predictor is infinite."""
    if isinstance(value, np.ndarray | Matrix):
        infinite: Any = (
            np.isinf(value) if isinstance(value, np.ndarray) else np.isinf(value.values).any(0)
        )
        remedy = "Correct the data or the term; the log of zero is a common cause."
        rows.refuse(infinite, f"{node.label} is infinite", remedy)
