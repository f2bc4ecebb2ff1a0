"""A baseline count, tied to the outcome by a Gaussian copula with a calibrated correlation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev

from countrate.errors import CountrateError, check_number
from countrate.numerics.arrays import Array
from countrate.planning import check_not_negative
from countrate.simulation.counts import REACH, largest_count, quantile, thresholds

#: Where there are many thresholds, each is shared between its two neighbours on this grid.
_GRID = np.linspace(-REACH, REACH, 751)
#: The subjects' expected counts are summed up in this many groups of equal size.
_GROUPS = 128


@dataclass(frozen=True, kw_only=True)
class Baseline:
    """A negative binomial count before treatment, which becomes the column ``baseline``.

    Parameters
    ----------
    mean, dispersion : float
        Its mean, and k in Var = μ + k μ².
    correlation : float
        Its Pearson correlation with the outcome count, within each arm.

    Examples
    --------
    >>> baseline = cr.simulation.Baseline(mean=0.4, dispersion=3.75, correlation=0.5)
    >>> trial = cr.simulation.Scenario("mine", n=400, rates=(0.7, 0.5), baseline=baseline)
    >>> list(trial.sample(1))
    ['id', 'arm', 'count', 'exposure', 'baseline']
    """

    mean: float
    dispersion: float
    correlation: float

    def __post_init__(self) -> None:
        check_number("The baseline's mean", self.mean)
        check_not_negative("The baseline's dispersion", self.dispersion)
        check_number("The baseline's correlation", self.correlation, -math.inf)


def draw_pairs(
    rng: np.random.Generator, baseline: Baseline, latent: float, mean: Array, k: float
) -> tuple[Array, Array]:
    """Baseline and outcome counts for subjects whose expected outcomes are `mean` (m,)."""
    first, second = rng.standard_normal((2, len(mean)))
    second *= math.sqrt(1 - latent * latent)
    second += latent * first
    before = _baseline_thresholds(baseline.mean, baseline.dispersion).searchsorted(first)
    return before, quantile(second, mean, k)


def calibrate(baseline: Baseline, means: list[Array], dispersion: tuple[float, ...]) -> list[float]:
    """Each arm's latent correlation, from a large sample of its subjects' expected counts."""
    target = baseline.correlation
    if target == 0:
        return [0.0] * len(means)
    side = 1 if target > 0 else -1
    curves = []
    for mean, k in zip(means, dispersion, strict=True):
        variance = float(mean.mean() + k * np.mean(mean * mean) + mean.var())
        groups = tuple(np.sort(mean).reshape(_GROUPS, -1).mean(axis=1).tolist())
        curve = _covariance(baseline.mean, baseline.dispersion, groups, k, side)
        spread = baseline.mean + baseline.dispersion * baseline.mean**2
        curves.append(curve / math.sqrt(variance * spread))
    limit = min(float(curve(math.pi / 2)) for curve in curves)
    if abs(target) > limit:
        raise CountrateError(
            f"A correlation of {target:g} between the baseline and outcome counts cannot be "
            f"reached with these means, dispersions and follow-up. The "
            f"{'largest' if side > 0 else 'most negative'} that can is "
            f"{side * math.floor(limit * 1000) / 1000:.3f}."
        )
    return [side * math.sin(_angle(curve, abs(target))) for curve in curves]


def _angle(curve: Chebyshev, height: float) -> float:
    """Where a rising curve reaches `height`."""
    angles = np.linspace(0, math.pi / 2, 2049)
    return float(np.interp(height, np.maximum.accumulate(curve(angles)), angles))


@lru_cache(maxsize=64)
def _baseline_thresholds(mean: float, k: float) -> Array:
    return thresholds(mean, k, largest_count(mean, k))


@lru_cache(maxsize=256)
def _covariance(
    before_mean: float, before_k: float, means: tuple[float, ...], k: float, side: int
) -> Chebyshev:
    """|Cov(X, Y)| as a function of t, where the latent correlation is `side` · sin t.

    A count is the number of thresholds below its score. The covariance of two such steps grows
    with the latent correlation at the bivariate normal density (Plackett's identity), and the
    angle removes that density's pole at a correlation of one.
    """
    a, a_weight = _condense([_baseline_thresholds(before_mean, before_k)])
    top = largest_count(max(means), k)
    distinct = means[:1] if means[0] == means[-1] else means
    b, b_weight = _condense([thresholds(mean, k, top) for mean in distinct])
    squares, products = (a[:, None] ** 2 + b**2) / 2, side * a[:, None] * b

    def slope(angles: Array) -> Array:
        exponents = ((products * np.sin(t) - squares) / np.cos(t) ** 2 for t in angles)
        sums = [a_weight @ np.exp(exponent.clip(min=-60)) @ b_weight for exponent in exponents]
        return np.array(sums) / (2 * math.pi)

    return Chebyshev.interpolate(slope, 40, domain=[0, math.pi / 2]).integ(lbnd=0)


def _condense(sets: list[Array]) -> tuple[Array, Array]:
    """Thresholds and their weights, for an equal mixture of counts that each have one set."""
    sets = [points[np.abs(points) < REACH] for points in sets]
    if len(sets) == 1 and len(sets[0]) <= len(_GRID):
        return sets[0], np.ones(len(sets[0]))
    weight = np.zeros(len(_GRID) + 1)
    for points in sets:
        share, cell = np.modf((points + REACH) / (_GRID[1] - _GRID[0]))
        weight += np.bincount(cell.astype(np.intp), 1 - share, len(weight))
        weight[1:] += np.bincount(cell.astype(np.intp), share, len(_GRID))
    used = np.flatnonzero(weight[:-1])
    return _GRID[used], weight[used] / len(sets)
