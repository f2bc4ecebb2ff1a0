"""Read a table from a file."""

from __future__ import annotations

import os

import pandas as pd


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a CSV file."""
    return pd.read_csv(path)
