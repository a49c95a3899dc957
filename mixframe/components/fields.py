"""Attrs fields for parameters and options, and the checks of parameters given by hand."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import attrs
import numpy as np

from mixframe.aliases import Array

T = TypeVar("T")

_set = object.__setattr__

ARRAYS_EQUAL = attrs.cmp_using(eq=np.array_equal)


def frozen_array(value: Any, name: str, ndim: int | None = None) -> Array:
    """Return a finite, read-only float64 copy. A lone number stands for a vector or matrix of one."""
    try:
        result = np.array(value, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if ndim is not None and result.size == 1:
        result = result.reshape((1,) * ndim)
    if ndim is not None and result.ndim != ndim:
        raise ValueError(
            f"{name} must be a {'vector' if ndim == 1 else 'matrix'}; its shape is {result.shape}."
        )
    if not np.isfinite(result).all():
        raise ValueError(f"{name} holds NaN or infinity.")
    result.flags.writeable = False
    return result


def array(name: str, ndim: int) -> Any:
    return attrs.field(converter=lambda value: frozen_array(value, name, ndim), eq=ARRAYS_EQUAL)


def option(default: Any, check: Callable[[Any], Any]) -> Any:
    """A keyword field that users set through `Family`, which calls `check` at once."""
    return attrs.field(default=default, converter=check, kw_only=True, metadata={"check": check})


def require_shapes(p: int, **parameters: Array) -> None:
    if p == 0:
        raise ValueError("A distribution needs at least one column; its location is empty.")
    for name, value in parameters.items():
        if value.shape != (p,) * value.ndim:
            raise ValueError(f"{name} has shape {value.shape}, which does not match {p} columns.")


def require_positive(value: Array, name: str) -> None:
    if np.any(value <= 0):
        raise ValueError(f"{name} must be positive; got {value}.")


def require_positive_definite(matrix: Array, name: str) -> None:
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
def _field_names(cls: type) -> tuple[str, ...]:
    return tuple(field.name for field in attrs.fields(cls))


def replace(instance: T, **changes: Any) -> T:
    """Like `attrs.evolve`, without the checks: for values that an M-step has just computed."""
    cls: type = type(instance)
    new: T = object.__new__(cls)
    for name in _field_names(cls):
        _set(new, name, changes[name] if name in changes else getattr(instance, name))
    for value in changes.values():
        if type(value) is np.ndarray:
            value.setflags(False)
    return new


def constructor_arguments(instance: Any, *, positional_only: bool = False) -> dict[str, Any]:
    """Read back the arguments of an object's constructor from its attributes of the same names."""
    cls: type = type(instance)
    names = {field.alias: field.name for field in attrs.fields(cls)} if attrs.has(cls) else {}
    return {
        parameter.name: getattr(instance, attribute)
        for parameter in inspect.signature(cls).parameters.values()
        if not (positional_only and parameter.kind is parameter.KEYWORD_ONLY)
        and hasattr(instance, attribute := names.get(parameter.name, parameter.name))
    }
