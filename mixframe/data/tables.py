"""Turn arrays, lists and data frames into numeric matrices, or say what is in the way."""

import datetime
import re
import sys
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels, Names

_DECIMAL_COMMA = re.compile(r"\s*[-+−]?\d[\d. ]*,\d+([eE][-+]?\d+)?\s*")
_TEMPORAL = (datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64)
_MOST_NAMED = 8


def is_from(value: Any, library: str, kind: str) -> bool:
    """Test for an optional library's type without importing the library."""
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))


def column_names(X: Any) -> Names:
    if is_from(X, "pyarrow", "Table"):
        return tuple(X.column_names)
    return tuple(map(str, getattr(X, "columns", ()))) or None


def name_columns(indices: Iterable[int], names: Names) -> str:
    """Phrase a set of columns for a message: "column 2" or "columns 'a', 'b'"."""
    shown = [repr(names[j]) if names else str(j) for j in indices]
    more = f" and {len(shown) - _MOST_NAMED} more" if len(shown) > _MOST_NAMED else ""
    return f"column{'s' * (len(shown) > 1)} {', '.join(shown[:_MOST_NAMED])}{more}"


def require_same_columns(fitted: Names, given: Names) -> None:
    """Compare column names if both sides have them, in the words that scikit-learn uses."""
    if not fitted or not given or fitted == given:
        return
    # A frame's default names, 0 to p − 1, say something only about order.
    if set(fitted) != set(given) and any(names == tuple(map(str, range(len(names)))) for names in (fitted, given)):
        return
    message = "The feature names should match those that were passed during fit.\n"
    differences = {
        "Feature names unseen at fit time": set(given) - set(fitted),
        "Feature names seen at fit time, yet now missing": set(fitted) - set(given),
    }
    for title, names in differences.items():
        if names:
            message += f"{title}:\n" + "".join(f"- {name}\n" for name in sorted(names)[:8])
    if not any(differences.values()):
        message += f"Feature names must be in the same order as they were in fit.\nThat order is {list(fitted)}."
    raise ValueError(message)


def numeric_matrix(X: Any) -> np.ndarray:
    """Return X as a 2-D array of real numbers. A numeric NumPy array is never copied."""
    names = column_names(X)
    if is_from(X, "pyarrow", "Table"):
        X = X.to_pandas()
    if is_from(X, "pandas", "DataFrame") and X.shape[1]:
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiu" for dtype in X.dtypes):
            X = X.to_numpy()
        else:
            X = _stack([_from_pandas(column) for _, column in X.items()], names)
    elif is_from(X, "polars", "DataFrame") and X.shape[1]:
        X = _stack([_from_polars(column) for column in X.iter_columns()], names)
    elif isinstance(X, list | tuple):
        X = _from_lists(X)
    elif not isinstance(X, np.ndarray) and hasattr(X, "__array__"):
        X = np.asarray(X)
    if isinstance(X, np.ndarray) and X.ndim == 2:
        if X.dtype.kind in "OUSTMm" and X.size:
            X = _stack([_from_values(column) for column in np.asarray(X).T], names)
        elif np.ma.is_masked(X):
            X = np.ma.filled(X.astype(float), np.nan)
        X = np.asarray(X)
    shape = getattr(X, "shape", None)
    if shape is None:
        raise TypeError(f"X must be an array, a list of rows or a data frame; got {type(X).__name__}.")
    if len(shape) == 1 and shape[0]:
        raise ValueError(
            f"Expected a 2D array, got a 1D array of {shape[0]} values. Reshape your data with "
            "X.reshape(-1, 1) if it is one column, or X.reshape(1, -1) if it is one row."
        )
    if shape[:1] == (0,):
        raise ValueError(f"X has no rows: found 0 samples (shape={shape}), and at least 1 is required.")
    from sklearn.utils import check_array  # Importing scikit-learn imports pandas.

    return check_array(X, dtype="numeric", ensure_all_finite=False, input_name="X")


