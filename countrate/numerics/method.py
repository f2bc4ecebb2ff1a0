"""An estimator with all its options, ready to apply to any batch of trials."""

from __future__ import annotations

from dataclasses import dataclass

from countrate.numerics.empirical import EmpiricalFit, fit_empirical
from countrate.numerics.links import LINKS
from countrate.numerics.randomization import BALANCED, MINIMISATION, SIMPLE
from countrate.numerics.regression import MODEL_BASED, RegressionFit, fit_regression
from countrate.numerics.trials import Trials

EMPIRICAL, NB, POISSON = "empirical", "nb", "poisson"


@dataclass(frozen=True)
class Method:
    """The options are those of the public models, and have been checked there."""

    estimator: str
    cov_type: str = "robust"
    scale: str | None = None
    randomization: str = SIMPLE
    strata_factors: int = 1  #: how many variables the strata are crossed from
    followup: str = "fixed"
    correlation: str = "exchangeable"
    marginal: str = "gcomp"
    theta: float | None = None
    link: str = "log"

    @property
    def is_gcomp(self) -> bool:
        """Whether the rates come from a likelihood fit by G-computation."""
        return self.estimator != EMPIRICAL and self.marginal == "gcomp"

    def why_no_strata(self, trials: Trials) -> str | None:
        """The reason that the variance takes no account of the trials' strata, if it does not."""
        if self.randomization == SIMPLE or trials.strata is None:
            return 'randomization="simple"'
        if trials.strata.count == 1:
            return "there is only one stratum"
        if trials.clusters is not None:
            return "the rows are clustered"
        if trials.weights is not None:
            return "the rows have weights"
        if self.is_gcomp and self.cov_type in MODEL_BASED:
            return f'cov_type="{self.cov_type}" is model-based'
        if self.is_gcomp and self.randomization == MINIMISATION and self.strata_factors > 1:
            return 'G-computation has no variance for minimisation; marginal="aipw" has'
        return None

    def scheme(self, trials: Trials) -> str:
        """The randomisation that the variance assumes."""
        if self.why_no_strata(trials):
            return SIMPLE
        if self.is_gcomp and self.randomization == MINIMISATION:
            return BALANCED[-1]  # minimisation over one factor is a biased coin
        return self.randomization

    def apply(self, trials: Trials) -> EmpiricalFit | RegressionFit:
        """Fit every trial."""
        if self.estimator == EMPIRICAL:
            return fit_empirical(
                trials,
                followup=self.followup,
                cov_type=self.cov_type,
                randomization=self.scheme(trials),
                correlation=self.correlation,
            )
        fixed_k = None if self.theta is None else 1 / self.theta
        return fit_regression(
            trials,
            k=0.0 if self.estimator == POISSON else fixed_k,
            link=LINKS[self.link],
            cov_type=self.cov_type,
            scale=self.scale,
            marginal=self.marginal,
            randomization=self.scheme(trials),
        )
