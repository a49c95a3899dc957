"""Find the location of any family by how it behaves, and move it."""

from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import constructor_arguments
from mixframe.data.rows.block import Block
from mixframe.data.survey.column_maps import Transform
from mixframe.data.survey.overview import DataSummary
from mixframe.protocol.base import Component
from mixframe.protocol.recipe import Recipe, started
from mixframe.wrappers.transformed import TransformedComponent

_TRIAL_ROWS = 16
_DRAWS = 20_001


def location_name(family: Recipe, block: Block, data: DataSummary) -> str | None:
    """Return the parameter that moves a family's density, or None if no single one does. Refuse a rigid family."""
    shift, X = data.spread * np.linspace(0.7, 1.3, len(data.spread)), np.asfortranarray(block.X[:_TRIAL_ROWS])
    component = started(family, block, block.dense_weights, data)

    def is_moved(other: Component[Any]) -> bool:
        return np.allclose(other.log_density(X + shift), component.log_density(X), rtol=1e-4, atol=1e-4)

    for name, value in constructor_arguments(component).items():
        # Any error only shows that the parameter is something else.
        with suppress(Exception), np.errstate(all="ignore"):
            if name not in family.options and np.size(value) == len(shift) and is_moved(moved(component, name, shift)):
                return name
    there = attrs.evolve(data, center=data.center + shift, lower=data.lower + shift, upper=data.upper + shift)
    if not is_moved(started(family, block.with_values(block.X + shift), block.dense_weights, there)):
        raise ValueError(f"{family} has no free location for the covariates to move; give Regression another family")
    return None


def moved(component: Component[Any], name: str | None, shift: Array) -> Component[Any]:
    """Return the law of x + shift."""
    if name is None:
        return TransformedComponent(component, Transform(("standard",) * len(shift), shift, np.ones(len(shift))))  # type: ignore[arg-type]
    arguments = constructor_arguments(component)
    value = arguments[name] + shift.reshape(np.shape(arguments[name]))
    return type(component)(**arguments | {name: value if np.ndim(value) else float(value)})


def location_of(component: Component[Any], name: str | None) -> Array:
    """Return the location parameter, or else the median."""
    if name is None:
        return np.median(component.sample(_DRAWS, np.random.default_rng(0)), axis=0)
    return np.ravel(constructor_arguments(component)[name])
