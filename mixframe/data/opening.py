"""Open whatever a user passes as X and `sample_weight`."""

from typing import Any

import joblib
import numpy as np

from mixframe.data.frames import column_names, is_dask_table
from mixframe.data.labels import label_vector
from mixframe.data.rows import LocalRows, Rows
from mixframe.data.sliced import SlicedMatrix, needs_slicing
from mixframe.data.tables import numeric_matrix
from mixframe.data.values import is_from, unmasked


def open_rows(X: Any, sample_weight: Any = None, n_jobs: int | None = None) -> Rows:
    """Check the shape and type of the input. `Rows.require_finite` checks its values."""
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of cores, or -1 for all of them; got {n_jobs!r}.")
    if is_dask_table(X) or is_from(X, "dask.array", "Array"):
        from mixframe.data.dask_rows import DaskRows, row_chunks, table_chunks

        chunks = row_chunks(table_chunks(X) if is_dask_table(X) else X)
        return DaskRows(chunks, _weights(sample_weight, chunks, lazy=True), names=column_names(X))
    matrix = SlicedMatrix(X) if needs_slicing(X) else numeric_matrix(X)
    weights = _weights(sample_weight, matrix, lazy=False)
    return LocalRows(matrix, weights, names=column_names(X), n_jobs=joblib.effective_n_jobs(n_jobs))


def _weights(weights: Any, X: Any, *, lazy: bool) -> Any:
    if weights is None:
        return None
    if lazy and is_from(weights, "dask.array", "Array"):
        from mixframe.data.dask_rows import sized

        weights = sized(weights).map_blocks(unmasked, meta=np.empty((0,) * weights.ndim, weights.dtype))
    else:
        weights = np.full(len(X), weights) if np.isscalar(weights) else label_vector(weights)
    if weights.dtype.kind in "Mmc":
        raise ValueError(f"sample_weight must hold real numbers; got {weights.dtype}.")
    if weights.dtype.kind not in "fiub":
        try:
            weights = weights.astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(f"sample_weight must hold numbers, with none missing: {error}") from None
    if weights.shape != (len(X),):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {len(X)} rows.")
    least, most = float(weights.min()), float(weights.max())
    if not 0 <= least <= most < np.inf:
        row = int(np.argmin((weights >= 0) & np.isfinite(weights)))
        value = float(weights[row])
        found = "nan, a missing value" if np.isnan(value) else value
        raise ValueError(f"sample_weight must be finite and not negative; row {row} has {found}.")
    if most == 0:
        raise ValueError("sample_weight is zero for every row; at least one weight must be above zero.")
    return weights
