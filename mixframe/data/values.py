"""Values as numbers: which are missing, and what a column holds if it is not numeric."""

import datetime
import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array

DATES = "holds dates or times"

_DECIMAL_COMMA = re.compile(r"\s*[-+−]?\d[\d. ]*,\d+([eE][-+]?\d+)?\s*")
_TEMPORAL = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)


def is_from(value: Any, library: str, kind: str) -> bool:
    """Test for an optional library's type without importing the library."""
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))


def is_null(value: Any) -> bool:
    return value is None or value is np.ma.masked or is_from(value, "pandas.api.typing", "NAType")


def has_masked(values: Any) -> bool:
    # `np.ma.is_masked` alone takes pandas' nullable arrays for masked ones, and fails on structured arrays.
    return isinstance(values, np.ma.MaskedArray) and values.dtype.names is None and np.ma.is_masked(values)


def unmasked(values: Any) -> np.ndarray:
    """Return a plain array with NaN for each masked number, and None for any other masked value."""
    if not has_masked(values):
        return np.asarray(values)
    if values.dtype.kind in "fiub":
        return np.asarray(values.astype(float).filled(np.nan))
    if values.dtype.kind in "Mm":
        return np.asarray(values.filled(values.dtype.type("NaT")))
    return np.where(values.mask, np.array(None), values.data.astype(object))


def as_numbers(values: Sequence[Any] | np.ndarray, first_row: int = 0) -> Array | str:
    """Return Python objects as floats, with NaN for the missing ones, or say what they are instead."""
    for value in values:
        if isinstance(value, str | bytes):
            return _describe_text(values, first_row)
        if isinstance(value, _TEMPORAL) or is_from(value, "pandas", "Period"):
            return DATES
        if isinstance(value, complex | np.complexfloating):
            return "holds complex numbers"
    return np.array([np.nan if is_null(value) else float(value) for value in values])


def _describe_text(values: Sequence[Any] | np.ndarray, first_row: int) -> str:
    """One bad cell makes a reader keep a whole column as text, so show that cell if there is one."""
    texts = [(row, value) for row, value in enumerate(values, first_row) if isinstance(value, str | bytes)]
    row, text = next(((row, text) for row, text in texts if not _spells_a_number(text)), texts[0])
    shown = str(text) if isinstance(text, str) else bytes(text)
    return f"holds text, such as {shown[:30]!r} in row {row}{comma_hint(values)}"


def _spells_a_number(text: str | bytes) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return text.isascii()


def comma_hint(values: Iterable[Any]) -> str:
    for value in values:
        if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value):
            return f" ({str(value)!r} looks like a decimal comma: read the file with that setting)"
    return ""
