"""Give a matrix of results back in the kind of table that the user passed."""

import json
from functools import partial
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_pandas_like_dataframe, is_pandas_like_series

from mixframe.basics.aliases import Array
from mixframe.data.tables.decoding import with_gaps_filled
from mixframe.data.tables.frames import arrow_data_columns, as_frame, is_arrow_table, is_dask_table, is_series
from mixframe.data.tables.headings import as_table
from mixframe.data.tables.row_order import is_on_dask, partitions
from mixframe.data.tables.schema import Schema
from mixframe.data.tables.values import is_from


def table_like(values: Any, X: Any, schema: Schema | None = None) -> Any:
    """Return floats with the rows and columns of X as a table of X's kind, with its names and index.

    `values` has shape (n, p), with p = 1 for a series; it may be a Dask array if X is on Dask, and then stays
    lazy. Whatever is not a frame, a series or a Dask array gives a NumPy array. With a schema, the values are its
    columns' numbers, and go only into the gaps of X.
    """
    if is_dask_table(X):
        return _dask_table_like(values, X, schema)
    if schema is not None and not is_on_dask(X):
        return with_gaps_filled(schema, np.asarray(values), as_table(X))
    if is_from(X, "dask.array", "Array"):
        import dask.array

        if schema is None:
            return dask.array.asarray(values)
        X = X.astype(float).rechunk({1: -1})
        fill = partial(with_gaps_filled, schema)
        return dask.array.blockwise(fill, "ik", values, "ij", X, "ik", concatenate=True, meta=np.empty((0, 0)))
    values = np.asarray(values, dtype=float)
    frame = as_frame(X)
    if frame is None:
        return values
    if values.shape != frame.shape:
        raise ValueError(f"The values have shape {values.shape}, but the table has shape {frame.shape}.")
    if is_pandas_like_dataframe(X):
        return nw.get_native_namespace(frame).DataFrame(values, index=X.index, columns=X.columns)
    if is_pandas_like_series(X):
        return nw.get_native_namespace(frame).Series(values[:, 0], index=X.index, name=X.name)
    if is_arrow_table(X):
        return _arrow_table_like(values, X)
    if is_series(X):
        series = nw.new_series(getattr(X, "name", ""), values[:, 0], backend=frame.implementation).to_native()
        return series.combine_chunks() if is_from(X, "pyarrow", "Array") else series
    return nw.from_dict(dict(zip(frame.columns, values.T, strict=True)), backend=frame.implementation).to_native()


def _arrow_table_like(values: Array, table: Any) -> Any:
    import pyarrow

    names, columns = table.schema.names, list(table.columns)
    positions = arrow_data_columns(table)
    for j, column in zip(positions, values.T, strict=True):
        columns[j] = pyarrow.array(column)
    metadata = dict(table.schema.metadata or {})
    if description := table.schema.pandas_metadata:
        # Otherwise `to_pandas` would cast the new floats to the types that the columns had.
        replaced = {names[j] for j in positions}
        for entry in description["columns"]:
            if entry.get("field_name") in replaced:
                entry.update(pandas_type="float64", numpy_type="float64", metadata=None)
        metadata[b"pandas"] = json.dumps(description).encode()
    return type(table).from_arrays(columns, names=names, metadata=metadata or None)


def _dask_table_like(values: Any, table: Any, schema: Schema | None) -> Any:
    import dask
    import dask.array
    import dask.dataframe

    parts, lengths = partitions(table)
    values = dask.array.asarray(values)
    blocks = values.rechunk((lengths, -1)).to_delayed().ravel()
    return dask.dataframe.from_delayed(
        [
            dask.delayed(partial(table_like, schema=schema))(block, part)
            for block, part in zip(blocks, parts, strict=True)
        ],
        meta=table_like(np.empty((0, values.shape[1])), table._meta, schema),
        divisions=table.divisions if table.known_divisions and table.npartitions == len(parts) else None,
    )
