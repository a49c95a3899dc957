"""Put fits in order, and find what should make a reader doubt that order."""

import math
from collections.abc import Callable, Sequence

import attrs

from mixframe.comparison.result import Candidate
from mixframe.em.cells import cell_widths, spike_discount
from mixframe.em.e_pass import Problem
from mixframe.protocol.support import agreed_supports
from mixframe.reports.bounds import HARD_EDGE, bound_notes
from mixframe.reports.diagnostics import failed_cells_note, likelier_start
from mixframe.reports.parameters import component_titles

CLEAR_LEAD = 2.0
"""A fit that is not in the table is mentioned only if its criterion would lead by this much."""


def _order(candidates: Sequence[Candidate], score: Callable[[Candidate], float]) -> list[Candidate]:
    def key(candidate: Candidate) -> tuple[int, float]:
        return (2, 0.0) if candidate.status == "failed" else (int(candidate.status == "degenerate"), score(candidate))

    return sorted(candidates, key=key)


def by_score(candidates: Sequence[Candidate]) -> list[Candidate]:
    return _order(candidates, lambda c: c.score)


def rank(candidates: Sequence[Candidate], overcount: Callable[[Candidate], float], problem: Problem) -> list[Candidate]:
    """Order the fits by their scores, or by those from the cell likelihood if the winner owes its lead to spikes.

    That also decides if some fits have a probability where others have a density, since only it can compare them.
    """

    def discounted(candidate: Candidate) -> float:
        assert candidate.model is not None
        return candidate.score + 2 * spike_discount(overcount(candidate), candidate.model.mixture_, problem.data)

    def in_cells(candidate: Candidate) -> Candidate:
        if candidate.model is None or candidate.status == "failed":
            return candidate
        excess = overcount(candidate) + cell_widths(candidate.model.mixture_, problem)
        return attrs.evolve(candidate, cell_score=candidate.score + 2 * excess)

    ranked = by_score(candidates)
    sound = [c for c in ranked if c._is_sound]
    if len(sound) < 2:
        return ranked
    is_disputed, to_beat = bool(disputed_columns(ranked)), discounted(sound[0])
    if not (is_disputed or any(c.score < to_beat and discounted(c) < to_beat for c in sound[1:])):
        return ranked
    by_cells = _order(list(map(in_cells, ranked)), lambda c: c.cell_score)
    return by_cells if is_disputed or by_cells[0].model is not ranked[0].model else ranked


def disputed_columns(candidates: Sequence[Candidate]) -> list[int]:
    """Return the columns in which some fits have a probability, and others a density."""
    kinds = set()
    for mixture in (candidate.model.mixture_ for candidate in candidates if candidate.model):
        supports = agreed_supports([c for c in mixture.components if not c.is_noise], mixture.n_features)
        kinds.add(tuple(support.discrete or support.heaps for support in supports))
    return [j for j, column in enumerate(zip(*kinds, strict=True)) if len(set(column)) > 1]


def doubts(ranked: Sequence[Candidate], title: str, from_likelihood: bool) -> list[str]:
    """Return what must be said about a ranking whose leader is sound.

    The search's scatter and the fits set aside are in log-likelihood, so they bear only on a
    criterion that comes `from_likelihood`.
    """
    leader, notes = ranked[0], []
    if not (math.isnan(leader.cell_score) or disputed_columns(ranked)):
        overturned = min((c for c in ranked if c._is_sound and not math.isnan(c.score)), key=lambda c: c.score)
        notes.append(
            f"{_name(overturned)} has the lowest {title}{' deviance' * (title == 'validated')}, but owes it to "
            "spikes on recorded values. The ranking is by the cell likelihood, which averages the density over the "
            "step to which each value was rounded."
        )
    # A fit with more components than rows is impossible, but any other might have ranked first.
    if failed := [c for c in ranked if c.status == "failed" and not c.reason.startswith("n_components is")]:
        notes.append(failed_cells_note([(c.family, c.n_components) for c in failed], failed[0].reason))
    if from_likelihood:
        notes += _set_aside(ranked, title) + _within_scatter(ranked)
    return notes


def _set_aside(ranked: Sequence[Candidate], title: str) -> list[str]:
    for candidate in ranked:
        if candidate.model is None or candidate.status == "failed":
            continue
        score, reason = candidate.score, candidate.reason
        if likelier := likelier_start(candidate.model.restarts_):
            score -= 2 * (likelier[0] - candidate.model.log_likelihood_)
            reason = likelier[1]
        if reason and score < ranked[0].score - CLEAR_LEAD:
            return [f"A fit of {_name(candidate)} with a lower {title}, {score:.2f}, was set aside: {reason}."]
    return []


def _within_scatter(ranked: Sequence[Candidate]) -> list[str]:
    leader = ranked[0]
    for rival in (c for c in ranked[1:] if c._is_sound):
        assert rival.model is not None
        behind = rival._ranking_score - leader._ranking_score
        if behind < (scatter := 2 * rival.model._best.scatter):
            return [
                f"The ranking is in doubt: {_name(rival)} is {behind:.1f} behind {_name(leader)}, and its own "
                f"search scatters by {scatter:.1f}. To search harder, pass search=mixframe.Evolution(effort=4) "
                "and a larger n_init."
            ]
    return []


def prior_note(winner: Candidate, rival: Candidate) -> str:
    return (
        f"With a prior, {_name(rival)} would win: {_name(winner)} owes its lead to sharp edges or flat components, "
        'which seldom hold on new rows. Pass prior="auto", and criterion="validated" to check the leaders.'
    )


def remarks(ranked: Sequence[Candidate]) -> list[str]:
    """Return what a reader of the table should know, and what is no cause for a warning."""
    winner, notes = ranked[0], []
    sizes = [c.n_components for c in ranked if set(c._labels) & set(winner._labels)]
    if not math.isnan(winner.cell_score) and disputed_columns(ranked):
        notes.append(
            "Some fits give a probability where others give a density, so the ranking is by the cell likelihood, "
            "which averages both over the step to which each value was recorded."
        )
    if winner._is_sound and min(sizes) < winner.n_components == max(sizes):
        notes.append(f"The best size, G = {winner.n_components}, is the largest that was tried. More may be better.")
    if level := [c for c in ranked[1:] if c._ranking_score - winner._ranking_score <= c.standard_error]:
        more = f" and {len(level) - 3} more" if len(level) > 3 else ""
        notes.append(
            f"The lead over {', '.join(map(_name, level[:3]))}{more} is within its standard error, so other rows "
            "could give another winner."
        )
    return notes


def edge_notes(winner: Candidate) -> list[str]:
    if winner.model is None or not winner._is_sound:
        return []
    mixture = winner.model.mixture_
    edges = [
        note for note in bound_notes(mixture, component_titles(mixture), winner.model._titles) if HARD_EDGE in note
    ]
    return [f'In the winner, c{note[1:]} prior="auto" softens it.' for note in edges]


def _name(candidate: Candidate) -> str:
    return f"{candidate.family} with G = {candidate.n_components}"
