"""Python values as JSON and back. A JSON object is always a tagged value, named by its "type"."""

import datetime
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Set
from decimal import Decimal
from enum import Enum
from functools import partial
from typing import Any, NoReturn

import attrs
import numpy as np

from mixframe.auto.account import Final
from mixframe.basics.fields import constructor_arguments
from mixframe.components.linked import (
    BinomialRegression,
    LogisticRegression,
    NegativeBinomialRegression,
    PoissonRegression,
)
from mixframe.components.noise import Noise
from mixframe.components.table_noise import FixedCategorical, HeapedNoise, TableNoise
from mixframe.data.survey.column_maps import Transform
from mixframe.data.survey.design import Design
from mixframe.data.survey.floors import Floor
from mixframe.data.tables.schema import Column, Schema
from mixframe.data.tables.values import is_from
from mixframe.em.convergence import Aitken, GainThreshold
from mixframe.em.criteria import Evidence
from mixframe.em.history import Restart
from mixframe.em.prior import Prior
from mixframe.em.search.initializers import KMeans, RandomPartition, ShortEM
from mixframe.em.search.plan import Evolution
from mixframe.family import BUILT_IN, Family
from mixframe.inference.merging import Level
from mixframe.kit.fixing import NamedValues
from mixframe.mixture.finite import Mixture
from mixframe.mixture.proportions import Odds
from mixframe.protocol.base import Component
from mixframe.protocol.support import example_rows
from mixframe.storage import seeds
from mixframe.storage.arrays import decode_array, encode_array
from mixframe.storage.records import build_record
from mixframe.storage.scalars import SCALARS, series
from mixframe.table_families import Logit
from mixframe.wrappers.heaped import HeapedComponent
from mixframe.wrappers.product import Product
from mixframe.wrappers.regression import RegressionComponent
from mixframe.wrappers.transformed import TransformedComponent

# The keys of these tables, and the argument names of the classes, are the file format.
_FAMILIES: dict[str, type] = {
    **BUILT_IN,
    "noise": Noise,
    "columns": Product,
    "transformed": TransformedComponent,
    "heaped": HeapedComponent,
    "regression": RegressionComponent,
    "poisson-regression": PoissonRegression,
    "negative-binomial-regression": NegativeBinomialRegression,
    "binomial-regression": BinomialRegression,
    "logistic-regression": LogisticRegression,
    "table-noise": TableNoise,
    "heaped-noise": HeapedNoise,
    "fixed-categorical": FixedCategorical,
}
_RECORDS: dict[str, type] = {
    "mixture": Mixture,
    "floor": Floor,
    "transform": Transform,
    "schema": Schema,
    "column": Column,
    "design": Design,
    "odds": Odds,
    "logit": Logit,
    "restart": Restart,
    "evidence": Evidence,
    "level": Level,
    "final": Final,
    "evolution": Evolution,
    "prior": Prior,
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
_SEEDS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "generator": (np.random.Generator, lambda seed: seed.bit_generator.state, seeds.generator),
    "random-state": (np.random.RandomState, lambda seed: seed.get_state(legacy=False), seeds.random_state),
    "seed-sequence": (np.random.SeedSequence, lambda seed: seed.state, seeds.seed_sequence),
}
_BY_COLUMN = ("resolution",)
"""The parameters in which the index of a series names columns. Elsewhere only its order counts."""
_DEEPEST = 32
_MOST_COLLISIONS = 100


class MissingFamilyError(ValueError):
    """The file uses a family that was not passed to `load`."""


@attrs.frozen
class Unsaved:
    """Stands for a user's function or spent iterator, which a file cannot hold. The model predicts without it."""

    name: str

    def __call__(self, *_: Any) -> NoReturn:
        raise ValueError(f"The function {self.name} was not saved with the model. To refit, pass it to set_params.")


