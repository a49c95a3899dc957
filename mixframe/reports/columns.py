"""One component's columns in the data's units, for the summary, the profiles and their plot."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from mixframe.basics.aliases import Array
from mixframe.data.survey.column_maps import Transform
from mixframe.family import family_name
from mixframe.mixture.margins import GUIDE_DRAWS, draws_of
from mixframe.protocol.base import Component, heap_shares, law_of, level_shares
from mixframe.protocol.support import supports_of
from mixframe.wrappers.common import independent_parts
from mixframe.wrappers.heaped import HeapedComponent
from mixframe.wrappers.transformed import TransformedComponent


class ColumnProfile(NamedTuple):
    """A column's mean and standard deviation, which are NaN if they do not exist, and the shares of any levels.

    `heaps` has the shares of its heaps, by the text that names each.
    """

    mean: float
    sd: float
    shares: dict[Any, float] | None = None
    heaps: dict[str, float] | None = None
    quartiles: tuple[float, ...] = ()
    """The three of them, only if some cluster lacks a moment in this column."""


def describe_columns(component: Component[Any], title: str = "A component") -> tuple[list[ColumnProfile], list[str]]:
    """Return the profile of each column, and what must be said about them. The notes call the component `title`."""
    profiles: dict[int, ColumnProfile] = {}
    notes: list[str] = []
    for columns, part in independent_parts(component):
        (mean, sd), shares, heaps = _moments(part, title, notes), level_shares(part), _named_heaps(part)
        for k, j in enumerate(columns):
            profiles[j] = ColumnProfile(float(mean[k]), float(sd[k]), shares.get(k), heaps.get(k))
    return [profiles[j] for j in range(len(profiles))], list(dict.fromkeys(notes))


def unwrapped(part: Component[Any]) -> tuple[Component[Any], list[Transform]]:
    """Return the component inside any heaps and transforms, and the transforms from the outermost in."""
    transforms = []
    while isinstance(part, TransformedComponent | HeapedComponent):
        transforms += [part.transform] if isinstance(part, TransformedComponent) else []
        part = part.base
    return part, transforms


def _named_heaps(part: Component[Any]) -> dict[int, dict[str, float]]:
    """A count's family gives the value too, so the share of its heap comes on top of that."""
    supports = supports_of(part)
    return {
        j: {f"{value:.15g}" + " (extra)" * supports[j].discrete: share for value, share in shares.items()}
        for j, shares in heap_shares(part).items()
    }


def _moments(part: Component[Any], title: str, notes: list[str]) -> tuple[Array, Array]:
    base, _ = unwrapped(part)

    def attempt(moment: Callable[[], Array], name: str) -> Array:
        try:
            values = np.array(moment(), dtype=float)
        except ValueError as error:
            notes.append(f"{title} has no {name}. {error}")
            return np.full(part.n_features, np.nan)
        if np.isnan(values).any():
            notes.append("The tail of a logged column is too heavy for a mean or a standard deviation.")
        return values

    mean = attempt(law_of(part).mean, "mean")
    sd = mean.copy() if np.isnan(mean).all() else np.sqrt(attempt(law_of(part).variances, "standard deviation"))
    if law_of(base).is_sampled:
        notes.append(f"The moments of {family_name(type(base))} are estimated from samples.")
    if angles := {j: support for j, support in enumerate(supports_of(part)) if support.periodic}:
        draws = draws_of(part, GUIDE_DRAWS)
        for j, turn in angles.items():
            mean[j], sd[j] = (f(draws[:, j], turn.upper, turn.lower) for f in (stats.circmean, stats.circstd))
        notes.append("The mean and standard deviation of an angle are circular.")
    return mean, sd


def pooled(profiles: Sequence[Sequence[ColumnProfile]], weights: Array) -> list[ColumnProfile]:
    """Return the profiles of the columns in a mixture of components, given those in each."""
    return [_pooled_column(column, shares_of(weights)) for column in zip(*profiles, strict=True)]


def shares_of(weights: Array) -> Array:
    return weights / weights.sum() if weights.sum() else np.full(len(weights), 1 / len(weights))


def _pooled_column(profiles: Sequence[ColumnProfile], weights: Array) -> ColumnProfile:
    means, sds = np.array([(profile.mean, profile.sd) for profile in profiles]).T
    mean = float(weights @ means)
    sd = float(np.sqrt(weights @ (sds**2 + (means - mean) ** 2)))
    shares = [profile.shares for profile in profiles if profile.shares is not None]
    heaps = _pooled_shares([profile.heaps or {} for profile in profiles], weights)
    return ColumnProfile(
        mean, sd, _pooled_shares(shares, weights) if len(shares) == len(profiles) else None, heaps or None
    )


def _pooled_shares(shares: Sequence[dict[Any, float]], weights: Array) -> dict[Any, float]:
    keys = dict.fromkeys(key for own in shares for key in own)
    return {key: float(weights @ [own.get(key, 0) for own in shares]) for key in keys}


def all_shares(profiles: Sequence[ColumnProfile]) -> dict[tuple[int, Any], float]:
    """Return the share of every level and heap, by its column's position and its name."""
    return {(j, key): share for j, own in enumerate(profiles) for key, share in (own.shares or own.heaps or {}).items()}