def _from_lists(rows: list[Any] | tuple[Any, ...]) -> np.ndarray:
    try:
        X = np.asarray(rows)
    except ValueError:
        lengths = [np.size(row) for row in rows]
        odd = next((i for i, length in enumerate(lengths) if length != lengths[0]), None)
        if odd is None:
            raise
        raise ValueError(f"Row {odd} of X has {lengths[odd]} values, but row 0 has {lengths[0]}.") from None
    # One string turns every value into text, which would hide the column at fault.
    return np.asarray(rows, dtype=object) if X.dtype.kind in "US" else X


def _stack(columns: list[Array | str], names: Names) -> Array:
    """Join columns, each either its numbers or a description of what it holds instead."""
    faults = [f"{name_columns([j], names)} {c}" for j, c in enumerate(columns) if isinstance(c, str)]
    if faults:
        raise ValueError(f"X must be numeric, but {'; '.join(faults[:_MOST_NAMED])}. Convert or drop such columns.")
    return np.array(columns, dtype=float).T


def _from_pandas(column: Any) -> Array | str:
    if column.dtype.name == "category" or str(column.dtype).startswith("dictionary"):
        return "is categorical" + _comma_hint(column.iloc[:1000])
    if column.dtype.kind in "fiub":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind in "Mm" or column.dtype.name.startswith("period"):
        return "holds dates or times"
    if column.dtype.kind == "c":
        return "holds complex numbers"
    return _from_values(column.to_numpy(dtype=object, na_value=None))


def _from_polars(column: Any) -> Array | str:
    kind = str(column.dtype)
    if column.dtype.is_numeric() or kind in ("Boolean", "Null"):
        return column.cast(float).to_numpy()
    if kind.startswith(("Categorical", "Enum")):
        return "is categorical" + _comma_hint(column.head(1000))
    if column.dtype.is_nested():
        return f"holds nested values ({kind})"
    return _from_values(np.array(column.to_list(), dtype=object))


def _from_values(values: np.ndarray) -> Array | str:
    for row, value in enumerate(values):
        if isinstance(value, str | bytes):
            shown = str(value) if isinstance(value, str) else bytes(value)
            return f"holds text, such as {shown[:30]!r} in row {row}{_comma_hint(values)}"
        if isinstance(value, _TEMPORAL):
            return "holds dates or times"
    return np.array([np.nan if v is None or is_from(v, "pandas.api.typing", "NAType") else float(v) for v in values])


def _comma_hint(values: Iterable[Any]) -> str:
    for value in values:
        if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value):
            return f" ({str(value)!r} looks like a decimal comma: read the file with that setting)"
    return ""


@attrs.frozen
class Gaps:
    """The missing and infinite values in some rows. Those of consecutive rows add."""

    missing: Labels
    infinite: Labels
    first_row: int

    @classmethod
    def find(cls, X: np.ndarray, index: Labels | range) -> "Gaps | None":
        finite = np.isfinite(X)
        if finite.all():
            return None
        first_row = int(index[np.argmin(finite.all(axis=1))])
        return cls(np.isnan(X).sum(axis=0), np.isinf(X).sum(axis=0), first_row)

    def __add__(self, other: "Gaps") -> "Gaps":
        return Gaps(self.missing + other.missing, self.infinite + other.infinite, self.first_row)

    def error(self, names: Names) -> ValueError:
        kinds = (self.missing, "missing value{} (NaN)"), (self.infinite, "infinite value{} (infinity)")
        found = " and ".join(
            f"{counts.sum()} {kind.format('s' * int(counts.sum() > 1))} "
            f"in {name_columns(np.flatnonzero(counts).tolist(), names)}"
            for counts, kind in kinds
            if counts.any()
        )
        return ValueError(
            f"X has {found}; the first is in row {self.first_row}, counting from 0. "
            "Drop those rows or impute the values."
        )


def finite_matrix(X: Any, n_features: int) -> Array:
    """Return X as finite float64 rows of the given width, for a distribution to evaluate."""
    plain = type(X) is np.ndarray and X.ndim == 2 and X.dtype == np.float64
    matrix = X if plain else numeric_matrix(X).astype(float, copy=False)
    if matrix.shape[1] != n_features:
        raise ValueError(f"X has {matrix.shape[1]} columns, but the distribution has {n_features} features.")
    if gaps := Gaps.find(matrix, range(len(matrix))):
        raise gaps.error(column_names(X))
    return matrix
