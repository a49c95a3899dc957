"""Tell whether Dask gives rows in the same order each time, and refuse to match them by position if not."""

import re
from typing import Any

from mixframe.data.tables.frames import is_dask_table
from mixframe.data.tables.values import is_from

PERSIST = (
    "Put all the columns in one Dask frame, fix its order with frame = frame.persist() or by writing it to files, "
    "and take each argument from that."
)

_SHUFFLE_TASK = re.compile(r"zpartd-|shuffle-transfer-|hash-join-transfer-|group-(stage-\d+-)?(task|simple)shuffle-")
"""The inner tasks of each of Dask's shuffles. A persisted result keeps its name, but none of these."""


def is_on_dask(value: Any) -> bool:
    return is_dask_table(value) or is_from(value, "dask.array", "Array")


def is_shuffled(value: Any) -> bool:
    """Say whether this is a Dask frame, series or array that each computation merges, sorts or shuffles anew."""
    if not is_on_dask(value):
        return False
    names = {str(key[0] if isinstance(key, tuple) else key) for key in value.__dask_graph__()}
    return any(map(_SHUFFLE_TASK.search, names))


def require_fixed_order(value: Any, name: str) -> None:
    """Refuse values that are about to be matched to rows by position, if their positions mean nothing."""
    if is_shuffled(value):
        raise ValueError(
            f"{name} comes from a Dask merge, sort or shuffle, which may order its rows differently each time that it "
            f"is computed, so they cannot be matched by position. {PERSIST}"
        )


def partitions(table: Any) -> tuple[list[Any], tuple[int, ...]]:
    """Return the partitions of a Dask frame or series, and the number of rows in each."""
    import dask

    parts = table.to_delayed()
    return parts, dask.compute(*map(dask.delayed(len), parts))
