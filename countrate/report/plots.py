"""Plots on matplotlib. Each takes `ax`, and returns it."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_rates(rates: pd.DataFrame, ax: Axes | None, *, label: str, alpha: float) -> Axes:
    raise NotImplementedError


def plot_forest(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    label: str | None = None,
    pooled: pd.DataFrame | None = None,
    alpha: float = 0.05,
) -> Axes:
    raise NotImplementedError


def plot_rootogram(frequencies: pd.DataFrame, ax: Axes | None) -> Axes:
    raise NotImplementedError
