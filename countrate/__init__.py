"""Event rates and rate ratios for clinical trials."""

from countrate import datasets
from countrate.data.reader import read_table
from countrate.errors import CountrateError, CountrateWarning, DataError, FormulaError

__version__ = "0.1.0"

__all__ = [
    "CountrateError",
    "CountrateWarning",
    "DataError",
    "FormulaError",
    "datasets",
    "read_table",
]
