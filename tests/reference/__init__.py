"""The stored figures of other software, and the data that they are for."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import countrate as cr

_HERE = Path(__file__).parent
_WORDS = {"NA": np.nan, "NaN": np.nan, "Inf": np.inf}


def _numbers(value):
    if isinstance(value, dict):
        return {key: _numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_numbers(item) for item in value]
    return _WORDS.get(value, value)


@cache
def figures(name):
    return _numbers(json.loads((_HERE / f"{name}.json").read_text(encoding="utf-8")))


def data(name):
    """A data set as the R scripts read it: without its rows of zero exposure."""
    if name in cr.datasets.names():
        frame = cr.datasets.load(name)
    else:
        frame = pd.read_csv(_HERE / "data" / f"{name}.csv")
    exposure = {"bladder": "years", "ships": "service"}.get(name)
    return frame if exposure is None else frame[frame[exposure] > 0]


def agree(actual, expected, rtol=1e-6, atol=0.0):
    actual, expected = np.asarray(actual, dtype=float), np.asarray(expected, dtype=float)
    assert actual.size == expected.size
    np.testing.assert_allclose(actual.reshape(expected.shape), expected, rtol=rtol, atol=atol)
