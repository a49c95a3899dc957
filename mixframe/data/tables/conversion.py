"""Turn arrays, lists and data frames into numeric matrices, or say what is in the way."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels, Names
from mixframe.data.tables.frames import (
    as_frame,
    column_names,
    column_numbers,
    require_split_cells,
    wraps_numpy_numbers,
)
from mixframe.data.tables.row_order import is_on_dask, require_fixed_order
from mixframe.data.tables.values import as_numbers, separator_advice, unmasked

_MOST_NAMED = 8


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


def numeric_matrix(X: Any, first_row: int = 0) -> np.ndarray:
    """Return X as a 2-D array of real numbers, with NaN for what is missing or masked.

    A plain numeric NumPy array is never copied. Errors count the rows from `first_row`.
    """
    if is_on_dask(X):
        require_fixed_order(X, "X")
        X = X.compute()
    require_split_cells(X)
    if wraps_numpy_numbers(X):
        X = X.to_numpy()
    elif (frame := as_frame(X)) is not None:
        columns = [column_numbers(column, first_row) for column in frame.iter_columns()]
        X = _stack(columns, column_names(X)) if columns else np.empty((len(X), 0))
    elif isinstance(X, list | tuple):
        X = _from_lists(X)
    elif hasattr(X, "__array__"):
        X = unmasked(X)
    if isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind in "OUSTMm" and X.size:
        X = _stack([as_numbers(column, first_row) for column in X.T], None)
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
    rows = [unmasked(row) if isinstance(row, np.ma.MaskedArray) else row for row in rows]
    kinds = set(map(type, chain.from_iterable(row for row in rows if isinstance(row, list | tuple))))
    try:
        X = np.asarray(rows, dtype=object if type(np.ma.masked) in kinds else None)
    except ValueError:
        lengths = [np.size(row) for row in rows]
        odd = next((i for i, length in enumerate(lengths) if length != lengths[0]), None)
        if odd is None:
            raise
        raise ValueError(f"Row {odd} of X has {lengths[odd]} values, but row 0 has {lengths[0]}.") from None
    # One string turns every value into text, which would hide the column at fault.
    return np.asarray(rows, dtype=object) if X.dtype.kind in "US" else X


def _stack(columns: list[Array | str], names: Names) -> Array:
    advice = "Convert or drop such columns."
    if any(isinstance(c, str) and c.startswith(("holds text", "is categorical")) for c in columns):
        advice = separator_advice(names) or f"{advice} To model categories too, wrap the family in mixframe.Columns."
    return joined_columns(columns, [name_columns([j], names) for j in range(len(columns))], advice)


def joined_columns(columns: list[Array | str], titles: list[str], advice: str) -> Array:
    """Join columns, each either its numbers or a description of what it holds instead."""
    faults = [f"{title} {c}" for title, c in zip(titles, columns, strict=True) if isinstance(c, str)]
    if faults:
        raise ValueError(f"X must be numeric, but {'; '.join(faults[:_MOST_NAMED])}. {advice}")
    return np.array(columns, dtype=float).T


@attrs.frozen
class Infinities:
    """The infinite values in each column of some rows. Those of consecutive rows add."""

    counts: Labels
    first_row: int

    @classmethod
    def find(cls, X: np.ndarray, index: Labels | range) -> "Infinities | None":
        infinite = np.isinf(X)
        if not infinite.any():
            return None
        return cls(infinite.sum(axis=0), int(index[np.argmax(infinite.any(axis=1))]))

    def __add__(self, other: "Infinities") -> "Infinities":
        return Infinities(self.counts + other.counts, self.first_row)

    def error(self, names: Names) -> ValueError:
        total, columns = int(self.counts.sum()), name_columns(np.flatnonzero(self.counts).tolist(), names)
        return ValueError(
            f"X has {total} infinite value{'s' * (total > 1)} (infinity) in {columns}; the first is in row "
            f"{self.first_row}, counting from 0. Drop those rows, or set the values to NaN if they are unknown."
        )


def finite_matrix(X: Any, n_features: int) -> Array:
    """Return X as float64 rows of the given width, finite or NaN, for a distribution to evaluate."""
    plain = type(X) is np.ndarray and X.ndim == 2 and X.dtype == np.float64
    matrix = X if plain else numeric_matrix(X).astype(float, copy=False)
    if matrix.shape[1] != n_features:
        raise ValueError(f"X has {matrix.shape[1]} columns, but the distribution has {n_features} features.")
    if infinities := Infinities.find(matrix, range(len(matrix))):
        raise infinities.error(column_names(X))
    return matrix
