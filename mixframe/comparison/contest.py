"""The fits of one comparison, and the further fits that check its leaders."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs

from mixframe.comparison.folds import held_out_deviances
from mixframe.comparison.ranking import CLEAR_LEAD, by_score, disputed_columns, rank
from mixframe.comparison.result import Candidate
from mixframe.comparison.validation import validate
from mixframe.data.rows.source import Rows
from mixframe.data.survey.findings import Survey
from mixframe.data.survey.overview import likelihood_unit
from mixframe.data.survey.subsample import LARGE
from mixframe.data.tables.conversion import name_columns
from mixframe.em.cells import overcount
from mixframe.em.criteria import CRITERIA, Evidence
from mixframe.em.e_pass import Problem
from mixframe.em.prior import Prior
from mixframe.em.search.losers import Prospect, shortfalls
from mixframe.em.search.outcome import Outcome
from mixframe.em.search.plan import Plan
from mixframe.estimator import MixtureModel
from mixframe.fitting.core import run_plans

_NEAR = 5.0
"""A fit that is this near to the winner, in log-likelihood, is a rival. By custom, a gap of 10 in BIC is decisive."""
_MOST_CHECKED = 8
"""At most so many rivals are fitted again with the prior."""
_CHECK_ITERATIONS = 50
"""The check needs only the height that a fit falls to."""
SHARE_OF_A_FOLD = 0.1
"""A fold has one short start, and so makes about this much of a whole fit's progress."""


@attrs.define(eq=False)
class Entry:
    """One family at one size. `aliases` are the labels of the other families that give the same model."""

    label: str
    aliases: tuple[str, ...]
    model: MixtureModel
    plan: Plan
    candidate: Candidate = attrs.field(init=False)
    overcount: float | None = None
    """The log-likelihood less the cell log-likelihood, once that is known."""


