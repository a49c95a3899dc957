"""Attrs fields for parameters and options, and the checks of parameters given by hand."""

import inspect
from functools import cache
from typing import Any, TypeVar

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpotrf

from mixframe.basics.aliases import Array

T = TypeVar("T")

_set = object.__setattr__
_signature = cache(inspect.signature)

ARRAYS_EQUAL = attrs.cmp_using(eq=np.array_equal)
OPTION = {"option": True}
"""Marks a field that `Family` sets, so that its converter checks the value at once."""


def frozen_array(value: ArrayLike, ndim: int | None = None) -> Array:
    """Return a read-only float64 copy. A lone number stands for a vector or matrix of one."""
    result = np.array(value, dtype=float, order="C")
    if ndim is not None and result.size == 1:
        result = result.reshape((1,) * ndim)
    return read_only(result)


def vector(value: ArrayLike) -> Array:
    return frozen_array(value, 1)


def matrix(value: ArrayLike) -> Array:
    return frozen_array(value, 2)


def scale_matrix(value: ArrayLike) -> Array:
    """Convert a matrix that may be given as its diagonal, and whose owner checks its shape."""
    return frozen_array(value, 2)


def require_finite(value: Array, name: str) -> None:
    if np.count_nonzero(~np.isfinite(value)):
        raise ValueError(f"{name} holds NaN or infinity.")


@cache
def _array_fields(cls: type) -> list[tuple[str, int]]:
    """Return the names of the `vector` and `matrix` fields, with their numbers of axes."""
    return [(f.name, 1 if f.converter is vector else 2) for f in attrs.fields(cls) if f.converter in (vector, matrix)]


def require_shapes(component: Any) -> None:
    """Check that every `vector` and `matrix` field is finite, and as wide as the first."""
    cls: type = type(component)
    p, stored = None, field_values(component)
    for name, ndim in _array_fields(cls):
        value = stored[name]
        if value.ndim != ndim or not value.size:
            raise ValueError(f"{name} must be a {'vector' if ndim == 1 else 'matrix'}; its shape is {value.shape}.")
        p = p or len(value)
        if value.shape != (p,) * ndim:
            raise ValueError(f"{name} has shape {value.shape}, which does not match {p} columns.")
        require_finite(value, name)


def require_positive(value: Array, name: str) -> None:
    if np.count_nonzero(value <= 0):
        raise ValueError(f"{name} must be positive; got {value}.")


def require_positive_definite(matrix: Array, name: str) -> None:
    """Check a matrix, or the diagonal of a diagonal one."""
    if matrix.ndim == 1:
        if matrix.min() <= 0:
            raise ValueError(f"{name} must be positive definite; its least eigenvalue is {matrix.min():.3g}.")
        return
    if not np.count_nonzero(matrix != matrix.T) and dpotrf(matrix, 1)[1] == 0:
        return
    spread = np.sqrt(np.abs(np.diag(matrix)))
    if np.any(np.abs(matrix - matrix.T) > 1e-8 * np.outer(spread, spread)):
        raise ValueError(f"{name} must be symmetric and positive definite, but it is not symmetric.")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        least = np.linalg.eigvalsh(matrix)[0]
        raise ValueError(f"{name} must be positive definite; its least eigenvalue is {least:.3g}.") from None


def require_orthogonal(matrix: Array, name: str) -> None:
    error = np.abs(matrix.T @ matrix - np.eye(len(matrix))).max()
    if error > 1e-6:
        raise ValueError(f"{name} must be orthogonal, but D'D differs from the identity by {error:.2g}.")


@cache
def _field_names(cls: type) -> tuple[tuple[str, ...], bool]:
    """Return the names of the fields, and whether all of them are kept in the instance's dictionary."""
    names = tuple(field.name for field in attrs.fields(cls))
    return names, bool(names) and not any(inspect.ismemberdescriptor(getattr(cls, name, None)) for name in names)


def field_values(instance: Any) -> dict[str, Any]:
    """Return the fields of an attrs instance as they are stored: a diagonal matrix stays a vector."""
    cls: type = type(instance)
    names, in_dictionary = _field_names(cls)
    stored = getattr(instance, "__dict__", {})
    if in_dictionary and tuple(stored)[: len(names)] == names:
        values = stored.copy()
        while len(values) > len(names):
            values.popitem()  # Cached properties come after the fields.
        return values
    return {name: stored[name] if name in stored else getattr(instance, name) for name in names}


def replace(instance: T, **changes: Any) -> T:
    """Like `attrs.evolve`, without the checks: for values that an M-step has just computed."""
    values = field_values(instance)
    for name, value in changes.items():
        if name in values:
            values[name] = read_only(value)
    return from_fields(type(instance), values)


def read_only(value: Any) -> Any:
    """Protect a value from changes, if it is an array."""
    if type(value) is np.ndarray:
        value.setflags(False)  # type: ignore[call-arg]  # By keyword, this call takes twice as long.
    return value


def from_fields(cls: type[T], values: dict[str, Any]) -> T:
    """Build an attrs instance from all its fields, in their order, without the checks. It may keep the dictionary."""
    new: T = object.__new__(cls)
    if _field_names(cls)[1]:  # type: ignore[arg-type]
        _set(new, "__dict__", values)
    else:
        for name, value in values.items():
            _set(new, name, value)
    return new


def evolve(instance: T, **changes: Any) -> T:
    """Like `attrs.evolve`, but from the fields as they are stored."""
    cls: type = type(instance)
    stored = field_values(instance)
    return cls(**{field.alias: stored[field.name] for field in attrs.fields(cls) if field.init} | changes)


def constructor_arguments(instance: Any, *, positional_only: bool = False) -> dict[str, Any]:
    """Read back the arguments of an object's constructor from its attributes of the same names."""
    cls: type = type(instance)
    stored = field_values(instance) if attrs.has(cls) else {}
    by_alias = {field.alias: stored[field.name] for field in attrs.fields(cls)} if stored else {}
    return {
        name: by_alias[name] if name in by_alias else getattr(instance, name)
        for name, parameter in _signature(cls).parameters.items()
        if not (positional_only and parameter.kind is parameter.KEYWORD_ONLY)
        and (name in by_alias or hasattr(instance, name))
    }
