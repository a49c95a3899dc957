"""The parameters of many like mixtures, as arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.family import family_name
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component, estimates_of, law_of, level_shares
from mixframe.reports.columns import describe_columns
from mixframe.reports.parameters import column_titles, name_in_factor, unshown_parts
from mixframe.wrappers.common import Wrapper

_NO_SHARE = 1e-4
"""EM takes a share towards zero without ever reaching it."""


def stacked_estimates(mixtures: Sequence[Mixture]) -> dict[str, Array]:
    """Return an array of shape (mixtures, components, ...) for each parameter, NaN where a component lacks it."""
    stacked = {"weights": np.array([mixture.weights for mixture in mixtures])}
    for g, component in enumerate(mixtures[0].components):
        if component.is_noise:
            continue
        found = [_with_mean(mixture.components[g]) for mixture in mixtures]
        for name in found[0]:
            values = np.array([estimates[name] for estimates in found], dtype=float)
            shape = (*stacked["weights"].shape, *values.shape[1:])
            if name == "weights" or (name in stacked and stacked[name].shape != shape):
                name = f"{name} ({family_name(type(component))}, {g})"
            stacked.setdefault(name, np.full(shape, np.nan))[:, g] = values
    return stacked


def bounds_reached(component: Component[Any]) -> dict[str, Any]:
    """Mark the estimates that rest on a bound, under the names that `stacked_estimates` gives them."""
    if not _is_of_table(component):
        return estimates_of(component).on_bound()
    shares = np.array([share for levels in level_shares(component).values() for share in levels.values()])
    marks = {"share": np.minimum(shares, 1 - shares) < _NO_SHARE}
    for k, (part, _) in unshown_parts(component, column_titles(None, component.n_features)).items():
        marks |= {name_in_factor(name, k): mark for name, mark in estimates_of(part).on_bound().items()}
    return marks


def _is_of_table(component: Component[Any]) -> bool:
    return isinstance(component, Wrapper) or bool(level_shares(component))


def _with_mean(component: Component[Any]) -> dict[str, Any]:
    """Add the mean where it is in closed form. One from samples would add their noise to its error."""
    if _is_of_table(component):
        return _of_table(component)
    estimates = estimates_of(component).values
    if "mean" in estimates or law_of(component).is_sampled:
        return estimates
    try:
        mean = law_of(component).mean()
    except ValueError:
        mean = np.full(component.n_features, np.nan)
    return {"mean": mean, **estimates}


def _of_table(component: Component[Any]) -> dict[str, Any]:
    """Return what the summary shows: the profile in the data's units, and then each factor's own parameters."""
    profiles, estimates = describe_columns(component)[0], {}
    if numbers := [profile for profile in profiles if profile.shares is None]:
        estimates["mean"], estimates["sd"] = np.array(
            [p[:2] if p.shares is None else (np.nan, np.nan) for p in profiles]
        ).T
    if len(numbers) < len(profiles):
        estimates["share"] = np.array([share for profile in profiles for share in (profile.shares or {}).values()])
    for k, (part, _) in unshown_parts(component, column_titles(None, len(profiles))).items():
        estimates |= {name_in_factor(name, k): value for name, value in estimates_of(part).values.items()}
    return estimates
