"""The estimators of a table, each with its name and its own options."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from countrate.errors import CountrateError, listing, nearest
from countrate.models.empirical import Empirical
from countrate.models.likelihood import NB, Poisson

MODELS: dict[str, Any] = {"nb": NB, "empirical": Empirical, "poisson": Poisson}
_FIT_OPTIONS = {"cov_type": "robust", "scale": None}
#: These decide the rows and the arms, whose totals the table shows once for all estimators.
_SHARED = "formula", "data", "treatment", "reference", "missing", "subset", "weights", "context"
_FORMS = (
    'Write estimators=["nb", "empirical"], or with options, '
    'estimators={"NB": {"cov_type": "nonrobust"}, "Empirical": {}}.'
)


@dataclass(frozen=True)
class Estimator:
    """A model's class, with the options of its constructor and of its ``fit``."""

    name: str
    model: Any
    options: dict[str, Any]
    fit_options: dict[str, Any]


def read_estimators(given: Any, randomization: str, weighted: bool) -> list[Estimator]:
    """What was passed as `estimators`. Each may have a `randomization` of its own."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        pairs = [(_model(kind).__name__, kind) for kind in listed]
    if not pairs:
        raise CountrateError(f"estimators is empty. {_FORMS}")
    names = [name for name, _ in pairs]
    for name in names:
        if not isinstance(name, str) or not name.strip() or names.count(name) > 1:
            raise CountrateError(
                f"Each estimator needs some text of its own as a name, unlike {name!r}. {_FORMS}"
            )
    return [_estimator(name, value, randomization, weighted) for name, value in pairs]


def _model(kind: Any) -> Any:
    if isinstance(kind, str) and kind.lower() in MODELS:
        return MODELS[kind.lower()]
    if any(kind is model for model in MODELS.values()):
        return kind
    shown = repr(kind) if isinstance(kind, str) else f"A {type(kind).__name__}"
    raise CountrateError(
        f"{shown} is not an estimator. Choose from {listing(MODELS)}. {_FORMS} Under a name of "
        'your own, add "estimator": "nb" to the options.'
    )


def _estimator(name: str, value: Any, randomization: str, weighted: bool) -> Estimator:
    options = dict(value) if isinstance(value, Mapping) else {"estimator": value}
    model = _model(options.pop("estimator", name))
    accepted = inspect.signature(model).parameters
    own = [*(option for option in accepted if option not in _SHARED), *_FIT_OPTIONS]
    for option in options:
        if option in _SHARED:
            raise CountrateError(
                f"{option} is the same for all estimators. Pass it to rate_table, not to {name!r}."
            )
        if option not in own:
            raise CountrateError(
                f"{model.__name__} has no option {option!r}.{nearest(option, own)} Its options "
                f"are {listing(own, 12)}."
            )
    if weighted and "weights" not in accepted:
        raise CountrateError(f'{model.__name__} cannot use weights. Pass estimators="nb".')
    fit_options = {option: options.pop(option, usual) for option, usual in _FIT_OPTIONS.items()}
    return Estimator(name, model, {"randomization": randomization, **options}, fit_options)
