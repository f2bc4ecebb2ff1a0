"""The methods of a study: each an `Analysis`, or a function that fits one trial's frame."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from countrate.errors import CountrateError, CountrateWarning, DataError, listing
from countrate.numerics.arrays import Array
from countrate.numerics.wald import Question
from countrate.simulation.analysis import Analysis
from countrate.simulation.batch import Batch
from countrate.simulation.fitting import OUTCOMES, analyse
from countrate.simulation.paper import paper_methods

Method = Analysis | Callable[[pd.DataFrame], Any]


def named_methods(methods: Any, has_covariates: bool) -> dict[str, Method]:
    """What was passed as `methods`, by name."""
    paper = paper_methods()
    if methods is None:
        return {name: way for name, way in paper.items() if has_covariates or not way.adjusted}
    if isinstance(methods, Mapping):
        pairs = list(methods.items())
    else:
        listed = methods if isinstance(methods, list | tuple) else [methods]
        pairs = [(_name(method), method) for method in listed]
    if not pairs:
        raise CountrateError("methods is empty. Leave it out for the paper's four analyses.")
    named: dict[str, Method] = {}
    for name, method in pairs:
        method = paper.get(method, method) if isinstance(method, str) else method
        if isinstance(method, type) or not (isinstance(method, Analysis) or callable(method)):
            raise CountrateError(
                f"{method!r} is not a method. Give an Analysis, such as Analysis('nb', "
                "adjusted=True), a function from a trial's frame to its fitted results, or one "
                f"of {listing(paper)}."
            )
        if not isinstance(name, str) or name in named:
            raise CountrateError(
                f"Each method needs some text of its own as a name, which {name!r} is not. "
                "Pass methods as a dict from names to analyses."
            )
        named[name] = method
    return named


def _name(method: Any) -> str:
    return method if isinstance(method, str) else getattr(method, "__name__", repr(method))


def apply_method(method: Method, batch: Batch, question: Question) -> tuple[Array, str | None]:
    """The `OUTCOMES` of each trial, and the first reason that a function gave for having none."""
    if isinstance(method, Analysis):
        return analyse(method, batch, question), None
    outcomes = np.full((len(OUTCOMES), len(batch.counts)), np.nan)
    reason = None
    with warnings.catch_warnings():
        # What one fit would warn of is counted here instead.
        warnings.simplefilter("ignore", CountrateWarning)
        for b in range(len(batch.counts)):
            try:
                outcomes[:, b] = _read(method(batch.frame(b)), batch.reference, question)
            except DataError as error:
                reason = reason or str(error)
    return outcomes, reason


def _read(result: Any, reference: Any, question: Question) -> list[float]:
    """The outcomes in fitted results, or in their table of rate ratios."""
    if not getattr(result, "converged", True):
        return [np.nan] * len(OUTCOMES)
    if hasattr(result, "rate_ratio"):
        result = result.rate_ratio(
            alpha=question.alpha, null=question.null, alternative=question.alternative
        )
    if isinstance(result, pd.DataFrame):
        if len(result) != 1:
            raise CountrateError(f"it must give one comparison, but it gave {len(result)}.")
        result = result.iloc[0]
    row = {"std_error_log": np.nan, **result} if isinstance(result, Mapping | pd.Series) else {}
    if not set(OUTCOMES) <= set(row):
        raise CountrateError(
            "it must return fitted results (did you leave out .fit()?), their rate_ratio() "
            "table, or a dict with 'estimate', 'conf_low', 'conf_high' and 'p_value'."
        )
    if str(row.get("reference", reference)) != str(reference):
        raise CountrateError(
            f"its reference arm is {row['reference']!r}, which would invert the ratio. "
            f"Pass reference={reference!r} to the model."
        )
    return [row[name] for name in OUTCOMES]
