"""Fit the shortlist in rounds of quick fits, then search its leaders fully and rank them on held-out rows."""

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from mixframe.auto.choosing import Choices
from mixframe.auto.shortlist import Contender, followers, given_contenders, in_the_running, scouts
from mixframe.basics.arguments import seed_entropy
from mixframe.comparison.coinciding import simplest_form
from mixframe.comparison.contest import Contest, Entry
from mixframe.comparison.grid import with_notes
from mixframe.comparison.result import Comparison
from mixframe.data.rows import Rows
from mixframe.em.convergence import Aitken
from mixframe.em.criteria import CRITERIA
from mixframe.estimator import MixtureModel
from mixframe.family import Family, same_families
from mixframe.fitting.reading import open_with_start, plan_of

_QUICK: dict[str, Any] = {"n_init": 2, "search": None, "max_iter": 40, "convergence": Aitken(0.5)}
_THOROUGH: dict[str, Any] = {"n_init": 5}
_FIRST_SIZES = 3
_FAR_LOOKERS = 2
"""So many leading Gaussians try much larger sizes before the climb ends."""
_FINALISTS = 5
_FOLDS = 5
_THOROUGH_COST = 8
"""A finalist's search and folds take about as long as so many quick fits."""
_FITS_OF_A_FAMILY = 4
"""About so many sizes of a family are tried in the end."""