class Encoder:
    """Turns values into JSON's, and notes the users' own families that a `Decoder` will need."""

    def __init__(self) -> None:
        self.families: set[type] = set()

    def encode_parameter(self, name: str, value: Any) -> Any:
        """Encode an estimator's parameter, recording a user's function by its name."""
        if name in _BY_COLUMN and is_from(value, "pandas", "Series"):
            return {"type": "series", "index": self.encode(list(value.index)), "values": self.encode(list(value))}
        return self.encode(value, name_functions=True)

    def encode(self, value: Any, name_functions: bool = False) -> Any:
        inner = partial(self.encode, name_functions=name_functions)
        if isinstance(value, np.generic) and value.dtype.kind in "biufUS":
            value = value.item()
        if type(value).__name__ in ("NAType", "NaTType"):
            value = math.nan
        if value is None or type(value) in (bool, int, str) or (type(value) is float and math.isfinite(value)):
            return value
        if isinstance(value, Enum) and isinstance(value, int | str):
            return inner(value.value)  # It equals its value, and its class cannot be imported.
        for tag, scalar in SCALARS.items():
            if scalar.covers(value):
                return {"type": tag, "parts": inner(scalar.parts(value))}
        for tag, (kind, write, _) in _TEXTUAL.items():
            if isinstance(value, kind):
                return {"type": tag, "value": write(value)}
        if isinstance(value, list):
            return list(map(inner, value))
        if isinstance(value, NamedValues):
            return {"type": "named-values", "items": list(map(inner, value)), "labels": list(value.labels)}
        if isinstance(value, Set):
            return {"type": "set", "items": list(map(inner, sorted(value, key=repr)))}
        if isinstance(value, tuple | range):
            return {"type": "tuple", "items": list(map(inner, value))}
        if isinstance(value, Mapping):
            return {"type": "dict", "items": [[inner(key), inner(item)] for key, item in value.items()]}
        if isinstance(value, type) and issubclass(value, Component):
            return {"type": "class", **self._family(value)}
        if isinstance(value, Family):
            options = {name: self.encode(option) for name, option in value.options.items()}
            return {"type": "family", **self._family(value.component), "options": options}
        if isinstance(value, Component):
            return self._component(value)
        for tag, kind in _RECORDS.items():
            if type(value) is kind:
                return {"type": tag, **{name: inner(item) for name, item in constructor_arguments(value).items()}}
        for tag, (kind, state_of, _) in _SEEDS.items():
            if isinstance(value, kind):
                return {"type": tag, "state": self.encode(state_of(value))}
        if hasattr(value, "__array__"):
            return encode_array(np.asarray(value), self.encode)
        if name_functions and isinstance(value, Collection):
            return list(map(inner, value))
        if name_functions and (callable(value) or isinstance(value, Iterator)):
            return {"type": "unsaved", "name": _name_of(value)}
        raise TypeError(f"Cannot save a value of type {type(value).__name__}: {value!r}.")

    def _family(self, kind: type) -> dict[str, str]:
        if name := next((name for name, known in _FAMILIES.items() if known is kind), None):
            return {"family": name}
        if any(other is not kind and other.__name__ == kind.__name__ for other in self.families):
            raise ValueError(f"Cannot save two different families named {kind.__name__}: a file knows only the name.")
        self.families.add(kind)
        return {"custom": kind.__name__}

    def _component(self, component: Component[Any]) -> dict[str, Any]:
        arguments = {name: self.encode(value) for name, value in constructor_arguments(component).items()}
        encoded = {"type": "component", **self._family(type(component)), "arguments": arguments}
        if "custom" in encoded:
            # Loading would not notice that the arguments fail to determine the component.
            advice = (
                f"Cannot save {type(component).__name__}: it cannot be rebuilt from its constructor's arguments. "
                "Make it an attrs class or a dataclass, or keep each argument as an attribute of the same name."
            )
            try:
                rebuilt = Decoder(self.families).decode(encoded)
            except (TypeError, ValueError) as error:
                raise TypeError(f"{advice} ({error})") from error
            with np.errstate(all="ignore"):
                X = np.nan_to_num(example_rows(component, 5), posinf=0.0, neginf=0.0)
                same = np.allclose(rebuilt.log_density(X), component.log_density(X), rtol=1e-12, equal_nan=True)
            if not same:
                raise TypeError(advice)
        return encoded


