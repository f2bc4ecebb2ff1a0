"""Read a clean text file with pandas' parser, and prove that nothing was lost on the way.

That parser pads short rows, reads 007 as 7 and rounds long ids. Wherever it may have done so,
`read_clean` declines and the file is split in Python instead.
"""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from countrate.data.cells import is_number
from countrate.data.columns import LARGEST_EXACT
from countrate.data.grid import Cells, Grid, Options, filled
from countrate.data.numerals import fitting_styles, is_code

_GAPS = ["", "NA", ".", "NaN"]
# Before 3.1, pandas may miss a number's last digit unless asked not to; 3.1 deprecates asking.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def read_clean(
    text: str,
    sep: str,
    names: list[str],
    first_row: int,
    sample: Sequence[Sequence[str]],
    options: Options,
) -> Grid | None:
    """The rows below the header, or None if they need a closer look."""
    if options.skip_rows or options.na_values or sep == " " or not sep.isascii():
        return None
    if not sample or len(sample[0]) != len(names):
        return None
    sample = [cells for cells in sample if len(cells) == len(names)]
    numeric = [
        name not in (options.text or ()) and _plain_numbers([row[i] for row in sample], options)
        for i, name in enumerate(names)
    ]
    data = text.rstrip("\n").encode()
    frame = _parse(data, sep, numeric)
    if frame is None or frame.shape != (data.count(b"\n") + 1, len(names)):
        return None

    columns: list[Cells | np.ndarray] = []
    labels = []
    for place, is_numeric in enumerate(numeric):
        values = frame[place].to_numpy()
        if not is_numeric:
            columns.append(Cells.of(values))
            labels.append("\n".join(values))
        elif values.dtype.kind in "if" and not (np.abs(values) >= LARGEST_EXACT).any():
            columns.append(values)
        else:
            return None
    in_labels = "\n".join(labels).encode()
    if data.count(sep.encode()) - in_labels.count(sep.encode()) != len(frame) * (len(names) - 1):
        return None
    if _leading_zeros(data, sep) != _leading_zeros(in_labels, sep):
        return None
    full = np.array([filled(column) for column in columns])
    na_label = any(isinstance(column, Cells) and "NA" in column.values for column in columns)
    if not full.any(axis=0).all() or (na_label and not full[numeric].all()):
        return None
    return Grid(names, columns, first_row + np.arange(len(frame)))


def _plain_numbers(cells: list[str], options: Options) -> bool:
    """Whether a sample has only numbers that cannot be meant in another style."""
    present = [cell for cell in cells if cell not in _GAPS]
    if not present or not all(is_number(cell) and not is_code(cell) for cell in present):
        return False
    if options.decimal == "," or options.thousands == ".":
        return False
    return len(fitting_styles(present, options)) == 1 or not any("." in c for c in present)


def _parse(data: bytes, sep: str, numeric: list[bool]) -> pd.DataFrame | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                io.BytesIO(data),
                sep=sep,
                header=None,
                skipinitialspace=True,
                keep_default_na=False,
                na_values={place: _GAPS for place, flag in enumerate(numeric) if flag},
                dtype={place: object for place, flag in enumerate(numeric) if not flag},
                **_EXACT_FLOATS,
            )
    except (ValueError, OverflowError):
        return None


def _leading_zeros(data: bytes, sep: str) -> int:
    """How many words begin with a zero and another digit."""
    codes = np.frombuffer(b"\n" + data + b"\n", dtype=np.uint8)
    before = codes[:-2][(codes[1:-1] == ord("0")) & (codes[2:] - np.uint8(ord("0")) < 10)]
    return int(np.bincount(before, minlength=256)[list({*f'{sep}\n\t "'.encode()})].sum())
