"""How much variance stratified randomisation removes."""

from __future__ import annotations

import numpy as np

from countrate.numerics.arrays import Array, gram, ratio_or_zero, sandwich
from countrate.numerics.groups import Groups
from countrate.numerics.trials import Trials

SIMPLE, MINIMISATION = "simple", "pocock-simon"
#: The schemes that balance the arms within every joint stratum.
BALANCED = ("permuted-block", "biased-coin")
SCHEMES = (SIMPLE, *BALANCED, MINIMISATION)


def arm_cells(trials: Trials, stratified: bool = True) -> tuple[Groups, Groups]:
    """The strata, and their cells by arm. Without strata the whole trial is one."""
    arms = trials.treatment.groups
    if stratified and trials.strata is not None:
        return trials.strata, trials.strata.cross(arms)
    return Groups(np.broadcast_to(np.intp(0), (1, arms.codes.shape[1])), 1), arms


def strata_term(trials: Trials, influence: Array, debias: bool = False) -> Array:
    """The variation between arms, within strata, of the mean influence; (B, A, A).

    `influence` (B, A, n) is scaled so that its squares add up to a variance. When it is the
    residual over the arm's size, this is Σ p_z R_z (diag(π) − π πᵀ) R_z / n of Ye, Shao, Yi and
    Zhao (2023); in general it is the term of Wang and others (2023). A stratum that lacks an arm
    adds nothing. `debias` takes out the cell means' own sampling variance, down to zero.
    """
    arms = trials.treatment.groups
    strata, cells = arm_cells(trials)
    batch, m, n = influence.shape
    shape = (-1, strata.count, arms.count)
    share = arms.size[:, None] / n
    complete = (cells.size.reshape(shape) > 0).all(axis=2)
    weight = (strata.size * complete)[:, :, None] * share

    means = cells.mean(influence)
    table = means.reshape(batch, m, *shape[1:])
    centred = table - (table * share[:, None]).sum(axis=3, keepdims=True)
    term = gram(centred.reshape(batch, m, -1), weight.reshape(-1, cells.count))
    if not debias:
        return term

    # A cell of one row has no spread to measure, so its whole square counts as noise.
    size = cells.size
    deviation = influence - cells.spread(means * (size > 1)[:, None])
    per_cell = (weight * (1 - share)).reshape(-1, cells.count)
    per_cell = ratio_or_zero(per_cell, size * np.maximum(size - 1, 1))
    values, vectors = np.linalg.eigh(np.nan_to_num(term - gram(deviation, cells.spread(per_cell))))
    return sandwich(vectors, values.clip(min=0)[:, None] * np.eye(m))
