"""Open whatever a user passes as X and `sample_weight`."""

from collections.abc import Mapping
from typing import Any

import attrs
import joblib
import numpy as np

from mixframe.data.rows.local import LocalRows
from mixframe.data.rows.source import Rows
from mixframe.data.tables.conversion import numeric_matrix
from mixframe.data.tables.frames import as_frame, is_dask_table
from mixframe.data.tables.labels import label_vector
from mixframe.data.tables.row_order import is_on_dask, is_shuffled, require_fixed_order
from mixframe.data.tables.schema import EncodedMatrix, Schema, names_of
from mixframe.data.tables.sliced import SlicedMatrix, needs_slicing
from mixframe.data.tables.values import is_from, unmasked


def open_rows(X: Any, sample_weight: Any = None, n_jobs: int | None = None, schema: Schema | None = None) -> Rows:
    """Check the shape and type of the input. `Rows.require_finite` checks its values."""
    return open_labelled(X, {}, sample_weight, n_jobs, schema)[0]


def open_labelled(
    X: Any,
    labels: Mapping[str, Any],
    sample_weight: Any = None,
    n_jobs: int | None = None,
    schema: Schema | None = None,
) -> tuple[Rows, dict[str, Any]]:
    """Open rows that have labels, given by the name of their argument. Return those in the order of the rows.

    With a schema, X is a table as `as_table` returns it.
    """
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of cores, or -1 for all of them; got {n_jobs!r}.")
    by_row = {} if sample_weight is None or np.isscalar(sample_weight) else {"sample_weight": sample_weight}
    if not is_shuffled(X):
        for name, column in {**labels, **by_row}.items():
            require_fixed_order(column, name)
        return _open_in_order(X, sample_weight, n_jobs, schema), dict(labels)
    from mixframe.data.rows.shuffled import open_shuffled

    rows, columns = open_shuffled(X, {**labels, **by_row}, schema)
    weights = checked_weights(columns.pop("sample_weight", sample_weight), len(rows.X), lazy=True)
    return attrs.evolve(rows, weights=weights), {name: column.compute() for name, column in columns.items()}


def _open_in_order(X: Any, sample_weight: Any, n_jobs: int | None, schema: Schema | None) -> Rows:
    if is_on_dask(X):
        from mixframe.data.rows.dask_rows import DaskRows, array_chunks, row_chunks, table_chunks

        chunks = row_chunks(table_chunks(X, schema)) if is_dask_table(X) else array_chunks(X, schema)
        return DaskRows(
            chunks, checked_weights(sample_weight, len(chunks), lazy=True), names=names_of(X, schema), schema=schema
        )
    matrix = _local_matrix(X, schema)
    weights = checked_weights(sample_weight, len(matrix))
    return LocalRows(matrix, weights, names=names_of(X, schema), n_jobs=joblib.effective_n_jobs(n_jobs), schema=schema)


def _local_matrix(X: Any, schema: Schema | None) -> Any:
    if schema is not None and (as_frame(X) is not None or X.dtype.kind not in "fiub"):
        return numeric_matrix(schema.encode(X))
    matrix = SlicedMatrix(X) if needs_slicing(X) else numeric_matrix(X)
    return matrix if schema is None or schema.leaves_as_is(matrix) else SlicedMatrix(EncodedMatrix(matrix, schema))


def checked_weights(weights: Any, n_rows: int, *, lazy: bool = False) -> Any:
    """Return the weights as an array, which stays on Dask if it is there and `lazy`."""
    if weights is None:
        return None
    if lazy and is_from(weights, "dask.array", "Array"):
        from mixframe.data.rows.dask_rows import sized

        weights = sized(weights).map_blocks(unmasked, meta=np.empty((0,) * weights.ndim, weights.dtype))
    else:
        weights = np.full(n_rows, weights) if np.isscalar(weights) else label_vector(weights)
    if weights.dtype.kind in "Mmc":
        raise ValueError(f"sample_weight must hold real numbers; got {weights.dtype}.")
    if weights.dtype.kind not in "fiub":
        try:
            weights = weights.astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"sample_weight must hold numbers, with none missing: {error}") from None
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n_rows} rows.")
    least, most = float(weights.min()), float(weights.max())
    if not 0 <= least <= most < np.inf:
        row = int(np.argmin((weights >= 0) & np.isfinite(weights)))
        value = float(weights[row])
        found = "nan, a missing value" if np.isnan(value) else value
        raise ValueError(f"sample_weight must be finite and not negative; row {row} has {found}.")
    if most == 0:
        raise ValueError("sample_weight is zero for every row; at least one weight must be above zero.")
    return weights
