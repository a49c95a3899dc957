"""An attribute that is read as a full matrix, though a diagonal one is stored as a vector."""

from typing import Any

from mixframe.basics.aliases import Array
from mixframe.numerics.matrices import as_matrices


class FullMatrix:
    """Lets a diagonal fit keep O(p) numbers, while its users still see a p × p matrix.

    The owner's `_is_diagonal` says how the value is stored. Put this attribute in a base of the class that
    declares the field: attrs removes a field's own class attribute, and the inherited one then serves.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        stored = vars(instance)[self.name]
        if not instance._is_diagonal:
            return stored
        matrix = as_matrices(stored)
        matrix.setflags(write=False)
        return matrix

    def __set__(self, instance: Any, value: Array) -> None:
        vars(instance)[self.name] = value
