"""A random intercept per cluster, fitted by REML."""

from __future__ import annotations

import numpy as np

from countrate.numerics.arrays import Array, gram, solve_positive, times
from countrate.numerics.groups import Groups
from countrate.numerics.search import minimise_variance


def variance_ratio(columns: Array, response: Array, null: Array, clusters: Groups) -> Array:
    """γ (B,), the variance between clusters over the variance within them.

    The inverse covariance of a cluster of m rows is I − γ / (1 + mγ) 11ᵀ up to a factor, so the
    likelihood needs only the clusters' totals, gathered by m.
    """
    batch, p, n = len(response), *columns.shape[1:]
    both = np.concatenate([np.broadcast_to(columns, (batch, p, n)), response[:, None]], axis=1)
    sizes, how_many = np.unique(clusters.size[0], return_counts=True)
    if sizes[-1] == 1:
        return np.zeros(batch)
    totals = clusters.sum(both)
    between = np.stack([gram(totals[:, :, clusters.size[0] == m]) for m in sizes], axis=1)
    squares = gram(both)
    freedom = n - p + np.trace(null, axis1=1, axis2=2)

    def deviance(gamma: Array) -> tuple[Array, Array]:
        """−2 times the restricted log-likelihood, and its derivative in γ."""
        ratio = gamma[:, None]
        spread = 1 + ratio * sizes
        matrix = squares - np.einsum("bm,bmij->bij", ratio / spread, between)
        change = -np.einsum("bm,bmij->bij", spread**-2, between)
        information = matrix[:, :p, :p] + null
        solved = solve_positive(information, np.dstack([matrix[:, :p, p], change[:, :p, :p]]))
        contrast = np.hstack([-solved[:, :, 0], np.ones((batch, 1))])
        rss, rss_slope = ((times(m, contrast) * contrast).sum(axis=1) for m in (matrix, change))
        rss = np.maximum(rss, 1e-14 * squares[:, p, p] + 1e-300)
        value = freedom * np.log(rss) + np.log(spread) @ how_many
        slope = freedom * rss_slope / rss + (sizes / spread) @ how_many
        return (
            value + np.linalg.slogdet(information)[1],
            slope + np.trace(solved[:, :, 1:], axis1=1, axis2=2),
        )

    return minimise_variance(deviance, np.full(batch, 1e-3), np.full(batch, 1e8))


def whiten(values: Array, ratio: Array, clusters: Groups) -> Array:
    """Transform `values` (B|1, m, n) so that least squares on them is the mixed model's fit."""
    share = 1 - 1 / np.sqrt(1 + ratio[:, None] * clusters.size)
    return values - clusters.spread(share[:, None] * clusters.mean(values))
