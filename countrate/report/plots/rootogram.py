"""Tukey's hanging rootogram."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from countrate.report.plots.canvas import COLOURS, axes, folded, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_rootogram(frequencies: pd.DataFrame, ax: Axes | None) -> Axes:
    """Hang each `observed` frequency from the `expected` one. The last row is the whole tail."""
    ax = axes(ax, 6.4, 4)
    from matplotlib.ticker import MaxNLocator

    counts = frequencies.index.to_numpy()
    observed, expected = np.sqrt(frequencies[["observed", "expected"]].to_numpy(dtype=float).T)
    bars = ax.bar(counts, observed, 0.85, expected - observed, color=COLOURS[-1], label="Observed")
    for bar in bars:
        bar.sticky_edges.y.clear()  # or the lowest bar would rest on the axis
        bar.set(edgecolor=COLOURS[-1], linewidth=1.5 * (bar.get_height() == 0))  # nobody had it
    marker = "o" if len(counts) <= 40 else ""
    ax.plot(counts, expected, color=COLOURS[1], marker=marker, markersize=4, label="Fitted")
    ax.axhline(0, color="0.3", linewidth=0.9)
    last = int(counts[-1])
    steps = MaxNLocator(12, integer=True, steps=[1, 2, 5, 10]).tick_values(0, last)
    ticks = [int(tick) for tick in steps if 0 <= tick < 0.94 * last]
    ax.set_xticks([*ticks, last], [*map(str, ticks), f"{last}+"])
    ax.set_xlabel(literal(folded(frequencies.index.name or "Count")))
    ax.set_ylabel("Square root of frequency")
    ax.legend(frameon=False)
    return ax
