"""Say what a fit computed, and gather its tables."""

from __future__ import annotations

import pandas as pd

from countrate.errors import check_number, counted
from countrate.numerics.empirical import EmpiricalFit
from countrate.numerics.method import EMPIRICAL, POISSON
from countrate.numerics.randomization import SIMPLE
from countrate.report import figures
from countrate.report.sections import ratio_section, section
from countrate.report.summary import Summary
from countrate.results.contrasts import Pairs, ask, rates_table, ratio_table
from countrate.results.fit import Fit
from countrate.results.goodness import aic, theta, theta_se

_VARIANCES = {
    "robust": "robust (sandwich)",
    "HC0": "robust (HC0)",
    "HC1": "robust (HC1)",
    "HC3": "robust (HC3)",
    "jackknife": "jackknife",
    "nonrobust": "nonrobust (model-based, expected information)",
    "observed": "observed (model-based, observed information)",
}


def summarise(
    fit: Fit, coefficients: pd.DataFrame, notes: list[str], alpha: float, per: float
) -> Summary:
    """The summary of a fit."""
    check_number("per", per)
    sections = []
    if fit.no_rates is None:
        arms, name = fit.treatment.arms, fit.treatment.name
        columns = "n events exposure observed estimate interval"
        sections = [
            section(
                rate_label(per, "Rates"), rates_table(fit, alpha, per), {name: arms}, columns, alpha
            ),
            ratio_section("Rate ratios", ratio_table(fit, Pairs.of(arms, name), ask(alpha)), alpha),
        ]
    linear = fit.method.estimator == EMPIRICAL or fit.method.link == "identity"
    title = f"Coefficients ({'rate' if linear else fit.method.link} scale)"
    columns = "estimate std_error statistic p_value"
    sections.append(section(title, coefficients, {"term": fit.names}, columns, alpha))
    facts = describe(fit)
    if fit.method.estimator != EMPIRICAL:
        loglik = figures.statistic(fit.maximum.loglik[0])
        facts.append(("Dispersion", _dispersion(fit)))
        facts.append(("Fit", f"log-likelihood {loglik}, AIC {figures.statistic(aic(fit))}"))
    return Summary(fit_title(fit), facts, sections, notes)


def rate_label(per: float, noun: str = "Rate") -> str:
    """``Rate per 100 units of exposure``."""
    return f"{noun} per {'unit' if per == 1 else f'{per:,.10g} units'} of exposure"


def fit_title(fit: Fit) -> str:
    """The estimator, and for the empirical one its kind of linear model."""
    if fit.method.estimator != EMPIRICAL:
        return f"{'Poisson' if fit.method.estimator == POISSON else 'Negative binomial'} regression"
    if not fit.has_covariates:
        return "Empirical method, ANOVA"
    arm, terms = fit.treatment.variable, fit.design.spec.terms.terms
    shared = {term for term in terms if arm not in term}
    by_arm = {tuple(v for v in term if v != arm) for term in terms if arm in term} - {()}
    if not by_arm:
        return "Empirical method, ANCOVA"
    kind = "ANHECOVA" if shared <= by_arm else "ANCOVA with some slopes by arm"
    return f"Empirical method, {kind}"


def describe(fit: Fit) -> list[tuple[str, str]]:
    """The lines that say what was analysed, and how."""
    design = fit.design
    dropped = ", ".join(f"{count:,} for {reason}" for reason, count in design.dropped.items())
    facts = {
        "Formula": design.formula.text,
        "Method": describe_method(fit),
        "Variance": describe_variance(fit),
        "Strata": _strata(fit),
        "Exposure": design.exposure_label or "none given, so 1 for each row",
        "Reference": design.treatment and f"{design.treatment.name} = {design.treatment.arms[0]}",
        "Subset": design.subset,
        "Rows": f"{fit.trials.counts.shape[1]:,} used; "
        + (f"dropped {dropped}" if dropped else "none dropped"),
    }
    return [(name, text) for name, text in facts.items() if text]


def describe_method(fit: Fit) -> str:
    """How the rates were estimated."""
    method, estimates = fit.method, fit.estimates
    if isinstance(estimates, EmpiricalFit):
        text = "counts scaled by the arm's mean exposure"
        text += "; follow-up taken as random" * (method.followup == "random")
        if estimates.variance_ratio is not None:
            share = estimates.variance_ratio[0] / (1 + estimates.variance_ratio[0])
            return f"{text}; random intercept by REML, correlation {share:.3f}"
        return text + "; least squares (independence)" * (fit.trials.clusters is not None)
    text = f"maximum likelihood, {method.link} link" + ", weighted" * (
        fit.trials.weights is not None
    )
    if fit.no_rates is not None:
        return text
    return f"{text}; marginal rates by {'G-computation' if method.is_gcomp else 'AIPW'}"


def describe_variance(fit: Fit) -> str:
    """The variance, and the units that it takes as independent."""
    text, cluster = _VARIANCES[fit.method.cov_type], fit.design.formula.cluster
    if cluster is not None:
        text += f", by {counted(fit.trials.units, 'cluster')} of {cluster.label}"
    return text + ", times the Pearson dispersion" * (fit.method.scale == "pearson")


def _strata(fit: Fit) -> str | None:
    trials, rates = fit.trials, fit.estimates.rates
    if trials.strata is None:
        return None
    names = ", ".join(node.label for node in fit.design.formula.strata)
    used = rates is not None and fit.method.scheme(trials) != SIMPLE and not rates.strata_unused[0]
    return f"{trials.strata.count:,} of {names}; {fit.method.randomization} randomisation; " + (
        "used in the rates' variance" if used else "not used in the variance"
    )


def _dispersion(fit: Fit) -> str:
    pearson = f"Pearson {figures.number(fit.regression.pearson[0])}"
    if fit.method.estimator == POISSON:
        return pearson
    k, how = fit.maximum.k[0], " (fixed)"
    if fit.maximum.k_estimated:
        how = f" (std. error {figures.number(theta_se(fit))})" if k > 0 else ""
    return f"theta {figures.number(theta(fit))}{how}, k = 1/theta {figures.number(k)}; {pearson}"
