"""One-dimensional searches, run for a whole batch in step."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from countrate.numerics.arrays import Array


def bisect(holds: Callable[[Array], Array], near: Array, far: Array) -> Array:
    """The last point, going from `near` to `far`, at which a condition holds."""
    for _ in range(44):
        middle = (near + far) / 2
        good = holds(middle)
        near, far = np.where(good, middle, near), np.where(good, far, middle)
    return near


def minimise_variance(
    objective: Callable[[Array], tuple[Array, Array]], origin: Array, largest: Array
) -> Array:
    """The v in [0, `largest`] that minimises an objective, which returns its value and slope.

    A grid even in log(`origin` + v) finds the best stretch, so that a second minimum or the
    boundary is not missed.
    """
    grid = np.linspace(0, np.log1p(largest / origin), 33)
    best = np.argmin([objective(origin * np.expm1(place))[0] for place in grid], axis=0)
    each = np.arange(len(origin))
    low, high = grid[np.maximum(best - 1, 0), each], grid[np.minimum(best + 1, len(grid) - 1), each]
    return origin * np.expm1(bisect(lambda x: objective(origin * np.expm1(x))[1] < 0, low, high))
