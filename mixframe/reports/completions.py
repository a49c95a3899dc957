"""What users are told about the values that `impute` gave."""

from typing import Any

import numpy as np

from mixframe.data.tables.conversion import name_columns
from mixframe.data.tables.frames import as_frame, column_names, is_dask_table
from mixframe.data.tables.headings import headings_of, numbers_of
from mixframe.data.tables.stretches import columns_of

_ENOUGH_FOR_A_SIGN = 20
"""With fewer values, a column may lack negative ones by chance."""


def impossible_values_note(X: Any, completions: list[Any]) -> str | None:
    """Name the columns of a frame in memory that were filled with values that their type or their sign rules out."""
    if is_dask_table(X) or as_frame(X) is None:
        return None
    found: dict[str, list[int]] = {"fractions": [], "negative values": []}
    filled = [columns_of(completion) for completion in completions]
    for heading, column in zip(headings_of(X), columns_of(X), strict=True):
        if heading.holds not in ("float", "integer", "boolean") or isinstance(given := numbers_of(column), str):
            continue
        if np.isnan(given).all() or not np.isnan(given).any():
            continue
        new = np.array([numbers_of(own[heading.position]) for own in filled])[:, np.isnan(given)]
        if heading.holds != "float" and (new % 1 > 0).any():
            found["fractions"].append(heading.position)
        if (new < 0).any() and not (given < 0).any() and np.count_nonzero(given >= 0) >= _ENOUGH_FOR_A_SIGN:
            found["negative values"].append(heading.position)
    faults = [f"{what} in {name_columns(own, column_names(X))}" for what, own in found.items() if own]
    return (
        None
        if not faults
        else (
            f"impute gave {' and '.join(faults)}, where X has none. For possible values, model whole numbers and "
            "categories with mixframe.Columns, and amounts with mixframe.Transformed(family, 'log')."
        )
    )
