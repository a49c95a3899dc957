"""One column as one line of a report."""

from collections.abc import Sequence

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.description.members import Members, figure_text
from mixframe.description.outside import Relation
from mixframe.description.traits import Trait
from mixframe.reports.layout import shortened


def member_line(members: Members, j: int, shown: Sequence[int], with_spreads: bool) -> list[str]:
    """Return a title, and a cell for each of some labels."""
    trait, shares = members.traits[j], members.shares[j][list(shown)]
    title = shortened(trait.title)
    if not trait.has_mean or _heap_tells_more(members, j):
        place = _most_telling(shares, trait)
        if not trait.is_category or len(trait.levels) <= 2 or not with_spreads:
            return [f"{title} = {shortened(trait.levels[place], 16)}", *map(_percent, shares[:, place])]
        commonest = [(shortened(trait.levels[own.argmax()], 14), _percent(own.max())) for own in shares]
        return [title, *(f"{level}: {share}" if share else "" for level, share in commonest)]
    cells = [members.typical(k, j) for k in shown]
    if trait.is_logged:
        return [f"{title}, median", *cells]
    if trait.offset and not isinstance(trait.levels[0], int | float):
        title += f", 1 = {shortened(trait.levels[0], 12)}"
    spreads = [figure_text(members.sds[k, j], members.sds[-1, j]) * with_spreads for k in shown]
    return [title, *(f"{cell} ({spread})" if spread else cell for cell, spread in zip(cells, spreads, strict=True))]


def _heap_tells_more(members: Members, j: int) -> bool:
    """Say whether a heap's share varies more among the clusters than the mean does, in standard deviations."""
    if members.traits[j].is_category or not members.traits[j].levels:
        return False
    shares, weights = members.shares[j], members.sizes[:-1]
    with np.errstate(all="ignore"):
        of_heaps = weights @ np.nan_to_num((shares[:-1] - shares[-1]) ** 2 / (shares[-1] * (1 - shares[-1])))
        of_mean = weights @ np.nan_to_num(((members.means[:-1, j] - members.means[-1, j]) / members.sds[-1, j]) ** 2)
    return bool(of_heaps.max() > of_mean)


def outside_line(relation: Relation, shown: Sequence[int], with_errors: bool) -> list[str]:
    """A category shows the level that differs most. A corrected share may fall beyond 0 or 1, and is shown there."""
    trait, estimates, errors, p_value = relation
    title, place = shortened(trait.title), _most_telling(estimates, trait)
    values, sizes = estimates[list(shown), place], errors[list(shown), place]
    if trait.is_category:
        title += f" = {shortened(trait.levels[place], 16)}"
        texts = [
            (_percent(np.clip(value, 0, 1)), f"{100 * size:.0f}") for value, size in zip(values, sizes, strict=True)
        ]
    else:
        unit = np.nanmax(sizes, initial=0) * 3
        texts = [(figure_text(value, unit), figure_text(size, unit)) for value, size in zip(values, sizes, strict=True)]
    cells = [f"{value} ± {size}" if value and with_errors else value for value, size in texts]
    return [title, *cells, "" if np.isnan(p_value) else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"]


def _most_telling(shares: Array, trait: Trait) -> int:
    known = shares[~np.isnan(shares).any(axis=1)]
    return max(trait.shown_levels, key=lambda place: np.ptp(known[:, place]) if len(known) else 0, default=0)


def _percent(share: float) -> str:
    return "" if np.isnan(share) else f"{share:.0%}"
