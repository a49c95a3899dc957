"""The attribute behind which a diagonal scale matrix is stored as its variances."""

from typing import Any

from mixframe.basics.aliases import Array
from mixframe.numerics.matrices import as_matrices


class FullMatrix:
    """Reads a scale matrix in full, though a diagonal one is stored as its variances."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        if not instance._is_compact:
            return instance._scale
        matrix = as_matrices(instance._scale)
        matrix.setflags(write=False)
        return matrix

    def __set__(self, instance: Any, value: Array) -> None:
        vars(instance)[self.name] = value
