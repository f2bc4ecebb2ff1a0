"""Robust variances from a model's scores and bread."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from countrate.numerics.arrays import Array, blocks, combine, gram, invert, sandwich, times
from countrate.numerics.groups import Groups, by_unit


@dataclass(frozen=True)
class Scores:
    """Estimating equations Σ x_j · residual_j = 0, whose derivative is −Σ weight_j x_j x_jᵀ."""

    columns: Array  #: (B|1, p, n)
    residual: Array  #: (B, n)
    weight: Array | None  #: (B, n), or None for ones
    bread: Array  #: (B|1, p, p)
    clusters: Groups | None

    @classmethod
    def of(
        cls,
        columns: Array,
        residual: Array,
        weight: Array | None,
        null: Array,
        clusters: Groups | None,
    ) -> Scores:
        """Work out the bread, given the projector onto the directions left free."""
        return cls(columns, residual, weight, invert(gram(columns, weight), null), clusters)

    def covariance(self) -> Array:
        """The sandwich (B, p, p): HC0, or by cluster with G / (G − 1)."""
        if self.clusters is None:
            return sandwich(self.bread, gram(self.columns, self.residual * self.residual))
        scores = self.columns * self.residual[:, None]
        return sandwich(self.bread, influence_covariance(scores, self.clusters))

    def influence(self, gradient: Array) -> Array:
        """Each row's influence (B, m, n) on functions of β with `gradient` (B|1, m, p)."""
        values = gradient @ self.bread @ self.columns
        if len(values) < len(self.residual):
            return values * self.residual[:, None]
        values *= self.residual[:, None]
        return values

    def leverage(self) -> Array:
        """The diagonal of the hat matrix, (B|1, n)."""
        parts = [
            (self.columns[..., rows] * (self.bread @ self.columns[..., rows])).sum(axis=1)
            for rows in blocks(self.columns.shape[-1])
        ]
        leverage = np.concatenate(parts, axis=-1)
        return leverage if self.weight is None else leverage * self.weight

    def deletion_steps(self) -> Array:
        """β less its value without each unit, (B, p, units): exact for least squares.

        A direction that one unit alone determines, such as a level of its own, does not move.
        """
        if self.clusters is None:
            residual = self.residual * _inflation(self.leverage())
            return self.bread @ self.columns * residual[:, None]
        values, vectors = np.linalg.eigh(self.bread)
        root = vectors * np.sqrt(values.clip(min=0))[:, None]
        whitened = root.swapaxes(1, 2) @ self.columns
        scores = self.clusters.sum(whitened * self.residual[:, None])
        if self.weight is not None:
            whitened = whitened * np.sqrt(self.weight)[:, None]
        order = np.argsort(self.clusters.codes[0], kind="stable")
        sizes = self.clusters.size[0].astype(int)
        starts = sizes.cumsum() - sizes
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            block = whitened[:, :, order[starts[alike, None] + np.arange(size)]]
            _, singular, axes = np.linalg.svd(block.transpose(0, 2, 3, 1), full_matrices=False)
            along = times(axes, scores[:, :, alike].swapaxes(1, 2)) * _inflation(singular**2)
            scores[:, :, alike] = combine(along, axes).swapaxes(1, 2)
        return root @ scores


def influence_covariance(influence: Array, clusters: Groups | None) -> Array:
    """Σ ψ ψᵀ over the rows of `influence` (B, m, n), or over clusters with G / (G − 1)."""
    total = gram(by_unit(influence, clusters))
    return total if clusters is None else total * clusters.count / (clusters.count - 1)


def _inflation(leverage: Array) -> Array:
    """1 / (1 − h), or zero where h is one."""
    return 1 / np.where(leverage < 1 - 1e-9, 1 - leverage, np.inf)
