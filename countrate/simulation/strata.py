"""Strata with rates of their own, and permuted blocks within them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from countrate.errors import CountrateError, check_number, check_whole
from countrate.numerics.arrays import Array
from countrate.simulation.options import settle


@dataclass(frozen=True)
class Strata:
    """Strata that subjects fall into at random, which become the column ``stratum``.

    Parameters
    ----------
    multipliers : sequence of float
        One for each stratum: both arms' rates are multiplied by it. ``[1] * 96`` gives 96 strata
        that predict nothing.
    shares : sequence of float, optional
        The strata's relative sizes; equal by default.
    block : int or None
        The size of the permuted blocks within each stratum. With None, randomisation ignores
        the strata.

    Examples
    --------
    >>> strata = cr.simulation.Strata([0.3, 1, 3], block=4)
    >>> data = cr.simulation.Scenario("sites", n=300, rates=(1, 0.8), strata=strata).sample(1)
    >>> data["stratum"].nunique()
    3
    """

    multipliers: Sequence[float]
    _: KW_ONLY
    shares: Sequence[float] | None = None
    block: int | None = 4

    def __post_init__(self) -> None:
        settle(self, multipliers=_positive("multipliers", self.multipliers))
        if self.shares is not None:
            shares = _positive("shares", self.shares)
            if len(shares) != len(self.multipliers):
                raise CountrateError(
                    f"There are {len(self.multipliers)} multipliers but {len(shares)} shares. "
                    "Give one of each for every stratum."
                )
            settle(self, shares=shares)
        if self.block is not None:
            settle(self, block=check_whole("block", self.block, 2))


def _positive(option: str, values: Any) -> tuple[float, ...]:
    listed = tuple(values) if isinstance(values, Iterable) and not isinstance(values, dict) else ()
    if len(listed) < 2:
        raise CountrateError(
            f"{option} must list a number for each of two or more strata, not {values!r}."
        )
    for value in listed:
        check_number(f"Each of the {option}", value)
    return tuple(map(float, listed))


def treated_in_block(block: int, allocation: float) -> int:
    """How many of a block's subjects are treated."""
    treated = block * allocation / (1 + allocation)
    if not (math.isclose(treated, round(treated)) and round(treated) < block):
        raise CountrateError(
            f"A block of {block} cannot hold {allocation:g} treated subjects per control. "
            "Choose a block that divides in that ratio, such as block=6 for allocation=2."
        )
    return round(treated)


def draw_strata(rng: np.random.Generator, strata: Strata, shape: tuple[int, ...]) -> Array:
    """Each subject's stratum, in order of arrival."""
    if strata.shares is None:
        return rng.integers(len(strata.multipliers), size=shape)
    return rng.choice(len(strata.shares), shape, p=np.divide(strata.shares, sum(strata.shares)))


def permuted_blocks(rng: np.random.Generator, codes: Array, block: int, allocation: float) -> Array:
    """Arms (B, n), dealt from a list of shuffled blocks for each trial and stratum."""
    lists = (codes + (codes.max() + 1) * np.arange(len(codes))[:, None]).ravel()
    sizes = np.bincount(lists)
    unused = -sizes % block
    pattern = (np.arange(block) < treated_in_block(block, allocation)).astype(np.intp)
    places = rng.permuted(np.tile(pattern, ((sizes + unused).sum() // block, 1)), axis=1).ravel()
    skipped = np.repeat(unused.cumsum() - unused, sizes)
    arms = np.empty(len(lists), dtype=np.intp)
    arms[np.argsort(lists, kind="stable")] = places[np.arange(len(lists)) + skipped]
    return arms.reshape(codes.shape)
