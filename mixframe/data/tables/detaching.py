"""Labels on Dask, cut loose from the rows and the cluster that they came from."""

import inspect
import warnings
from typing import Any

import numpy as np

from mixframe.data.tables.frames import is_dask_table
from mixframe.data.tables.row_order import is_on_dask, is_shuffled
from mixframe.data.tables.values import is_from

MOST_KEPT_LABELS = 1_000_000
"""A model fitted to no more rows than this holds its labels itself."""

_PICKLERS = {"mixframe", "pickle", "cloudpickle", "copyreg", "joblib"}
_CARRIERS = {"dask", "distributed", "copy"}


def detach_if_few(labels: Any) -> Any:
    """Compute a fit's labels while the cluster is sure to be there, unless that would fill the client."""
    is_few = is_from(labels, "dask.array", "Array") and len(labels) <= MOST_KEPT_LABELS
    # Shuffled labels stay with their rows only as long as they share their tasks.
    return _detach(labels) if is_few and not is_shuffled(labels) else labels


def is_in_transit() -> bool:
    """Say whether the pickle being made is Dask's own, or a copy's, and so is not for keeping.

    Dask pickles a model to name a task and to send it, at times when computing anything would deadlock.
    """
    frame = inspect.currentframe()
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in _PICKLERS:
            return package in _CARRIERS
        frame = frame.f_back
    return False


def detach_all(attributes: dict[str, Any], stacklevel: int) -> dict[str, Any]:
    """Return a model's attributes with those on Dask computed. One that is shuffled or out of reach becomes None."""
    attributes, lost = dict(attributes), {}
    for name, value in attributes.items():
        if is_shuffled(value):
            attributes[name] = None  # Apart from the frame, nothing says which row each value belongs to.
        elif is_on_dask(value):
            try:
                attributes[name] = value.compute() if is_dask_table(value) else _detach(value)
            except MemoryError:
                raise
            except Exception as error:  # Each scheduler and file format fails in its own way.
                attributes[name], lost[name] = None, error
    if lost:
        error_name = type(next(iter(lost.values()))).__name__
        warnings.warn(
            f"The model is stored with None for {' and '.join(lost)}, which Dask can no longer compute ({error_name}): "
            "its cluster has closed, or its rows cannot be read. The rest is whole, and predict(X) gives the labels.",
            stacklevel=stacklevel + 1,
        )
    return attributes


def _detach(labels: Any) -> Any:
    """Return an equal Dask array whose graph holds the labels alone, in one byte each if they are small."""
    import dask
    import dask.array

    blocks = dask.compute(*map(dask.delayed(_narrowed), labels.to_delayed().ravel()))
    sizes = tuple(map(len, blocks))
    return dask.array.from_array(np.concatenate(blocks), (sizes,), name=False).astype(labels.dtype)


def _narrowed(labels: np.ndarray) -> np.ndarray:
    narrow = labels.astype(np.int8) if labels.dtype.kind == "i" else labels
    return narrow if np.array_equal(narrow, labels) else labels
