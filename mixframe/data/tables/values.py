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
_THOUSANDS = re.compile(r"\s*[-+−]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?\s*")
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
    """Say how to read numbers that have commas. "3,750" may be 3750 or 3.75, unless another value settles it."""
    texts = [str(value) for value in values if isinstance(value, str) and "," in value]
    grouped = [text for text in texts if _THOUSANDS.fullmatch(text)]
    if decimal := next((t for t in texts if _DECIMAL_COMMA.fullmatch(t) and not _THOUSANDS.fullmatch(t)), None):
        return f" ({decimal!r} looks like a decimal comma: read the file with that setting)"
    if not grouped:
        return ""
    other = ", or with decimal=',' if that is a decimal comma" * all(map(_DECIMAL_COMMA.fullmatch, grouped))
    return f" ({grouped[0]!r} looks like a number with a thousands separator: read the file with thousands=','{other})"


def separator_advice(names: Sequence[str] | None) -> str | None:
    """Recognise a file that was read as one column of text, because it was split at the wrong separator."""
    if names and len(names) == 1 and (separator := next((mark for mark in ";\t|," if mark in names[0]), None)):
        return f"The file seems not to have been split into its columns: read it again with sep={separator!r}."
    return None
