"""Each arm's rate with its interval."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from countrate.report import figures
from countrate.report.plots.canvas import literal
from countrate.report.plots.ladder import Mark, Rung, draw_ladder

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A limit further out than this many times the largest rate would squeeze the rest together.
_REACH = 20


def plot_rates(rates: pd.DataFrame, ax: Axes | None, *, label: str, alpha: float) -> Axes:
    """Draw the table that ``Results.rates`` returns, on a scale that starts at zero."""
    values = rates[["estimate", "conf_low", "conf_high"]].to_numpy(dtype=float)
    rungs = []
    for arm, (rate, low, high) in zip(rates.index, values, strict=True):
        limits = figures.interval(low, high, 3)
        text = f"{figures.number(rate, 3)} {f'({limits})' if limits == figures.MISSING else limits}"
        rungs.append(Rung(str(arm), [Mark(rate, low, high, text)]))
    finite = np.where(np.isfinite(values), values, 0)
    largest = finite[:, 0].max()
    right = min(finite.max(), _REACH * largest if largest > 0 else np.inf)
    ax = draw_ladder(rungs, ax, (1.1 * min(finite.min(), 0), 1.05 * right or 1), "linear")
    ax.locator_params(axis="x", nbins=6)
    ax.set_xlabel(literal(f"{label} ({figures.confidence(alpha)})"))
    return ax
