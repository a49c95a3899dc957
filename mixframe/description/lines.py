"""One column as one line of a report."""

from collections.abc import Sequence

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.description.members import Members, figure_text
from mixframe.description.outside import Relation
from mixframe.description.traits import Trait
from mixframe.reports.layout import shortened

_MOST_LEVELS = 3


def member_line(members: Members, j: int, shown: Sequence[int], with_spreads: bool) -> list[str]:
    """Return a title, and a cell for each of some labels."""
    trait, shares = members.traits[j], members.shares[j][list(shown)]
    title = shortened(trait.title)
    if not trait.has_mean or _heap_tells_more(members, j):
        place = _by_contrast(shares, trait)[0]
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


def outside_lines(relation: Relation, shown: Sequence[int], with_errors: bool) -> list[list[str]]:
    """A category shows the levels that differ most. A corrected share may fall beyond 0 or 1, and is shown there."""
    trait, estimates, errors, p_value = relation
    test = "" if np.isnan(p_value) else "<0.001" if p_value < 0.001 else f"{p_value:.3f}"
    lines: list[list[str]] = []
    for place in sorted(_by_contrast(estimates, trait)[:_MOST_LEVELS]):
        title, pairs = (
            shortened(trait.title),
            list(zip(estimates[list(shown), place], errors[list(shown), place], strict=True)),
        )
        if trait.is_category:
            title += f" = {shortened(trait.levels[place], 16)}"
            texts = [(_percent(np.clip(value, 0, 1)), f"{100 * size:.0f}") for value, size in pairs]
        else:
            unit = np.nanmax(errors[list(shown)], initial=0) * 3
            texts = [(figure_text(value, unit), figure_text(size, unit)) for value, size in pairs]
        cells = [f"{value} ± {size}" if value and with_errors else value for value, size in texts]
        lines.append([title, *cells, "" if lines else test])
    return lines


def _by_contrast(shares: Array, trait: Trait) -> list[int]:
    """Return the places of the levels, from that whose share differs most. A number has the one place."""
    known = shares[~np.isnan(shares).any(axis=1)]
    return sorted(trait.shown_levels, key=lambda place: -np.ptp(known[:, place]) if len(known) else 0) or [0]


def _percent(share: float) -> str:
    return "" if np.isnan(share) else f"{share:.0%}"
