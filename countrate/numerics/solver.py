"""The global maximum of the negative binomial likelihood over β and k ≥ 0."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from countrate.numerics.arrays import Array, combine, times
from countrate.numerics.basis import Basis, orthonormalise
from countrate.numerics.coefficients import Coefficients
from countrate.numerics.gamma_sum import GammaSum
from countrate.numerics.likelihood import Likelihood
from countrate.numerics.links import LOG, Link
from countrate.numerics.newton import Summit, climb
from countrate.numerics.separation import Separation, find_separation
from countrate.numerics.trials import Trials

#: The spacing, in log(1 + k · largest count), of the values of k probed for another maximum, and
#: how near a probe must come to the best β for its k.
_FINE, _COARSE = (0.5, 0.01), (1.5, 0.15)
#: With so few rows, fine probes cost little and go everywhere.
_FEW_ROWS = 200
#: With more, they go beside each coarse probe whose log-likelihood is this near the maximum.
_FLAT = 1.0


@dataclass(frozen=True)
class Maximum:
    """A maximum-likelihood fit of each trial."""

    coefficients: Coefficients
    k: Array  #: (B,)
    k_estimated: bool
    link: Link
    loglik: Array  #: (B,)
    null: Array  #: (B|1, p, p) projector onto the directions that are aliased or separated
    converged: Array  #: (B,)
    at_edge: Array  #: (B,) a link other than log has a fitted mean at zero

    def predictor(self, trials: Trials) -> Array:
        """Each row's linear predictor without the log exposure, (B, n); -inf if separated."""
        eta = combine(self.coefficients.beta, trials.design)
        if trials.shift is not None:
            eta += trials.shift
        for b, separation in self.coefficients.separation.items():
            eta[b, separation.rows] = -np.inf
        # At the edge of a power link's range, rounding may leave it at or below zero.
        return eta if self.link == LOG else np.maximum(eta, 1e-50)

    def mean(self, trials: Trials) -> Array:
        """Each row's expected count, (B, n)."""
        eta = self.predictor(trials)
        return np.multiply(self.link.rate(eta, out=eta), trials.exposure, out=eta)


def maximise(
    trials: Trials, k: Array | float | None = None, link: Link = LOG, near: Array | None = None
) -> Maximum:
    """Fit every trial, with k estimated or held at `k`, from the linear predictor `near` (B, n)."""
    batch, p = len(trials.counts), trials.design.shape[1]
    basis = orthonormalise(trials.design)
    rows, separation = _rows(trials, basis), {}
    if link == LOG:
        separation = find_separation(rows[: len(trials.design), :p], trials.counts, basis)
    null = np.broadcast_to(basis.null, (batch, p, p)).copy() if separation else basis.null
    for b, found in separation.items():
        null[b] += found.null.T @ found.null
    likelihood, weight = _likelihood(trials, rows, link, separation, null)
    constant = np.einsum("bn,bn->b", trials.weighted(trials.counts), np.log(trials.exposure))
    constant = constant / weight - likelihood.gamma.log_factorials

    with np.errstate(all="ignore"):  # a trial step may overflow; it is then halved
        start = _start(likelihood, k, near)
        top = climb(likelihood, np.arange(batch), *start, free_k=k is None)
        at_edge = np.zeros(batch, dtype=bool)
        if link != LOG and not top.converged.all():
            at_edge = _follow_barrier(likelihood, top, start, free_k=k is None)
        if k is None:
            _seek_higher(likelihood, top, constant)
    return Maximum(
        coefficients=Coefficients(basis, top.beta, separation),
        k=top.k,
        k_estimated=k is None,
        link=link,
        loglik=weight * (top.value + constant),
        null=null,
        converged=top.converged,
        at_edge=at_edge,
    )


def observed_information(trials: Trials, maximum: Maximum) -> Array:
    """(B, p + 1, p + 1) at the maximum, in its basis, with k last."""
    found = maximum.coefficients
    rows = _rows(trials, found.basis)
    likelihood, weight = _likelihood(trials, rows, maximum.link, found.separation, maximum.null)
    with np.errstate(all="ignore"):
        return weight * likelihood(np.arange(len(rows)), found.inner, maximum.k)[2]


def _rows(trials: Trials, basis: Basis) -> Array:
    """`Likelihood.rows`."""
    batch, p, n = len(trials.counts), *trials.design.shape[1:]
    rows = np.empty((batch, p + 2, n))
    if len(trials.design) == batch:
        np.matmul(basis.transform, trials.design, out=rows[:, :p])
    else:
        rows[:, :p] = basis.transform @ trials.design
    rows[:, p], rows[:, p + 1] = 1, trials.counts
    return rows


def _likelihood(
    trials: Trials, rows: Array, link: Link, separation: dict[int, Separation], null: Array
) -> tuple[Likelihood, float]:
    """The likelihood with weights of mean one, which keep tolerances meaningful; and that mean."""
    exposure = trials.exposure
    if separation:
        exposure = np.broadcast_to(exposure, trials.counts.shape).copy()
        for b, found in separation.items():
            exposure[b, found.rows] = 0
    weight = 1.0 if trials.weights is None else float(trials.weights.mean())
    weights = None if trials.weights is None else trials.weights / weight
    gamma, free = GammaSum(trials.counts, weights), null if null.any() else None
    return Likelihood(rows, exposure, weights, trials.shift, link, gamma, free), weight


