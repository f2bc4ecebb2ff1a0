"""Wald tests of linear hypotheses on the coefficients, returned as statsmodels returns them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints

from countrate.errors import CountrateError, listing, nearest
from countrate.numerics.arrays import Array, sandwich
from countrate.results.fit import Fit


def t_test(fit: Fit, hypotheses: Any) -> Any:
    """Test each hypothesis by itself."""
    from statsmodels.stats.contrast import ContrastResults

    _, null, effect, error = _effects(fit, hypotheses)
    return ContrastResults(
        effect=effect, statistic=(effect - null) / error, sd=error, distribution="norm"
    )


def wald_test(fit: Fit, hypotheses: Any) -> Any:
    """Test the hypotheses together."""
    from statsmodels.stats.contrast import ContrastResults

    matrix, null, effect, error = _effects(fit, hypotheses)
    inner = matrix @ fit.estimates.coefficients.basis.transform[0].T / error[:, None]
    values, vectors = np.linalg.eigh(sandwich(inner, fit.estimates.inner_cov[0]))
    kept = values > 1e-12 * values[-1]
    parts = vectors.T @ ((effect - null) / error)
    if (np.abs(parts[~kept]) > 1e-6 * (1 + np.abs(parts).max())).any():
        raise CountrateError(
            "The hypotheses cannot be tested together: they contradict each other, or there are "
            "too few clusters or rows to measure so many at once. Test fewer."
        )
    chi2, df = float((parts[kept] ** 2 / values[kept]).sum()), int(kept.sum())
    return ContrastResults(
        chi2=chi2, df_denom=df, statistic=chi2, distribution="chi2", dist_args=(df,)
    )


def _effects(fit: Fit, hypotheses: Any) -> tuple[Array, Array, Array, Array]:
    """R and q of Rβ = q, then Rβ and its standard error."""
    matrix, null = _read(fit, hypotheses)
    effect, error = fit.estimates.coefficients.linear(matrix.T, fit.estimates.inner_cov)
    if not (error > 0).all():
        used = (matrix != 0).any(axis=0) & ~np.isfinite(fit.coefficients[0])
        names = listing([fit.names[j] for j in np.flatnonzero(used)])
        cause = f"it needs {names}, with no finite estimate" if names else "its variance is zero"
        raise CountrateError(f"A hypothesis has no Wald test: {cause}.")
    return matrix, null, effect, error


def _read(fit: Fit, hypotheses: Any) -> tuple[Array, Array]:
    names, terms = fit.names, fit.design.spec.terms
    if isinstance(hypotheses, list) and hypotheses and all(isinstance(h, str) for h in hypotheses):
        hypotheses = ", ".join(hypotheses)
    given = hypotheses
    if isinstance(hypotheses, str):
        spans = fit.design.spec.layout.spans[terms.intercept :]
        for term, span in zip(terms.terms, spans, strict=True):
            if hypotheses.strip() == terms.label(term):
                aliased = fit.estimates.coefficients.basis.aliased[0]
                columns = [j for j in span if not aliased[j]] or list(span)
                return np.eye(len(names))[columns], np.zeros(len(columns))
        hypotheses = _with_plain_names(hypotheses, names)
    try:
        found = LinearConstraints.from_spec(hypotheses, [f"b{j}_" for j in range(len(names))])
        matrix = np.asarray(found.constraint_matrix, dtype=float)
        null = np.asarray(found.constraint_values, dtype=float)
    except (FormulaicError, ArithmeticError, LookupError, RuntimeError, TypeError, ValueError):
        matrix = null = np.empty(0)
    if not matrix.size or not np.isfinite(matrix).all() or not np.isfinite(null).all():
        raise CountrateError(
            f"Cannot read the hypotheses {given!r}. Write linear equations such as "
            f"'{names[-1]} = 0', or give a matrix with {len(names)} columns."
        )
    return matrix, null


def _with_plain_names(text: str, names: tuple[str, ...]) -> str:
    """Put ``b3_`` for a coefficient's name, which may hold any sign."""
    choices = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = re.compile(rf"(?<![\w.])`?({choices})`?(?![\w.\[])")
    unknown = re.search(r"(?<![\w.])[^\W\d][^\s=,+*/]*", pattern.sub(" ", text))
    if unknown:
        hint = nearest(unknown.group(), names) or f" They are {listing(names)}."
        raise CountrateError(f"There is no coefficient {unknown.group()!r}.{hint}")
    return pattern.sub(lambda match: f"b{names.index(match.group(1))}_", text)
