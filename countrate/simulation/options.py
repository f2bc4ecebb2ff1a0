"""Checks that the scenarios, the analyses and the runner share."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from countrate.errors import CountrateError


def column_names(option: str, value: Any) -> tuple[str, ...]:
    """One name or several, as a tuple without repeats."""
    several = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    names = tuple(value) if several else (value,)
    if not all(isinstance(name, str) for name in names):
        raise CountrateError(f"{option} must be a list of column names, not {value!r}.")
    return tuple(dict.fromkeys(names))


def settle(frozen: Any, **values: Any) -> None:
    """Store checked values in a frozen dataclass, while it is being made."""
    for name, value in values.items():
        object.__setattr__(frozen, name, value)
