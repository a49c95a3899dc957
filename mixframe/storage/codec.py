"""Python values as JSON and back. A JSON object is always a tagged value, named by its "type"."""

import datetime
import math
from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from typing import Any, NoReturn

import attrs
import numpy as np

from mixframe.basics.fields import constructor_arguments
from mixframe.components.base import Component
from mixframe.components.noise import Noise
from mixframe.data.floors import Floor
from mixframe.em.convergence import Aitken, GainThreshold
from mixframe.em.criteria import Evidence
from mixframe.em.initializers import KMeans, RandomPartition, ShortEM
from mixframe.em.records import Restart
from mixframe.family import BUILT_IN, Family
from mixframe.mixture import Mixture

# The keys of these tables, and the argument names of the classes, are the file format.
_FAMILIES: dict[str, type] = {**BUILT_IN, "noise": Noise}
_RECORDS: dict[str, type] = {
    "mixture": Mixture,
    "floor": Floor,
    "restart": Restart,
    "evidence": Evidence,
    "aitken": Aitken,
    "gain-threshold": GainThreshold,
    "kmeans": KMeans,
    "random-partition": RandomPartition,
    "short-em": ShortEM,
}
_TEXTUAL: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "float": (float, repr, float),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (Decimal, str, Decimal),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
}
_BIT_GENERATORS = {
    kind.__name__: kind
    for kind in (np.random.MT19937, np.random.PCG64, np.random.PCG64DXSM, np.random.Philox, np.random.SFC64)
}


class MissingFamilyError(ValueError):
    """The file uses a family that was not passed to `load`."""


@attrs.frozen
class Unsaved:
    """Stands for a user's function, which a file cannot hold. The model predicts without it."""

    name: str

    def __call__(self, *_: Any) -> NoReturn:
        raise ValueError(f"The function {self.name} was not saved with the model. To refit, pass it to set_params.")


def encode_parameter(value: Any) -> Any:
    """Encode an estimator's parameter, recording a user's function by its name."""
    return encode(value, lambda function: {"type": "unsaved", "name": _name_of(function)})


def _name_of(function: Any) -> str:
    return function.name if isinstance(function, Unsaved) else getattr(function, "__name__", type(function).__name__)


def encode(value: Any, on_function: Callable[[Any], Any] | None = None) -> Any:
    def inner(item: Any) -> Any:
        return encode(item, on_function)

    if isinstance(value, np.generic) and value.dtype.kind in "biufUS":
        value = value.item()
    if value is None or type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value)):
        return value
    for tag, (kind, write, _) in _TEXTUAL.items():
        if isinstance(value, kind):
            return {"type": tag, "value": write(value)}
    if isinstance(value, list):
        return list(map(inner, value))
    if isinstance(value, tuple | range):
        return {"type": "tuple", "items": list(map(inner, value))}
    if isinstance(value, Mapping):
        return {"type": "dict", "items": [[inner(key), inner(item)] for key, item in value.items()]}
    if isinstance(value, type) and issubclass(value, Component):
        return {"type": "class", **_family(value)}
    if isinstance(value, Family):
        return {
            "type": "family",
            **_family(value.component),
            "options": {k: encode(v) for k, v in value.options.items()},
        }
    if isinstance(value, Component):
        return _component(value)
    for tag, kind in _RECORDS.items():
        if type(value) is kind:
            return {"type": tag, **{name: inner(item) for name, item in constructor_arguments(value).items()}}
    if isinstance(value, np.random.Generator):
        return {"type": "generator", "state": encode(value.bit_generator.state)}
    if isinstance(value, np.random.RandomState):
        return {"type": "random-state", "state": encode(value.get_state(legacy=False))}
    if isinstance(value, np.random.SeedSequence):
        return {"type": "seed-sequence", "state": encode(value.state)}
    if hasattr(value, "__array__"):
        return _array(np.asarray(value))
    if type(value).__name__ == "NAType":
        return encode(math.nan)
    if on_function and callable(value):
        return on_function(value)
    raise TypeError(f"Cannot save a value of type {type(value).__name__}: {value!r}.")


