"""Link functions: the rate is exp(η), η² or η."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from countrate.numerics.arrays import Array


@dataclass(frozen=True)
class Link:
    """The rate is η to the `power`, or exp(η) if that is None."""

    power: int | None

    def rate(self, eta: Array, out: Array | None = None) -> Array:
        """The inverse link."""
        return np.exp(eta, out=out) if self.power is None else np.power(eta, self.power, out=out)

    def predictor(self, rate: Array) -> Array:
        """The link."""
        return np.log(rate) if self.power is None else rate ** (1 / self.power)

    def slope(self, eta: Array) -> Array:
        """d rate / dη."""
        return np.exp(eta) if self.power is None else self.power * eta ** (self.power - 1)


LINKS = {"log": Link(None), "sqrt": Link(2), "identity": Link(1)}
LOG = LINKS["log"]
