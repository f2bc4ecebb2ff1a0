"""How figures are written for a reader."""

from __future__ import annotations

import math

MISSING = "NA"


def number(value: float, digits: int = 4) -> str:
    """A figure to `digits` significant digits, never rounding a whole part away."""
    if math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "inf" if value > 0 else "-inf"
    if value == 0:
        return "0"
    exponent = int(f"{value:.{digits - 1}e}".partition("e")[2])
    if not -4 <= exponent < 9:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(digits - 1 - exponent, 0)}f}"


def amount(value: float) -> str:
    """A total of subjects, events or exposure."""
    return f"{value:.0f}" if float(value).is_integer() and abs(value) < 1e15 else number(value)


def statistic(value: float) -> str:
    """A test statistic."""
    return f"{value:.2f}" if abs(value) < 1e6 else number(value)


def p_value(value: float) -> str:
    """A p-value to four decimals."""
    if math.isnan(value):
        return MISSING
    return "<0.0001" if value < 1e-4 else f"{value:.4f}"


def interval(low: float, high: float, digits: int = 4) -> str:
    """``(low, high)``."""
    if math.isnan(low) and math.isnan(high):
        return MISSING
    return f"({number(low, digits)}, {number(high, digits)})"


def confidence(alpha: float) -> str:
    """``95% CI``."""
    return f"{100 * (1 - alpha):.10g}% CI"


def fixed(value: float, decimals: int) -> str:
    """A figure to `decimals` places, or to more if those would show it as zero."""
    if not math.isfinite(value) or value == 0 or abs(value) >= 1e9:
        return number(value, 3)
    return number(value, 2) if abs(value) < 10.0**-decimals else f"{value:.{decimals}f}"


def ratio(value: float) -> str:
    """A ratio to two decimals, with at least two significant digits."""
    return fixed(value, 2) if 0.0995 <= value < 1000 else number(value, 2 if value < 1 else 3)


def ratio_with_interval(estimate: float, low: float, high: float) -> str:
    """``3.44 (1.64, 7.19)``."""
    if math.isnan(low) and math.isnan(high):
        return MISSING if math.isnan(estimate) else f"{ratio(estimate)} ({MISSING})"
    return f"{ratio(estimate)} ({ratio(low)}, {ratio(high)})"