def _name_of(function: Any) -> str:
    return function.name if isinstance(function, Unsaved) else getattr(function, "__name__", type(function).__name__)


class Decoder:
    """Builds values from the fixed tables above and the families that it is handed, and from nothing else."""

    def __init__(self, families: Any) -> None:
        self.custom: dict[str, type] = {}
        for family in families if isinstance(families, Iterable) and not isinstance(families, str) else [families]:
            kind = Family(family).component
            if self.custom.setdefault(kind.__name__, kind) is not kind:
                raise ValueError(f"families holds two different classes named {kind.__name__}.")

    def decode(self, value: Any, depth: int = 0) -> Any:
        if not isinstance(value, list | dict):
            return value
        if depth > _DEEPEST:
            raise ValueError(f"its values are nested more than {_DEEPEST} deep.")
        inner = partial(self.decode, depth=depth + 1)
        if isinstance(value, list):
            return list(map(inner, value))
        match tag := _entry(value, "type", str):
            case "tuple":
                return tuple(inner(_entry(value, "items", list)))
            case "set":
                return set(_dictionary([(item, None) for item in inner(_entry(value, "items", list))]))
            case "named-values":
                return NamedValues.of(inner(_entry(value, "items", list)), _entry(value, "labels", list))
            case "dict":
                return _dictionary(inner(_entry(value, "items", list)))
            case "array":
                return decode_array(value, inner)
            case "class":
                return self._family(value)
            case "family":
                return Family(self._family(value), **self.decode_entries(value["options"], depth))
            case "component":
                kind, arguments = self._family(value), self.decode_entries(value["arguments"], depth)
                # A user's annotations are no promise; only that family's constructor can judge its arguments.
                return kind(**arguments) if "custom" in value else build_record(kind, arguments)
            case "series":
                return series(inner(_entry(value, "index", list)), inner(_entry(value, "values", list)))
            case "unsaved":
                return Unsaved(_entry(value, "name", str))
        if tag in SCALARS:
            return SCALARS[tag].build(*inner(_entry(value, "parts", list)))
        if tag in _TEXTUAL:
            return _TEXTUAL[tag][2](_entry(value, "value", str))
        if tag in _SEEDS:
            return _SEEDS[tag][2](inner(_entry(value, "state", dict)))
        if tag in _RECORDS:
            fields = {name: item for name, item in value.items() if name != "type"}
            return build_record(_RECORDS[tag], self.decode_entries(fields, depth))
        raise ValueError(f"it holds a value of unknown type {tag!r}.")

    def decode_entries(self, entries: Any, depth: int = 0) -> dict[str, Any]:
        if not isinstance(entries, dict):
            raise ValueError(f"it holds a {type(entries).__name__} where arguments by name belong.")
        return {name: self.decode(item, depth + 1) for name, item in entries.items()}

    def _family(self, value: dict[str, Any]) -> Any:
        if "custom" not in value:
            if _entry(value, "family", str) not in _FAMILIES:
                raise ValueError(f"it names the unknown family {value['family']!r}.")
            return _FAMILIES[value["family"]]
        if (name := _entry(value, "custom", str)) not in self.custom:
            raise MissingFamilyError(
                f"The file uses the family {name!r}, which is not built in. Pass its class: load(path, families=[...])."
            )
        return self.custom[name]


def _entry(value: dict[str, Any], key: str, kind: type) -> Any:
    if not isinstance(value[key], kind):
        raise ValueError(f"an entry {key!r} holds a {type(value[key]).__name__}, and not a {kind.__name__}.")
    return value[key]


def _dictionary(pairs: list[Any]) -> dict[Any, Any]:
    # Keys with one hash would take quadratic time to insert.
    if len(pairs) - len({hash(key) for key, _ in pairs}) > _MOST_COLLISIONS:
        raise ValueError("it holds a dict whose keys repeat or collide.")
    return dict(pairs)
