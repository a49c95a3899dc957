"""Labels of any type, as integer codes."""

from numbers import Real
from typing import Any

import numpy as np

from mixframe.basics.aliases import Labels
from mixframe.data.tables.frames import as_frame, column_values, is_series
from mixframe.data.tables.row_order import is_on_dask, require_fixed_order
from mixframe.data.tables.values import has_masked, is_null, unmasked


def label_vector(labels: Any) -> np.ndarray:
    """Return labels as an array in which each keeps its type, so that −1 among names stays a number.

    A null or masked label becomes one that `missing` marks.
    """
    if is_on_dask(labels):
        labels = labels.compute()
    if (frame := as_frame(labels)) is not None and frame.shape[1] == 1:
        values = column_values(frame[:, 0])
        return values if is_series(labels) else values[:, None]
    if isinstance(labels, list | tuple):
        kinds = set(map(type, labels))
        if type(np.ma.masked) in kinds:
            return np.array([None if label is np.ma.masked else label for label in labels], dtype=object)
        if len({issubclass(kind, str | bytes) for kind in kinds}) > 1:
            return np.array(labels, dtype=object)
    if has_masked(labels) and labels.dtype.kind in "iub":
        labels = labels.astype(object)  # As floats they would change type, and large ones would merge.
    return unmasked(labels)


def missing(labels: np.ndarray) -> np.ndarray:
    if labels.dtype != object and labels.dtype.kind != "T":
        return labels != labels
    return np.array([is_null(label) or label != label for label in labels], dtype=bool)


def unknown(labels: np.ndarray, unlabeled: Any) -> np.ndarray:
    """Mark the labels equal to `unlabeled`. NaN stands for every kind of missing value."""
    absent = missing(labels)
    if unlabeled is None:
        return np.zeros(len(labels), dtype=bool)
    if missing(np.array([unlabeled], dtype=object))[0]:
        return absent
    marked = np.zeros(len(labels), dtype=bool)
    present = labels[~absent]
    # A numeric marker among names has often become text on its way through NumPy or a file.
    text = str(unlabeled)
    spellings = {"U": [text], "T": [text], "S": [unlabeled, text.encode()], "O": [unlabeled, text, text.encode()]}
    for marker in spellings.get(labels.dtype.kind, [unlabeled]):
        marked[~absent] |= present == marker
    return marked


def encode_labels(labels: Any, name: str, unlabeled: Any = None) -> tuple[Labels, np.ndarray]:
    """Return a code for each row, −1 where it is `unlabeled`, and the sorted labels that the codes index."""
    require_fixed_order(labels, name)
    labels = label_vector(labels)
    if labels.ndim != 1:
        raise ValueError(f"{name} must hold one label for each row; its shape is {labels.shape}.")
    known = ~unknown(labels, unlabeled)
    if (absent := missing(labels) & known).any():
        advice = " To fit without them, set unlabeled=float('nan')." if name == "y" else ""
        raise ValueError(
            f"{name} has {absent.sum()} missing labels (NaN); the first is in row {absent.argmax()}.{advice}"
        )
    codes = np.full(len(labels), -1, dtype=np.int32)
    try:
        classes, codes[known] = np.unique(labels[known], return_inverse=True)
    except TypeError:
        # Labels that cannot be compared are ordered by their text.
        values = sorted(set(labels[known]), key=repr)
        classes = np.fromiter(values, dtype=object)
        positions = {value: code for code, value in enumerate(values)}
        codes[known] = [positions[value] for value in labels[known]]
    if classes.dtype == object and all(isinstance(label, Real | np.bool_) for label in classes):
        classes = np.array(classes.tolist())  # Only the marker kept them from being a numeric array.
    return codes, classes
