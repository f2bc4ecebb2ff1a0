"""Plots on matplotlib. Each takes `ax`, and returns it."""

from countrate.report.plots.forest import plot_forest
from countrate.report.plots.rates import plot_rates
from countrate.report.plots.rootogram import plot_rootogram

__all__ = ["plot_forest", "plot_rates", "plot_rootogram"]