def _array(array: np.ndarray) -> dict[str, Any]:
    if array.dtype.kind in "Mm":
        values = array.astype(np.int64).tolist()
    elif array.dtype.kind in "biuU" or (array.dtype.kind == "f" and np.isfinite(array).all()):
        values = array.tolist()
    else:
        values = [encode(item) for item in array.ravel()]
    dtype = "T" if array.dtype.kind == "T" else array.dtype.str if array.dtype.kind in "US" else array.dtype.name
    return {"type": "array", "dtype": dtype, "shape": list(array.shape), "values": values}


def _family(kind: type) -> dict[str, str]:
    name = next((name for name, known in _FAMILIES.items() if known is kind), None)
    return {"family": name} if name else {"custom": kind.__name__}


def _component(component: Component[Any]) -> dict[str, Any]:
    arguments = {name: encode(value) for name, value in constructor_arguments(component).items()}
    encoded = {"type": "component", **_family(type(component)), "arguments": arguments}
    if "custom" in encoded:
        # Find out now, and not on loading, if the arguments do not determine the component.
        advice = (
            f"Cannot save {type(component).__name__}: it cannot be rebuilt from its constructor's arguments. "
            "Make it an attrs class or a dataclass, or keep each argument as an attribute of the same name."
        )
        try:
            rebuilt = Decoder(type(component)).decode(encoded)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{advice} ({error})") from error
        X = component.sample(5, np.random.default_rng(0))
        if not np.allclose(rebuilt.log_density(X), component.log_density(X), rtol=1e-12):
            raise TypeError(advice)
    return encoded


class Decoder:
    """Builds values from the fixed tables above and the families that it is handed, and from nothing else."""

    def __init__(self, families: Any) -> None:
        self.custom: dict[str, type] = {}
        for family in families if isinstance(families, Iterable) and not isinstance(families, str) else [families]:
            kind = Family(family).component
            if self.custom.setdefault(kind.__name__, kind) is not kind:
                raise ValueError(f"families holds two different classes named {kind.__name__}.")

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return list(map(self.decode, value))
        if not isinstance(value, dict):
            return value
        match tag := value["type"]:
            case "tuple":
                return tuple(self.decode(value["items"]))
            case "dict":
                return dict(self.decode(value["items"]))
            case "array":
                return self._array(value)
            case "class":
                return self._family(value)
            case "family":
                return Family(self._family(value), **self._entries(value["options"]))
            case "component":
                return self._family(value)(**self._entries(value["arguments"]))
            case "unsaved":
                return Unsaved(str(value["name"]))
            case "seed-sequence":
                return np.random.SeedSequence(**self.decode(value["state"]))
            case "generator" | "random-state":
                state = self.decode(value["state"])
                bits = _BIT_GENERATORS[state["bit_generator"]]()
                if tag == "generator":
                    bits.state = state
                    return np.random.Generator(bits)
                legacy = np.random.RandomState(bits)
                legacy.set_state(state)
                return legacy
        if tag in _TEXTUAL:
            return _TEXTUAL[tag][2](value["value"])
        if tag in _RECORDS:
            return _RECORDS[tag](**self._entries({name: item for name, item in value.items() if name != "type"}))
        raise ValueError(f"it holds a value of unknown type {tag!r}.")

    def _entries(self, entries: dict[str, Any]) -> dict[str, Any]:
        return {name: self.decode(item) for name, item in entries.items()}

    def _array(self, value: dict[str, Any]) -> np.ndarray:
        dtype, values = np.dtype(str(value["dtype"])), value["values"]
        if dtype.kind not in "biufUSTOMm" or dtype.itemsize > 2**20:
            raise ValueError(f"it holds an array of unsupported type {dtype}.")
        if dtype.kind == "O":
            return np.fromiter(self.decode(values), dtype).reshape(value["shape"])
        return np.array(values if dtype.kind in "biu" else self.decode(values), dtype).reshape(value["shape"])

    def _family(self, value: dict[str, Any]) -> Any:
        if "custom" not in value:
            if value["family"] not in _FAMILIES:
                raise ValueError(f"it names the unknown family {value['family']!r}.")
            return _FAMILIES[value["family"]]
        if (name := value["custom"]) not in self.custom:
            raise MissingFamilyError(
                f"The file uses the family {name!r}, which is not built in. Pass its class: load(path, families=[...])."
            )
        return self.custom[name]