@attrs.define(eq=False)
class Tournament:
    """`sizes` are the numbers of components that may be tried, and `choices` loses its logarithms if they fail."""

    X: Any
    sample_weight: Any
    choices: Choices
    sizes: Sequence[int]
    seed: int
    n_jobs: int | None
    bar: Any
    contest: Contest = attrs.field(init=False)
    _forms: list[tuple[Any, int, Entry]] = attrs.field(init=False, factory=list)

    def run(self, families: Any) -> tuple[Comparison, list[str], str | None]:
        """Return the ranking, what to warn of, and why the winner did not converge."""
        p = self.choices.n_numbers
        first = scouts(p) if families is None else given_contenders(families)
        if not p:
            first = [Contender("independent columns", first[0].base)]
        self.contest = self._contest([], self._open(first[0].base))
        later = followers(p, _has_gaps(self.contest.rows, self.choices)) if p and families is None else []
        self.bar.total = _FITS_OF_A_FAMILY * len(first + later) + _THOROUGH_COST * min(len(first + later), _FINALISTS)

        self._try_without_logs(first[0])
        self._climb(first, first, self.sizes[:_FIRST_SIZES], ahead=2)
        # Heavy tails and skewness do with fewer components what the Gaussians do with more.
        place = self.sizes.index(min(first, key=Contender.score).best_size)
        self._climb(later, first + later, [self.sizes[place * 2 // 3]], ahead=1)
        return self._final(first + later)

    def _open(self, base: Family) -> Rows:
        return open_with_start([self.choices.family(base)], self.X, "auto", None, self.sample_weight, self.n_jobs)[0]

    def _contest(self, entries: list[Entry], rows: Rows) -> Contest:
        return Contest(entries, rows, "auto", seed_entropy(self.seed), self.bar, _bic, "bic")

    def _entry(self, label: str, family: Family, size: int, options: dict[str, Any]) -> Entry:
        model = MixtureModel(family, size, prior="auto", n_jobs=self.n_jobs, random_state=self.seed, **options)
        return Entry(label, (), model, plan_of(model, size, self.contest.rows))

    def _try_without_logs(self, contender: Contender) -> None:
        """Keep the proposed logarithms only if the first family does better with them. The Jacobian makes that fair."""
        rivals = [self.choices, self.choices.without_proposed_logs()]
        if rivals[0] == rivals[1]:
            return
        sizes, scores = self.sizes[:_FIRST_SIZES], []
        self.bar.total += len(rivals) * len(sizes)
        for choices in rivals:
            fits = {size: self._entry(contender.label, choices.family(contender.base), size, _QUICK) for size in sizes}
            self._contest([], self.contest.rows).add(list(fits.values()))
            scores.append(Contender(contender.label, contender.base, fits).score())
        if scores[1] < scores[0]:
            self.choices = rivals[1]
            self.contest = self._contest([], self._open(contender.base))

    def _climb(self, climbers: list[Contender], field: list[Contender], sizes: Sequence[int], ahead: int) -> None:
        """Fit these sizes, and then those beside each family's best, for as long as it has a hope within `field`."""
        wanted = {contender: list(sizes) for contender in climbers}
        while any(wanted.values()):
            self._round(wanted)
            running = in_the_running(field, self.contest.found.data.total_weight, hopeful=True)
            wanted = {c: c.next_sizes(self.sizes, ahead) for c in climbers if c in running}
            if not any(wanted.values()) and climbers is field:
                wanted = {c: c.far_sizes(self.sizes) for c in running[:_FAR_LOOKERS]}

    def _round(self, wanted: dict[Contender, list[int]]) -> None:
        before, known = {contender: contender.score() for contender in wanted}, len(self._forms)
        for contender, sizes in wanted.items():
            contender.fits |= {size: self._shared_entry(contender, size) for size in sizes}
        new = [entry for _, _, entry in self._forms[known:]]
        self.bar.total = max(self.bar.total, self.bar.n + len(new) + _THOROUGH_COST * _FINALISTS)
        done = self.bar.n + len(new)
        self.contest.add(new)
        self.bar.update(max(done - self.bar.n, 0))  # A fit that ends early does not report the rest of its share.
        for contender, earlier in before.items():
            contender.gain = earlier - contender.score() if math.isfinite(earlier) else _last_gain(contender)

    def _shared_entry(self, contender: Contender, size: int) -> Entry:
        """Return a new entry, or that of another family if it is the same model at this size."""
        form = simplest_form(contender.base, size, max(self.choices.n_numbers, 1))
        for other, other_size, entry in self._forms:
            if other_size == size and same_families(form, other):
                return entry
        entry = self._entry(contender.label, self.choices.family(contender.base), size, _QUICK)
        self._forms.append((form, size, entry))
        return entry

    def _final(self, contenders: list[Contender]) -> tuple[Comparison, list[str], str | None]:
        running = in_the_running(contenders, self.contest.found.data.total_weight, hopeful=False) or contenders
        leaders = list(dict.fromkeys(contender.fits[contender.best_size] for contender in running))[:_FINALISTS]
        entries = [self._entry(e.label, e.model.family, len(e.plan.families), _THOROUGH) for e in leaders]
        self.bar.total = self.bar.n + _THOROUGH_COST * len(entries)
        final = attrs.evolve(self._contest([], self.contest.rows), bar=_Weighted(self.bar))
        final.add(entries)
        ranked = final.validated_ranking(min(_FOLDS, final.found.n_rows))
        self.bar.update(self.bar.total - self.bar.n)
        result, warnings, stop = with_notes(Comparison("validated", tuple(ranked)), final)
        others = [entry.candidate for entry in self.contest.entries if entry not in leaders]
        others.sort(key=lambda c: (c.status == "failed", not c._is_sound, c.score))
        unscored = (attrs.evolve(candidate, score=math.nan, searched=False) for candidate in others)
        return attrs.evolve(result, candidates=(*result.candidates, *unscored)), warnings, stop


@attrs.define
class _Weighted:
    """Reports the finalists' progress in units of quick fits. Their total is already counted."""

    bar: Any
    total: float = 0

    def update(self, share: float) -> None:
        self.bar.update(min(share * _THOROUGH_COST / 1.5, self.bar.total - self.bar.n))


def _last_gain(contender: Contender) -> float:
    """After a first round, return what the largest size gained on the others."""
    *smaller, _ = sorted(contender.fits)
    rest = Contender(contender.label, contender.base, {size: contender.fits[size] for size in smaller})
    return rest.score() - contender.score() if math.isfinite(rest.score()) else 0.0


def _bic(model: MixtureModel) -> float:
    return CRITERIA["bic"](model._evidence)


def _has_gaps(rows: Rows, choices: Choices) -> bool:
    used = [use.role for use in choices.uses.values() if use.role != "left out"]
    numbers = [j for j, role in enumerate(used) if role not in ("count", "category")]
    return bool(rows.reduce(lambda block: int(np.isnan(block.X[:, numbers]).sum())))