@attrs.define(eq=False)
class Contest:
    """`score` gives a fitted model's criterion. `formula` names it, if it is a built-in one."""

    entries: list[Entry]
    rows: Rows
    resolution: Any
    seed: int
    bar: Any
    score: Callable[[MixtureModel], float]
    formula: str | None
    found: Survey = attrs.field(init=False)

    def fit_all(self) -> None:
        """Fit every entry. Those that seem far behind get no moves, unless they then turn out to be near the lead."""
        self._fit(self.entries, self.formula, None)
        steps = self.found.data.floor.resolution
        if stepless := [j for j in disputed_columns([entry.candidate for entry in self.entries]) if not steps[j]]:
            raise ValueError(
                f"A probability cannot be ranked against a density in {name_columns(stepless, self.rows.names)}, whose "
                "resolution is 0. Give the step to which it was recorded, or let all families take it alike."
            )
        self.search(self._near_the_lead)

    def add(self, entries: Sequence[Entry]) -> None:
        """Fit further entries, for a caller that chooses them by the fits so far."""
        if entries:
            self._fit(entries, None, self.found if self.entries else None)
            self.entries += entries

    def search(self, pick: Callable[[list[Candidate]], list[Candidate]]) -> None:
        """Fit again, with the whole search, whichever unsearched fits `pick` takes from the ranking."""
        while waiting := [self.entry_of(c) for c in pick(self.ranking()) if not c.searched]:
            self.bar.total += len(waiting)
            self._fit(waiting, None, self.found)

    def _fit(self, entries: Sequence[Entry], favouring: str | None, found: Survey | None) -> None:
        plans = [entry.plan for entry in entries]
        outcomes, self.found = run_plans(
            plans, self.rows, self.resolution, self.seed, self.bar.update, favouring, found
        )
        for entry, outcome in zip(entries, outcomes, strict=True):
            size, entry.overcount = len(entry.plan.families), None
            if isinstance(outcome, Outcome):
                entry.model._adopt(outcome, self.found, self.rows)
                candidate = Candidate._of(entry.label, size, entry.model, self.score(entry.model))
                entry.candidate = attrs.evolve(candidate, aliases=entry.aliases, searched=outcome.is_searched)
            else:
                entry.candidate = Candidate(entry.label, size, "failed", outcome, aliases=entry.aliases)

    def entry_of(self, candidate: Candidate) -> Entry:
        return next(
            e for e in self.entries if (e.label, len(e.plan.families)) == (candidate.family, candidate.n_components)
        )

    def ranking(self) -> list[Candidate]:
        return (
            self._ranked([entry.candidate for entry in self.entries])
            if self.formula
            else by_score([e.candidate for e in self.entries])
        )

    def _ranked(self, candidates: list[Candidate]) -> list[Candidate]:
        return rank(candidates, self._overcount, Problem(self.rows, self.found.data))

    def _overcount(self, candidate: Candidate) -> float:
        entry = self.entry_of(candidate)
        if entry.overcount is None:
            entry.overcount = overcount(entry.model.mixture_, Problem(self.rows, self.found.data))
        return entry.overcount

    def _near_the_lead(self, ranked: list[Candidate]) -> list[Candidate]:
        rivals = [c for c in ranked if c.status != "failed" and (c is ranked[0] or c._is_sound)]
        behind = shortfalls([Prospect(-c._ranking_score / 2) for c in rivals], _NEAR * likelihood_unit(self.found.data))
        return [candidate for candidate, shortfall in zip(rivals, behind, strict=True) if not shortfall]

    def cross_validated_ranking(self, n_folds: int) -> list[Candidate]:
        """Rank all fits by their deviance on held-out rows, with every fold fitted afresh."""
        self.bar.total += n_folds * len(self.entries)
        plans = [entry.plan for entry in self.entries]
        deviances, overcounts = held_out_deviances(
            plans, self.rows, self.resolution, self.seed, n_folds, self.bar.update
        )
        for entry, deviance, excess in zip(self.entries, deviances, overcounts, strict=True):
            entry.overcount = excess
            if entry.candidate.model:
                scored = Candidate._of(entry.label, len(entry.plan.families), entry.model, deviance)
                entry.candidate = attrs.evolve(scored, aliases=entry.aliases)
        return self._ranked([entry.candidate for entry in self.entries])

    def validated_ranking(self, n_folds: int) -> list[Candidate]:
        """Rank the best size of each family by cross-validation. The other fits follow, without a score."""
        self.search(_best_of_each_family)
        ranked = self.ranking()
        leaders = _best_of_each_family(ranked)
        scored: dict[Entry, Candidate] = {}
        if leaders:
            entries = [self.entry_of(candidate) for candidate in leaders]
            self.bar.total += SHARE_OF_A_FOLD * n_folds * len(entries)
            fits = [(entry.plan, entry.model.mixture_) for entry in entries]
            deviances, errors = validate(fits, self.rows, self.found, self.seed, n_folds, self._fold_progress)
            valid = [(k, entry) for k, entry in enumerate(entries) if not math.isnan(deviances[k])]
            order = self._ranked([attrs.evolve(entry.candidate, score=float(deviances[k])) for k, entry in valid])
            places = [entries.index(self.entry_of(candidate)) for candidate in order]
            for k, candidate in zip(places, order, strict=True):
                scored[entries[k]] = attrs.evolve(candidate, standard_error=float(errors[places[0], k]))
        others = [c for c in ranked if self.entry_of(c) not in scored]
        return [*scored.values(), *(attrs.evolve(c, score=math.nan, cell_score=math.nan) for c in others)]

    def _fold_progress(self, share: float) -> None:
        self.bar.update(SHARE_OF_A_FOLD * share)

    def winner_under_prior(self, ranked: list[Candidate]) -> Candidate | None:
        """Return the fit that would clearly win if the leaders were fitted with the prior, unless it is the winner.

        The prior can only lower a likelihood, so a rival must already be ahead of what it leaves to the winner.
        """
        winner, rivals = ranked[0], [candidate for candidate in ranked[1:] if candidate._is_sound]
        if not rivals or self.found.n_rows > LARGE:  # On so many rows, a few more change nothing.
            return None
        (to_beat,) = self._scores_under_prior([winner])
        rivals = [rival for rival in rivals if rival._ranking_score < to_beat - CLEAR_LEAD]
        leaders = _best_of_each_family(rivals)
        checked = [*leaders, *(rival for rival in rivals if rival not in leaders)][:_MOST_CHECKED]
        if not checked or math.isinf(to_beat):
            return None
        score, best = min(zip(self._scores_under_prior(checked), checked, strict=True), key=lambda pair: pair[0])
        return best if score < to_beat - CLEAR_LEAD else None

    def _scores_under_prior(self, candidates: list[Candidate]) -> list[float]:
        assert self.formula is not None
        entries = [self.entry_of(candidate) for candidate in candidates]
        plans = [
            attrs.evolve(e.plan, init=e.model.mixture_, prior=Prior(), search=None, max_iter=_CHECK_ITERATIONS)
            for e in entries
        ]
        outcomes, _ = run_plans(plans, self.rows, self.resolution, self.seed, lambda _: None, None, self.found)
        scores = []
        for candidate, outcome in zip(candidates, outcomes, strict=True):
            if isinstance(outcome, Outcome) and outcome.mixture is not None:
                spikes = candidate._ranking_score - candidate.score
                scores.append(CRITERIA[self.formula](Evidence.of(outcome.mixture, self.rows)) + spikes)
            else:
                scores.append(math.inf)
        return scores


def _best_of_each_family(ranked: list[Candidate]) -> list[Candidate]:
    seen: set[str] = set()
    best = []
    for candidate in ranked:
        if candidate._is_sound and not seen.issuperset(candidate._labels):
            best.append(candidate)
            seen.update(candidate._labels)
    return best
