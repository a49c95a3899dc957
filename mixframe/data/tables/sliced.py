"""Matrices that are converted only a slice at a time: those on disk, and those with a mask."""

from typing import Any, ClassVar

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.tables.values import has_masked, unmasked

_VALUES_AT_ONCE = 160_000


def needs_slicing(X: Any) -> bool:
    """Say whether X is a numeric matrix that `np.asarray` would read whole, or strip of its mask."""
    dtype = getattr(X, "dtype", None)
    if not (isinstance(dtype, np.dtype) and dtype.kind in "fiub" and len(getattr(X, "shape", None) or ()) == 2):
        return False
    if isinstance(X, np.ndarray):
        return has_masked(X)
    return hasattr(X, "__array__") and hasattr(X, "__getitem__") and 0 not in X.shape


@attrs.frozen(eq=False)
class SlicedMatrix:
    """An h5py, zarr or masked array whose rows are read on demand, as floats with NaN for masked values."""

    source: Any

    dtype: ClassVar[np.dtype] = np.dtype(float)
    ndim: ClassVar[int] = 2

    @property
    def shape(self) -> tuple[int, int]:
        return tuple(self.source.shape)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice | np.ndarray) -> Array:
        """Read a slice of the rows, or those with the given numbers."""
        if isinstance(rows, slice):
            return np.asarray(unmasked(self.source[rows]), dtype=float)
        # Libraries differ in the lists of rows that they accept, but all take slices.
        result = np.empty((len(rows), self.shape[1]))
        stretches = rows // max(_VALUES_AT_ONCE // self.shape[1], 1)
        for stretch in np.unique(stretches):
            inside = stretches == stretch
            first, last = int(rows[inside].min()), int(rows[inside].max())
            result[inside] = self[first : last + 1][rows[inside] - first]
        return result

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self[:], dtype=dtype, copy=copy)