def _start(
    likelihood: Likelihood, k: Array | float | None, near: Array | None
) -> tuple[Array, Array]:
    """One rate for all rows unless `near` is given, and the moment estimate of k about it."""
    counts, exposure = likelihood.rows[:, -1], likelihood.exposure
    total = counts.sum(axis=1)
    rate = np.where(total > 0, total / exposure.sum(axis=1), 1)
    level = likelihood.link.predictor(rate)
    if likelihood.shift is not None:
        level = level - min(likelihood.shift.min(), 0)
    beta = level[:, None] * likelihood.rows[:, :-2].mean(axis=2)
    if near is not None:
        target = near if likelihood.shift is None else near - likelihood.shift
        beta = times(likelihood.rows[:, :-2], target) / counts.shape[1]
    if k is not None:
        return beta, np.full(len(total), k, dtype=float)
    yy, yd, dd = (
        np.einsum("bn,bn->b", a, b)
        for a, b in ((counts, counts), (counts, exposure), (exposure, exposure))
    )
    return beta, moment_dispersion(total, yy, rate * yd, rate * rate * dd) * (total > 0)


def moment_dispersion(total: Array, yy: Array, y_mu: Array, mu_mu: Array) -> Array:
    """max(0, Σ((y − μ)² − μ) / Σμ²) from Σy = Σμ, Σy², Σyμ and Σμ²."""
    return np.fmax((yy - 2 * y_mu + mu_mu - total) / mu_mu, 0)


def _seek_higher(likelihood: Likelihood, top: Summit, constant: Array) -> None:
    """Replace each maximum by a higher one at another k, if there is one.

    The profile likelihood in k can have several maxima. It is probed on a ladder from k = 0 up,
    and a new climb starts from every rung where it rises away from the known maximum. The ladder
    ends where nothing can beat that maximum, since P(Y = y) ≤ 1 / (k y) for y > 0.
    """
    gamma = likelihood.gamma
    few_rows = likelihood.rows.shape[2] <= _FEW_ROWS
    spacing, rough = _FINE if few_rows else _COARSE
    reach = np.maximum(gamma.largest, 1)
    highest = np.exp(-(top.value + constant + gamma.log_counts) / gamma.rows_with_events)
    here, ceiling = np.log1p(top.k * reach), np.log1p(np.minimum(highest, 1e15) * reach)
    below = np.ceil(here / spacing - 0.25)
    above = np.where(gamma.total > 0, np.fmax(np.floor((ceiling - here) / spacing), 0), 0)
    offsets = np.arange(-below.max(), above.max() + 1)
    wanted = (offsets >= -below[:, None]) & (offsets <= above[:, None]) & (offsets != 0)
    members, rung = np.nonzero(wanted & np.isfinite(top.value)[:, None])
    place = np.where(offsets[rung] == -below[members], 0, here[members] + spacing * offsets[rung])
    flat = _probe(likelihood, top, members, np.expm1(place) / reach[members], rough) < _FLAT
    if few_rows or not flat.any():
        return
    # Two more probes lie between each such rung and the one before it, and one beyond it.
    outward = np.sign(offsets[rung][flat, None]) * _FINE[0] * np.array([-2, -1, 1])
    members, place = members[flat].repeat(3), (place[flat, None] + outward).ravel()
    members, place = members[place > 0], place[place > 0]
    _probe(likelihood, top, members, np.expm1(place) / reach[members], _FINE[1])


def _probe(likelihood: Likelihood, top: Summit, members: Array, k: Array, rough: float) -> Array:
    """Climb from each k where the profile rises away from `top`; return each one's shortfall."""
    if not len(members):
        return np.empty(0)
    probe = climb(likelihood, members, top.beta[members], k, free_k=False, rough=rough)
    shortfall = top.value[members] - probe.value
    promising = (probe.slope * (k - top.k[members]) >= 0) | (shortfall < 0)
    if not promising.any():
        return shortfall
    members = members[promising]
    rival = climb(likelihood, members, probe.beta[promising], k[promising], free_k=True)
    for j in np.flatnonzero(rival.converged):
        b = members[j]
        margin = 1e-10 * (1 + abs(top.value[b])) if top.converged[b] else -1e-6
        if rival.value[j] > top.value[b] + margin:
            top.overwrite(b, rival, j)
    return shortfall


def _follow_barrier(
    likelihood: Likelihood, top: Summit, start: tuple[Array, Array], free_k: bool
) -> Array:
    """Redo the climbs that stuck at the edge of a power link's range; say which end there.

    A small pseudo-count in each row without events is a barrier that keeps its mean positive.
    Shrinking it leads to the maximum, whether that lies inside the range or on its edge.
    """
    stuck = np.flatnonzero(~top.converged)
    beta, k = start[0][stuck], start[1][stuck]
    padded = replace(likelihood, rows=likelihood.rows.copy())
    zero = likelihood.rows[:, -1] == 0
    for pseudo_count in 10.0 ** -np.arange(1, 11):
        padded.rows[:, -1][zero] = pseudo_count
        path = climb(padded, stuck, beta, k, free_k=free_k)
        beta, k = path.beta, path.k
    top.overwrite(stuck, path, slice(None))
    inside = climb(likelihood, stuck, beta, k, free_k=free_k)
    top.overwrite(stuck[inside.converged], inside, inside.converged)
    at_edge = np.zeros(len(top.k), dtype=bool)
    at_edge[stuck] = path.converged & ~inside.converged
    return at_edge
