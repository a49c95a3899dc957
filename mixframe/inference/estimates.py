"""The parameters of many like mixtures, as arrays."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.family import family_name
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component, estimates_of, law_of, level_shares
from mixframe.reports.columns import all_shares, describe_columns
from mixframe.reports.parameters import part_parameters, unshown_parts
from mixframe.wrappers.common import Wrapper

T = TypeVar("T")

_NO_SHARE = 1e-4
"""EM takes a share towards zero without ever reaching it."""


def stacked_estimates(mixtures: Sequence[Mixture], columns: tuple[str, ...]) -> dict[str, Array]:
    """Return an array of shape (mixtures, components, ...) for each parameter, NaN where a component lacks it."""
    stacked = {"weights": np.array([mixture.weights for mixture in mixtures])}
    for g, component in enumerate(mixtures[0].components):
        if component.is_noise:
            continue
        found = [_with_mean(mixture.components[g], columns) for mixture in mixtures]
        for name in found[0]:
            values = np.array([estimates[name] for estimates in found], dtype=float)
            shape = (*stacked["weights"].shape, *values.shape[1:])
            if name == "weights" or (name in stacked and stacked[name].shape != shape):
                name = f"{name} ({family_name(type(component))}, {g})"
            stacked.setdefault(name, np.full(shape, np.nan))[:, g] = values
    return stacked


class ByName(dict[str, T]):
    """Figures by the name of their parameter. A name such as "df (factor 0)" finds that of one factor too."""

    def __init__(self, figures: Mapping[str, T], mixture: Mixture, columns: tuple[str, ...]) -> None:
        super().__init__(figures)
        self._aliases = {}
        for component in filter(_is_of_table, mixture.components):
            places = {titles: k for k, (_, titles) in unshown_parts(component, columns).items()}
            for title, (_, name, titles) in part_parameters(component, columns).items():
                self._aliases[f"{name} (factor {places[titles]})"] = title

    def __missing__(self, name: str) -> T:
        if self._aliases.get(name) not in self:
            raise KeyError(name)
        return self[self._aliases[name]]


def bounds_reached(component: Component[Any], columns: tuple[str, ...]) -> dict[str, Any]:
    """Mark the estimates that rest on a bound, under the names that `stacked_estimates` gives them."""
    if not _is_of_table(component):
        return estimates_of(component).on_bound()
    shares = np.array(list(all_shares(describe_columns(component)[0]).values()))
    marks = {"share": np.minimum(shares, 1 - shares) < _NO_SHARE}
    for title, (part, name, _) in part_parameters(component, columns).items():
        marks[title] = estimates_of(part).on_bound().get(name, False)
    return marks


def _is_of_table(component: Component[Any]) -> bool:
    return isinstance(component, Wrapper) or bool(level_shares(component))


def _with_mean(component: Component[Any], columns: tuple[str, ...]) -> dict[str, Any]:
    """Add the mean where it is in closed form. One from samples would add their noise to its error."""
    if _is_of_table(component):
        return _of_table(component, columns)
    estimates = estimates_of(component).values
    if "mean" in estimates or law_of(component).is_sampled:
        return estimates
    try:
        mean = law_of(component).mean()
    except ValueError:
        mean = np.full(component.n_features, np.nan)
    return {"mean": mean, **estimates}


def _of_table(component: Component[Any], columns: tuple[str, ...]) -> dict[str, Any]:
    """Return what the summary shows: the profile in the data's units, and then each factor's own parameters."""
    profiles, estimates = describe_columns(component)[0], {}
    if any(profile.shares is None for profile in profiles):
        estimates["mean"], estimates["sd"] = np.array(
            [p[:2] if p.shares is None else (np.nan, np.nan) for p in profiles]
        ).T
    if shares := all_shares(profiles):
        estimates["share"] = np.array(list(shares.values()))
    for title, (part, name, _) in part_parameters(component, columns).items():
        estimates[title] = estimates_of(part).values[name]
    return estimates
