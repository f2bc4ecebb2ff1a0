"""The scenarios and analyses of section 3 of Sun, Amoafo and Qu."""

from __future__ import annotations

from typing import Any

from countrate.errors import CountrateError, check_choice, check_number, check_whole
from countrate.simulation.analysis import Analysis
from countrate.simulation.copula import Baseline
from countrate.simulation.followup import PAPER
from countrate.simulation.scenarios import Scenario, ZeroInflatedScenario

#: The baseline's mean and dispersion, the two rates, and the outcome's dispersion.
_STUDY_1 = {
    "A": (0.4, 3.75, (0.7, 0.7), 2.43),
    "B": (0.4, 3.75, (0.5, 0.5), 14.0),
    "C": (0.4, 3.75, (0.7, 0.5), 2.43),
    "D": (3.7, 2.02, (5.6, 5.6), 0.62),
    "E": (3.7, 2.02, (5.6, 5.6), 3.01),
    "F": (3.7, 2.02, (5.6, 4.7), 0.62),
}
#: The share of structural zeros, and the rate ratio.
_STUDY_2 = {"G": (0.6, 1.0), "H": (0.3, 1.0), "I": (0.6, 0.7), "J": (0.3, 0.7)}
#: The paper writes β₀ = log 0.3 as a multiplier; its reported means are those of 0.3.
_STUDY_2_RATE = 0.3
_SIZES = (400, 1000)
_CORRELATIONS = (0.0, 0.25, 0.5, 0.75)


def paper_scenario(
    case: str, *, n: int = 400, rho: float | None = None
) -> Scenario | ZeroInflatedScenario:
    """One of the paper's scenarios.

    Parameters
    ----------
    case : str
        "A" to "F" (Study 1, a correlated baseline count) or "G" to "J" (Study 2, zero inflation).
    n : int
        Subjects in both arms together, allocated 1:1.
    rho : float, optional
        In Cases A to F, the correlation of the baseline and outcome counts; 0 by default.

    Returns
    -------
    Scenario or ZeroInflatedScenario

    Examples
    --------
    >>> scenario = cr.simulation.paper_scenario("C", n=400, rho=0.5)
    >>> scenario.name, round(scenario.true_ratio, 3)
    ('C, n=400, rho=0.5', 0.714)
    """
    case = case.upper() if isinstance(case, str) else case
    check_choice("case", case, [*_STUDY_1, *_STUDY_2])
    n = check_whole("n", n, 4)
    shared: dict[str, Any] = {"n": n, "followup": PAPER, "case": case}
    if case in _STUDY_2:
        if rho is not None:
            raise CountrateError(
                f"Case {case} has no rho: its correlations follow from the covariates' effects. "
                "Leave rho out, or choose one of Cases A to F."
            )
        zeros, ratio = _STUDY_2[case]
        rates = (_STUDY_2_RATE, _STUDY_2_RATE * ratio)
        return ZeroInflatedScenario(
            f"{case}, n={n}", rates=rates, dispersion=1.0, zero_probability=zeros, **shared
        )
    rho = 0.0 if rho is None else rho
    check_number("rho", rho, -float("inf"))
    mean, spread, rates, dispersion = _STUDY_1[case]
    baseline = Baseline(mean=mean, dispersion=spread, correlation=float(rho))
    return Scenario(
        f"{case}, n={n}, rho={rho:g}",
        rates=rates,
        dispersion=dispersion,
        baseline=baseline,
        **shared,
    )


def paper_scenarios(cases: str = "ABCDEFGHIJ") -> list[Scenario | ZeroInflatedScenario]:
    """The paper's scenarios for some cases: both sample sizes, and in Study 1 every correlation.

    Parameters
    ----------
    cases : str or list of str
        The cases' letters; all ten by default.

    Returns
    -------
    list

    Examples
    --------
    >>> len(cr.simulation.paper_scenarios()), len(cr.simulation.paper_scenarios("GH"))
    (56, 4)
    """
    if not isinstance(cases, str | list | tuple):
        raise CountrateError(f"cases must be letters such as 'ABDE', not {cases!r}.")
    return [
        paper_scenario(case, n=n, rho=rho)
        for case in cases
        for n in _SIZES
        for rho in (_CORRELATIONS if str(case).upper() in _STUDY_1 else [None])
    ]


def paper_methods() -> dict[str, Analysis]:
    """The paper's four analyses by name, each with a robust variance and a Wald test.

    Returns
    -------
    dict

    Examples
    --------
    >>> list(cr.simulation.paper_methods())
    ['Unadjusted NB', 'Adjusted NB', 'Unadjusted Empirical', 'Adjusted Empirical']
    """
    return {
        "Unadjusted NB": Analysis("nb"),
        "Adjusted NB": Analysis("nb", adjusted=True),
        "Unadjusted Empirical": Analysis("empirical"),
        "Adjusted Empirical": Analysis("empirical", adjusted=True),
    }
