"""Arrays as JSON and back. An array never takes much more memory than the text that it was read from."""

import math
import re
from collections.abc import Callable
from itertools import chain
from typing import Any

import numpy as np

_DTYPE = re.compile(r"bool|u?int\d+|float\d+|object|T|[<>|][US]\d{1,9}|(datetime|timedelta)64(\[\w{1,12}\])?")
_ITEM_TYPES: dict[str, Any] = {
    "b": bool,
    "i": int,
    "u": int,
    "M": int,
    "m": int,
    "f": (int, float),
    "U": str,
    "T": str,
    "S": bytes,
}
_MOST_DIMENSIONS = 32
_BYTES_PER_CHARACTER = 64
"""The most memory that a text array may take for each character that it holds, padding included."""


def encode_array(array: np.ndarray, encode: Callable[[Any], Any]) -> dict[str, Any]:
    kind = array.dtype.kind
    if kind in "Mm":
        values = array.astype(np.int64).tolist()
    elif kind in "biuU" or (kind == "f" and np.isfinite(array).all()):
        values = array.tolist()
    else:
        values = [encode(item) for item in array.ravel()]
    dtype = "T" if kind == "T" else array.dtype.str if kind in "US" else array.dtype.name
    return {"type": "array", "dtype": dtype, "shape": list(array.shape), "values": values}


def decode_array(entry: dict[str, Any], decode: Callable[[Any], Any]) -> np.ndarray:
    name, shape = entry["dtype"], entry["shape"]
    if not isinstance(name, str) or not _DTYPE.fullmatch(name):
        raise ValueError(f"it holds an array of unsupported type {str(name)[:30]!r}.")
    if type(shape) is not list or len(shape) > _MOST_DIMENSIONS or any(type(n) is not int or n < 0 for n in shape):
        raise ValueError("it holds an array whose shape is not a short list of whole numbers.")
    dtype = np.dtype(name)
    items = _items(entry["values"], shape, dtype)
    if dtype.kind in "OS" or dict in map(type, items):
        items = decode(items)
    if dtype.kind != "O" and not all(issubclass(kind, _ITEM_TYPES[dtype.kind]) for kind in set(map(type, items))):
        raise ValueError(f"it holds an array of {name} with values of another type.")
    if dtype.kind in "US":
        dtype = _affordable(dtype, items)
    return (np.fromiter(items, dtype) if dtype.kind == "O" else np.array(items, dtype)).reshape(shape)


def _items(values: Any, shape: list[int], dtype: np.dtype) -> list[Any]:
    """Return the items of an array, whether they were written as nested lists or as one."""
    is_flat = type(values) is list and values and (dtype.kind == "O" or type(values[0]) is not list)
    level = [values]
    for length in [math.prod(shape)] if is_flat else shape:
        if any(type(row) is not list or len(row) != length for row in level):
            raise ValueError(f"it holds an array whose values do not fill its shape, {shape}.")
        level = list(chain.from_iterable(level))
    return level


def _affordable(dtype: np.dtype, texts: list[Any]) -> np.dtype:
    """Return a type for these texts: the stated one unless it is mostly padding, for which a file pays nothing."""
    lengths = list(map(len, texts))
    narrowest = np.dtype(f"{dtype.kind}{max([1, *lengths])}")
    if narrowest.itemsize > dtype.itemsize:
        raise ValueError(f"it holds text that is too long for its array of {dtype}.")
    allowance = _BYTES_PER_CHARACTER * (sum(lengths) + len(texts) + 64)
    return next((t for t in (dtype, narrowest) if t.itemsize * max(len(texts), 1) <= allowance), np.dtype(object))
