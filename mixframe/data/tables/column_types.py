"""The types of columns in pandas, polars and Arrow: as plain values that a file can hold, and as new columns.

Narwhals has one type for what these libraries tell apart, such as int64 and Int64, or string and large_string. A column
that is to be joined to the user's needs the exact one.
"""

import importlib
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from mixframe.data.tables.levels import MOST_LEVELS
from mixframe.data.tables.values import is_from

_POLARS_ARGUMENTS = {
    "Decimal": ("precision", "scale"),
    "Datetime": ("time_unit", "time_zone"),
    "Duration": ("time_unit",),
}
_MOST_DECLARED = 10 * MOST_LEVELS
"""Of a type with more levels than this, only those that occur are kept."""


def type_of(native: Any) -> Any:
    return native.type if is_from(native, "pyarrow", "ChunkedArray") else native.dtype


def spelled(dtype: Any) -> tuple[Any, ...]:
    """Return a kind of type and its arguments, or nothing for one that cannot be made again."""
    if is_from(dtype, "pyarrow", "DataType"):
        return _spelled_in_arrow(dtype)
    if is_from(dtype, "polars", "DataType"):
        if (name := type(dtype).__name__) == "Enum":
            return ("polars", name, tuple(dtype.categories)) if len(dtype.categories) <= _MOST_DECLARED else ()
        return "polars", name, *(getattr(dtype, own) for own in _POLARS_ARGUMENTS.get(name, ()))
    if is_from(dtype, "pandas", "CategoricalDtype"):
        levels = dtype.categories
        is_kept = len(levels) <= _MOST_DECLARED
        return ("category", tuple(levels.tolist()), spelled(levels.dtype), bool(dtype.ordered)) if is_kept else ()
    if is_from(dtype, "pandas", "ArrowDtype"):
        return "arrow in pandas", spelled(dtype.pyarrow_dtype)
    return "pandas", str(dtype)


def _spelled_in_arrow(dtype: Any) -> tuple[Any, ...]:
    from pyarrow import types

    if types.is_dictionary(dtype):
        return "dictionary", spelled(dtype.index_type), spelled(dtype.value_type), dtype.ordered
    if types.is_decimal(dtype):
        return "decimal", dtype.bit_width, dtype.precision, dtype.scale
    return ("timestamp", dtype.unit, dtype.tz) if types.is_timestamp(dtype) else ("arrow", str(dtype))


def revived(stored: Sequence[Any], library: str) -> Any:
    """Undo `spelled`. Return None if the library, in its present version, has no such type."""
    try:
        return _revived(importlib.import_module(library), stored)
    except (AttributeError, ImportError, LookupError, OverflowError, TypeError, ValueError):
        return None


def _revived(library: Any, stored: Sequence[Any]) -> Any:
    match stored:
        case "pandas", str(name):
            return library.api.types.pandas_dtype(name)
        case "category", levels, of_levels, ordered:
            index = library.Index(list(levels), revived(of_levels, "pandas"), tupleize_cols=False)
            return library.CategoricalDtype(index, ordered)
        case "arrow in pandas", inner:
            return library.ArrowDtype(revived(inner, "pyarrow"))
        case "polars", str(name), *arguments if issubclass(kind := getattr(library, name), library.DataType):
            return kind(*arguments)
        case "arrow", str(name):
            return library.type_for_alias(name)
        case "dictionary", indices, values, ordered:
            return library.dictionary(_revived(library, indices), _revived(library, values), ordered)
        case "decimal", int(bits), precision, scale:
            return getattr(library, f"decimal{bits}")(precision, scale)
        case "timestamp", unit, zone:
            return library.timestamp(unit, zone)
    return None


def built(library: str, values: Any, dtype: Any = None) -> Any:
    """Return a list, in which None is a gap, or an array of numbers as a column. Without a type, the values say."""
    module = importlib.import_module(library)
    if library == "pyarrow":
        return module.chunked_array([_in_arrow(module, values, dtype)])
    if library == "polars":
        return module.Series(values=values, dtype=dtype, strict=dtype is not None)
    if isinstance(dtype, module.ArrowDtype):
        return module.Series(module.arrays.ArrowExtensionArray(built("pyarrow", values, dtype.pyarrow_dtype)))
    series = module.Series(values, dtype=object if isinstance(values, list) else None)
    if isinstance(dtype, module.CategoricalDtype):
        new = [value for value in series.dropna().unique() if value not in dtype.categories]
        dtype = module.CategoricalDtype([*dtype.categories, *new], dtype.ordered) if new else dtype
    return series.infer_objects() if dtype is None else series.astype(dtype)


def _in_arrow(pyarrow: Any, values: Any, dtype: Any) -> Any:
    if dtype is not None and pyarrow.types.is_dictionary(dtype):
        return pyarrow.array(values, dtype.value_type).dictionary_encode().cast(dtype)
    return pyarrow.array(values, dtype)


def as_decimals(numbers: np.ndarray, dtype: Any) -> list[Decimal]:
    """Round numbers to the places of a decimal type, or for a column of Python's decimals to their shortest digits."""
    scale = getattr(getattr(dtype, "pyarrow_dtype", dtype), "scale", None)
    shortest = [Decimal(repr(number)) for number in numbers.tolist()]
    return shortest if scale is None else [Decimal(f"{number:.{max(scale, 0)}f}") for number in shortest]


def is_decimal(dtype: Any) -> bool:
    return hasattr(getattr(dtype, "pyarrow_dtype", dtype), "precision") and "decimal" in str(dtype).lower()


def range_of(dtype: Any) -> tuple[float, float]:
    """Return the least and the greatest number that a type holds."""
    if is_decimal(dtype):
        own = getattr(dtype, "pyarrow_dtype", dtype)
        digits = own.precision or 38
        most = 10.0 ** (digits - own.scale) * (1 - 10.0 ** -min(digits, 15))
        return -most, most
    name = str(dtype).lower().removesuffix("[pyarrow]")
    if name in (f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)):
        return float(np.iinfo(name).min), float(np.iinfo(name).max)
    return -np.inf, np.inf
