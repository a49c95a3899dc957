"""Open whatever a user passes as X and `sample_weight`."""

from typing import Any

import joblib
import numpy as np

from mixframe.data.rows import LocalRows, Rows
from mixframe.data.tables import column_names, is_from, numeric_matrix


def open_rows(X: Any, sample_weight: Any = None, n_jobs: int | None = None) -> Rows:
    """Check the shape and type of the input. `Rows.require_finite` checks its values."""
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None, a number of cores, or -1 for all of them; got {n_jobs!r}.")
    names = column_names(X)
    if hasattr(X, "to_dask_array"):
        if len(head := X.partitions[0].map_partitions(lambda part: part.head(100)).compute()):
            numeric_matrix(head)  # Names any column that is not numeric.
        X = X.astype(float).to_dask_array(lengths=True)
    if is_from(X, "dask.array", "Array"):
        from mixframe.data.dask_rows import DaskRows, row_chunks

        X = row_chunks(X)
        return DaskRows(X, _weights(sample_weight, X, lazy=True), names=names)
    X = numeric_matrix(X)
    weights = _weights(sample_weight, X, lazy=False)
    return LocalRows(X, weights, names=names, n_jobs=joblib.effective_n_jobs(n_jobs))


def _weights(weights: Any, X: Any, *, lazy: bool) -> Any:
    if weights is None:
        return None
    if lazy and is_from(weights, "dask.array", "Array"):
        from mixframe.data.dask_rows import sized

        weights = sized(weights)
    else:
        weights = np.full(len(X), weights) if np.isscalar(weights) else np.asarray(weights)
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
        raise ValueError(f"sample_weight must be finite and not negative; row {row} has {float(weights[row])}.")
    if most == 0:
        raise ValueError("sample_weight is zero for every row; at least one weight must be above zero.")
    return weights
