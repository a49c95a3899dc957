"""Labels of any type, as integer codes."""

from numbers import Real
from typing import Any

import numpy as np

from mixframe.basics.aliases import Labels
from mixframe.data.tables import is_from


def label_vector(labels: Any) -> np.ndarray:
    """Return labels as an array in which each keeps its type, so that −1 among names stays a number."""
    if isinstance(labels, list | tuple) and len({isinstance(label, str) for label in labels}) > 1:
        return np.array(labels, dtype=object)
    return np.asarray(labels)


def missing(labels: np.ndarray) -> np.ndarray:
    if labels.dtype != object:
        return labels != labels
    return np.array([v is None or is_from(v, "pandas.api.typing", "NAType") or v != v for v in labels], dtype=bool)


def unknown(labels: np.ndarray, unlabeled: Any) -> np.ndarray:
    """Mark the labels equal to `unlabeled`. NaN stands for every kind of missing value."""
    absent = missing(labels)
    if unlabeled is None:
        return np.zeros(len(labels), dtype=bool)
    if missing(np.array([unlabeled], dtype=object))[0]:
        return absent
    marked = np.zeros(len(labels), dtype=bool)
    # NumPy turns a numeric marker among names into text.
    marked[~absent] = labels[~absent] == (str(unlabeled) if labels.dtype.kind in "UT" else unlabeled)
    return marked


def encode_labels(labels: Any, name: str, unlabeled: Any = None) -> tuple[Labels, np.ndarray]:
    """Return a code for each row, −1 where it is `unlabeled`, and the sorted labels that the codes index."""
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
