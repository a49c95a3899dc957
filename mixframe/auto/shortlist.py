"""The families that AutoMixture tries, and at which sizes, given the scores so far."""

import math
from collections.abc import Sequence
from typing import Any

import attrs

from mixframe.comparison.contest import Entry
from mixframe.em.criteria import CRITERIA
from mixframe.em.search.losers import Prospect, shortfalls
from mixframe.estimator import MixtureModel
from mixframe.family import Family, label_of
from mixframe.fitting.covariates import regressions_in
from mixframe.protocol.support import supports_of
from mixframe.wrappers.common import Wrapper
from mixframe.wrappers.product import Product

_SCOUTS = ("VVV", "VEV", "VEE", "EEE", "VVI", "EEI", "VII")
_FOLLOWERS = {"t": ("VVV", "VEE", "EEE", "VVI"), "nig": ("VVV", "VEE", "VVI")}
_AXES = ("free", "shared", "columns")
_FACTORS = (12, 1000)
"""For this range of numbers, a few factors stand between a diagonal and a full matrix."""
_MOST_FULL = 60
"""With more numbers, only the families that need no full matrix of their own are tried."""

_MARGIN, _MARGIN_PER_ROW = 10.0, 0.2
"""A family is in the running while its criterion is this near to the leader's: a tenth of a nat for each row."""
_HOPE = 3
"""A family that is still gaining is expected to gain as much again so many times."""


@attrs.define(eq=False)
class Contender:
    """A family for the numbers, and its fit at each size that has been tried."""

    label: str
    base: Family
    fits: dict[int, Entry] = attrs.Factory(dict)
    gain: float = math.inf
    """By how much the last round lowered its best BIC."""

    def score(self, criterion: str = "bic") -> float:
        return min((sound_score(entry, criterion) for entry in self.fits.values()), default=math.inf)

    @property
    def best_size(self) -> int:
        return min(sorted(self.fits), key=lambda size: sound_score(self.fits[size]))

    def next_sizes(self, allowed: Sequence[int], ahead: int) -> list[int]:
        """Return the untried sizes next to the best one: one below it, and `ahead` above it."""
        place = allowed.index(self.best_size)
        return [size for size in allowed[max(place - 1, 0) : place + ahead + 1] if size not in self.fits]

    def far_sizes(self, allowed: Sequence[int]) -> list[int]:
        """Return untried sizes well above the best. BIC may stall until every cluster has a component."""
        place = allowed.index(self.best_size)
        far = {allowed[min(k, len(allowed) - 1)] for k in (place + 4, 2 * place + 1)}
        return sorted(far - set(self.fits))


def sound_score(entry: Entry, criterion: str = "bic") -> float:
    return criterion_of(entry.model, criterion) if entry.candidate._is_sound else math.inf


def criterion_of(model: MixtureModel, name: str = "bic") -> float:
    """Return a criterion in which a cluster pays for its ratings as for joint numbers, or as for categories if less.

    Ratings are independent within a cluster, and cost it one parameter each. At that price a group would be cut into
    slices, only to mimic the correlations among its ratings.
    """
    mixture, evidence = model.mixture_, model._evidence
    sizes = [len(own.levels or ()) for own in supports_of(mixture.components[0], mixture.n_features) if own.ordered]
    surcharge = min(len(sizes) * (len(sizes) + 3) // 2, sum(sizes) - len(sizes)) - len(sizes)
    n_parameters = evidence.n_parameters + max(surcharge, 0) * (len(mixture.components) - 1)
    return CRITERIA[name](attrs.evolve(evidence, n_parameters=n_parameters))


def in_the_running(contenders: Sequence[Contender], total_weight: float) -> list[Contender]:
    """Return those near the lead, best first. BIC asks more of a rich family than new rows do, so AIC3 counts too."""
    margin, behind = _MARGIN + _MARGIN_PER_ROW * total_weight, []
    for name in ("bic", "aic3"):
        behind.append(shortfalls([Prospect(-c.score(name), _HOPE * c.gain) for c in contenders], margin))
    near = [c for c, *shortfall in zip(contenders, *behind, strict=True) if min(shortfall) == 0]
    return sorted(near, key=Contender.score)


def given_families(families: Any) -> list[Family]:
    if families is None:
        return []
    listed = [Family(family) for family in (families if isinstance(families, list | tuple) else [families])]
    if any(regressions_in(tuple(listed))):
        raise ValueError("AutoMixture takes no covariates. To rank regressions, use mixframe.compare.")
    if not listed or not all(map(_is_for_numbers, listed)):
        raise ValueError(
            f"families must be None, or one or more families for the numbers; got {families!r}."
            + " Give the other columns their roles in columns." * bool(listed)
        )
    return listed


def _is_for_numbers(family: Family) -> bool:
    kind = family.component
    inner = [own for _, own in kind.families_in(family.options)] if issubclass(kind, Wrapper) else []
    return kind is not Product and all(map(_is_for_numbers, inner))


def given_contenders(listed: Sequence[Family]) -> list[Contender]:
    labels = [label_of(family) for family in listed]
    labels = [label + f" #{k + 1}" * (label in labels[:k]) for k, label in enumerate(labels)]
    return [Contender(label, family) for label, family in zip(labels, listed, strict=True)]


def scouts(n_numbers: int) -> list[Contender]:
    """Return the Gaussians, which are quick, and show about how many components the table needs."""
    if n_numbers <= 1:
        return _contenders([Family("gaussian"), Family("gaussian", structure="EEE")])
    families = [Family("gaussian", structure=s) for s in _SCOUTS if n_numbers <= _MOST_FULL or s.endswith("I")]
    if _FACTORS[0] <= n_numbers <= _FACTORS[1]:
        families.append(Family("gaussian", factors=2))
    return _contenders(families)


def followers(n_numbers: int, has_gaps: bool) -> list[Contender]:
    """Return the families with heavy tails or skewness. Rotated axes would need quadrature for every gap."""
    if n_numbers <= 1:
        return _contenders([Family(name) for name in (*_FOLLOWERS, "mssal")])
    is_wide = n_numbers > _MOST_FULL
    families = [
        Family(name, structure=s) for name, own in _FOLLOWERS.items() for s in own if not is_wide or s.endswith("I")
    ]
    families += [Family("mssal", axes=axes) for axes in _AXES if axes == "columns" or not (is_wide or has_gaps)]
    return _contenders(families)


def _contenders(families: Sequence[Family]) -> list[Contender]:
    return [Contender(label_of(family), family) for family in families]
