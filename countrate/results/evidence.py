"""Strata or studies in the one form that pooling takes: each one's rates and their covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from countrate.errors import Note
from countrate.numerics.arrays import Array, as_diagonal
from countrate.numerics.rates import Rates
from countrate.numerics.trials import Trials

MANTEL_HAENSZEL = "mantel-haenszel"


@dataclass(frozen=True)
class Totals:
    """Each stratum's totals by arm, (S, A). Published figures may lack `subjects`: NaN."""

    subjects: Array
    events: Array
    exposure: Array


@dataclass(frozen=True)
class Evidence:
    """What each stratum, or study, says."""

    noun: tuple[str, str]  #: ("stratum", "strata") or ("study", "studies")
    labels: pd.Index
    treatment: str
    arms: Sequence[Any]
    rates: Rates  #: the batch is the strata
    totals: Totals | None
    facts: Sequence[tuple[str, str]]  #: lines for the summary
    notes: Sequence[Note] = ()
    #: Why a stratum has no ratio, by its position, where its totals do not show it.
    problems: dict[int, str] | None = None
    #: The subjects' rows with these strata as theirs, for Mantel-Haenszel's variance.
    rows: Trials | None = None
    remedy: str = ""  #: another way out when some stratum has no ratio


def as_rates(estimate: Array, cov: Array) -> Rates:
    """Rates (S, A) and covariances that came from anywhere."""
    no = np.zeros(len(estimate), dtype=bool)
    return Rates(estimate, cov, no, no)


def poisson_rates(events: Array, exposure: Array) -> Rates:
    """Observed rates (S, A) with the variance of Poisson counts; NaN where an arm is absent."""
    rates = events / np.where(exposure > 0, exposure, np.nan)
    return as_rates(rates, as_diagonal(np.nan_to_num(rates / exposure)))
