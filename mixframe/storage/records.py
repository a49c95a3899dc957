"""Build mixframe's own records from a file, holding each field to its annotation."""

import reprlib
import sys
import types
import typing
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import attrs
import numpy as np

from mixframe.basics.fields import field_values


def build_record(kind: Any, arguments: dict[str, Any]) -> Any:
    """Call a record's constructor, which runs its own validators, and check the type of every field."""
    fields = [field for field in attrs.fields(kind) if field.init]
    has_own_constructor = hasattr(kind, "__attrs_init__")
    for field in fields:
        if field.alias in arguments and field.converter is None and not has_own_constructor:
            _require_type(kind, field.name, arguments[field.alias])
    record = kind(**arguments)
    stored = field_values(record)  # An attribute may expand a stored diagonal into the full matrix.
    for field in fields:
        _require_type(kind, field.name, stored[field.name])
    return record


def _require_type(kind: type, name: str, value: Any) -> None:
    if not conforms(value, _annotation(kind, name)):
        raise ValueError(f"the {name} of a {kind.__name__} cannot be {reprlib.repr(value)}.")


@cache
def _annotation(kind: type, name: str) -> Any:
    """Resolve one field's annotation. One that names what only a type checker imports allows anything."""
    for owner in kind.__mro__:
        if name in (annotations := getattr(owner, "__annotations__", {})):
            holder = types.SimpleNamespace(__annotations__={name: annotations[name]})
            try:
                return typing.get_type_hints(holder, vars(sys.modules[owner.__module__]))[name]
            except NameError:
                break
    return Any


def conforms(value: Any, annotation: Any) -> bool:
    origin, parts = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        return any(conforms(value, part) for part in parts)
    if origin is typing.Literal:
        return any(type(value) is type(part) and value == part for part in parts)
    if origin is bool:
        return isinstance(value, int) and value in (0, 1)
    if origin is int:
        return isinstance(value, int) and abs(value) < 2**63
    if origin is float:
        return isinstance(value, float) or conforms(value, int)
    if origin is np.ndarray or getattr(origin, "__name__", None) == "NDArray":
        return isinstance(value, np.ndarray) and value.ndim > 0 and value.dtype.kind in "fiub"
    if origin is Any or not isinstance(origin, type):
        return True
    if getattr(origin, "_is_protocol", False):
        return callable(value) or "__call__" not in vars(origin)
    return isinstance(value, origin) and (not parts or _contents_conform(value, origin, parts))


def _contents_conform(value: Any, origin: type, parts: tuple[Any, ...]) -> bool:
    if origin is type:
        base = typing.get_origin(parts[0]) or parts[0]
        return base is Any or issubclass(value, base)
    if origin is tuple and parts[-1] is not Ellipsis:
        return len(value) == len(parts) and all(map(conforms, value, parts))
    if issubclass(origin, Mapping):
        return all(conforms(key, parts[0]) and conforms(item, parts[1]) for key, item in value.items())
    return not issubclass(origin, Sequence) or all(conforms(item, parts[0]) for item in value)
