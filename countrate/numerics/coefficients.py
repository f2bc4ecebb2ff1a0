"""Fitted coefficients, and which of their linear functions the data determine."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from countrate.numerics.arrays import Array, combine, pick, sandwich
from countrate.numerics.basis import Basis
from countrate.numerics.separation import Separation


@dataclass(frozen=True)
class Coefficients:
    """Coefficients held in an orthonormal basis, where variances lose no digits."""

    basis: Basis
    inner: Array  #: (B, p)
    separation: dict[int, Separation] = field(default_factory=dict)

    @property
    def beta(self) -> Array:
        """(B, p) for the design's own columns; zero where aliased, and always finite."""
        return combine(self.inner, self.basis.transform)

    def reported(self, inner_cov: Array) -> tuple[Array, Array]:
        """β and its covariance as a reader should see them: NaN if aliased, ±inf if separated."""
        beta = np.where(self.basis.aliased, np.nan, self.beta)
        for b, separation in self.separation.items():
            beta[b] += separation.limit(pick(self.basis.transform, [b])[0])
        unknown = ~np.isfinite(beta)
        cov = sandwich(self.basis.transform.swapaxes(1, 2), inner_cov)
        return beta, np.where(unknown[:, :, None] | unknown[:, None], np.nan, cov)

    def linear(self, rows: Array, inner_cov: Array) -> tuple[Array, Array]:
        """xᵀβ and its standard error for rows (p, m), in a batch of one; see `limit`."""
        inner = self.basis.transform[0] @ rows
        known = ~np.isnan(rows).any(axis=0)
        estimate = self.inner[0] @ inner
        estimate[known] += self.limit(0, rows[:, known])
        variance = (inner * (inner_cov[0] @ inner)).sum(axis=0).clip(min=0)
        return estimate, np.where(np.isfinite(estimate), np.sqrt(variance), np.nan)

    def irregular(self) -> list[int]:
        """The trials in which some linear function is not determined."""
        if not self.basis.aliased.any():
            return sorted(self.separation)
        aliased = np.broadcast_to(self.basis.aliased.any(axis=1), len(self.inner))
        return sorted({*np.flatnonzero(aliased).tolist(), *self.separation})

    def limit(self, b: int, rows: Array, give_up: bool = False) -> Array:
        """What to add to xᵀβ in trial `b`, for rows (p, m): 0, ±inf, or NaN if not determined."""
        limits = np.zeros(rows.shape[1])
        if b in self.separation:
            inner_rows = pick(self.basis.transform, [b])[0] @ rows
            limits = self.separation[b].limit(inner_rows, give_up)
        aliased = pick(self.basis.aliased, [b])[0]
        if aliased.any():
            relations = pick(self.basis.relations, [b])[0, aliased]
            scale = pick(self.basis.scale, [b])[0]
            size = (np.abs(rows) / scale[:, None]).max(axis=0)
            allowed = 1e-8 * (np.abs(relations) @ scale)[:, None] * size
            limits[(np.abs(relations @ rows) > allowed).any(axis=0)] = np.nan
        return limits
