"""Give the examples in docstrings the import that every page of the manual starts with."""

from typing import Any

import pytest

import countrate


@pytest.fixture(autouse=True)
def _countrate_as_cr(doctest_namespace: dict[str, Any]) -> None:
    doctest_namespace["cr"] = countrate
