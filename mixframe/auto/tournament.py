"""Fit the shortlist in rounds of quick fits, then search its leaders fully and rank them on held-out rows."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np
from sklearn.base import clone

from mixframe.auto.choices import Choices
from mixframe.auto.roles import LEFT_OUT
from mixframe.auto.shortlist import (
    Contender,
    criterion_of,
    followers,
    given_contenders,
    in_the_running,
    scouts,
    sound_score,
)
from mixframe.basics.arguments import seed_entropy
from mixframe.comparison.coinciding import simplest_form
from mixframe.comparison.contest import SHARE_OF_A_FOLD, Contest, Entry
from mixframe.comparison.grid import with_notes
from mixframe.comparison.result import Comparison
from mixframe.data.rows.source import Rows
from mixframe.em.convergence import Aitken
from mixframe.estimator import MixtureModel
from mixframe.family import Family, same_families
from mixframe.fitting.reading import attach, open_with_start, plan_of

_QUICK: dict[str, Any] = {"n_init": 2, "search": None, "max_iter": 40, "convergence": Aitken(0.5)}
_THOROUGH: dict[str, Any] = {"n_init": 5}
_FIRST_SIZES = 3
_FAR_LOOKERS = 2
"""So many leading Gaussians try much larger sizes before the climb ends."""
_FINALISTS = 3
_FOLDS = 5
_THOROUGH_COST = 6
"""A whole search takes about as long as so many quick fits."""
_FITS_OF_A_FAMILY = 4
"""About so many sizes of a family are tried in the end."""
_SEARCHES_OF_A_FINALIST = 2.5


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
    bases: dict[str, Family] = attrs.field(init=False)
    """The family for the numbers, by the label of its fits."""
    _forms: list[tuple[Any, int, Entry]] = attrs.field(init=False, factory=list)
    _closing: int = attrs.field(init=False)
    """The expected work after the rounds, in quick fits. A fold counts as one."""

    def run(self, families: Sequence[Family]) -> tuple[Comparison, list[str], str | None]:
        """Return the ranking, what to warn of, and why the winner did not converge."""
        p = len(self.choices.numbers)
        first = given_contenders(families) if families else scouts(p)
        if not p:
            first = [Contender("independent columns", first[0].base)]
        self.contest = self._contest([], self._open(first))
        later = followers(p, _has_gaps(self.contest.rows, self.choices)) if p and not families else []
        self._closing = _FOLDS * len(first + later)
        self._closing += round(_THOROUGH_COST * _SEARCHES_OF_A_FINALIST * min(len(first + later), _FINALISTS))
        self.bar.total = _FITS_OF_A_FAMILY * len(first + later) + self._closing

        self._try_without_logs(first)
        self._climb(first, first, self.sizes[:_FIRST_SIZES], ahead=2)
        # Heavy tails and skewness do with fewer components what the Gaussians do with more.
        place = self.sizes.index(min(first, key=Contender.score).best_size)
        self._climb(later, first + later, [self.sizes[place * 2 // 3]], ahead=1)
        self._share_partitions(first + later)
        return self._final(first + later)

    def _open(self, contenders: list[Contender]) -> Rows:
        families = [self.choices.family(contender.base) for contender in contenders]
        return open_with_start(families, self.X, "auto", None, self.sample_weight, self.n_jobs)[0]

    def _contest(self, entries: list[Entry], rows: Rows, bar: "_Weighted | None" = None) -> Contest:
        return Contest(entries, rows, "auto", seed_entropy(self.seed), bar or self.bar, criterion_of, "bic")

    def _entry(self, label: str, family: Family, size: int, options: dict[str, Any]) -> Entry:
        model = MixtureModel(family, size, prior="auto", n_jobs=self.n_jobs, random_state=self.seed, **options)
        plan = plan_of(model, size, self.contest.rows)
        attach([plan], self.contest.rows)
        return Entry(label, (), model, plan)

    def _try_without_logs(self, contenders: list[Contender]) -> None:
        """Keep the proposed logarithms only if the first family does better with them. The Jacobian makes that fair."""
        contender, rivals = contenders[0], [self.choices, self.choices.without_proposed_logs()]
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
            self.contest = self._contest([], self._open(contenders))

    def _climb(self, climbers: list[Contender], field: list[Contender], sizes: Sequence[int], ahead: int) -> None:
        """Fit these sizes, and then those beside each family's best, for as long as it has a hope within `field`."""
        wanted = {contender: list(sizes) for contender in climbers}
        while any(wanted.values()):
            self._round(wanted)
            running = in_the_running(field, self.contest.found.data.total_weight)
            wanted = {c: c.next_sizes(self.sizes, ahead) for c in climbers if c in running}
            if not any(wanted.values()) and climbers is field:
                wanted = {c: c.far_sizes(self.sizes) for c in running[:_FAR_LOOKERS]}

    def _round(self, wanted: dict[Contender, list[int]]) -> None:
        before, known = {contender: contender.score() for contender in wanted}, len(self._forms)
        for contender, sizes in wanted.items():
            contender.fits |= {size: self._shared_entry(contender, size) for size in sizes}
        new = [entry for _, _, entry in self._forms[known:]]
        self.bar.total = max(self.bar.total, self.bar.n + len(new) + self._closing)
        done = self.bar.n + len(new)
        self.contest.add(new)
        self.bar.update(max(done - self.bar.n, 0))  # A fit that ends early does not report the rest of its share.
        for contender, earlier in before.items():
            contender.gain = earlier - contender.score() if math.isfinite(earlier) else _last_gain(contender)

    def _shared_entry(self, contender: Contender, size: int) -> Entry:
        """Return a new entry, or that of another family if it is the same model at this size."""
        form = simplest_form(contender.base, size, max(len(self.choices.numbers), 1))
        for other, other_size, entry in self._forms:
            if other_size == size and same_families(form, other):
                return entry
        entry = self._entry(contender.label, self.choices.family(contender.base), size, _QUICK)
        self._forms.append((form, size, entry))
        return entry

    def _share_partitions(self, contenders: list[Contender]) -> None:
        """Let each family start again from the best partition that any has found, at the sizes about its own best.

        Two starts are few, and without this the luck of a family's own would often decide.
        """
        retries = {}
        for c in in_the_running(contenders, self.contest.found.data.total_weight):
            for size in {c.best_size - 1, c.best_size, c.best_size + 1} & set(c.fits) - {1}:
                entry, rivals = c.fits[size], [other for _, own, other in self._forms if own == size]
                donor = min(rivals, key=partial(sound_score, criterion="aic"))
                if donor is not entry and donor.candidate._is_sound:
                    plan = attrs.evolve(entry.plan, init=donor.model.mixture_, takes_labels_only=True)
                    retries[entry] = Entry(entry.label, (), clone(entry.model), plan)
        self._contest([], self.contest.rows, _Weighted(self.bar, 0)).add(list(retries.values()))
        for entry, retry in retries.items():
            if sound_score(retry) < sound_score(entry):
                entry.model, entry.candidate, entry.overcount = retry.model, retry.candidate, None

    def _finalists(self, contenders: list[Contender]) -> list[Contender]:
        """Take each family at its best size, and keep those that do best on held-out rows.

        BIC cannot make this cut: it would often leave only families whose sharp edges fit the rows that they saw.
        """
        leaders: dict[Entry, Contender] = {}
        for contender in contenders:
            leaders.setdefault(contender.fits[contender.best_size], contender)
        if len(leaders) <= _FINALISTS:
            return list(leaders.values())
        heat = self._contest(list(leaders), self.contest.rows, _Weighted(self.bar, 1 / SHARE_OF_A_FOLD))
        heat.found = self.contest.found
        ranked = heat.validated_ranking(min(_FOLDS, heat.found.n_rows))
        return [leaders[heat.entry_of(candidate)] for candidate in ranked[:_FINALISTS]]

    def _search(self, finalists: list[Contender]) -> Contest:
        """Search each finalist at its best size, and at the next while BIC gains. Quick fits underrate larger ones."""
        final = self._contest([], self.contest.rows, _Weighted(self.bar, _THOROUGH_COST))
        wanted = {Contender(c.label, c.base): c.best_size for c in finalists}
        field = list(wanted)
        while wanted:
            self.bar.total = max(self.bar.total, self.bar.n + _THOROUGH_COST * len(wanted))
            before = {c: c.score() for c in wanted}
            for c, size in wanted.items():
                c.fits[size] = self._entry(c.label, self.choices.family(c.base), size, _THOROUGH)
            final.add([c.fits[size] for c, size in wanted.items()])
            for c, earlier in before.items():
                c.gain = earlier - c.score()
            running = in_the_running(field, final.found.data.total_weight)
            rising = [c for c, size in wanted.items() if c in running and c.best_size == size < self.sizes[-1]]
            wanted = {c: self.sizes[self.sizes.index(c.best_size) + 1] for c in rising}
        return final

    def _final(self, contenders: list[Contender]) -> tuple[Comparison, list[str], str | None]:
        finalists = self._finalists(contenders)
        final = self._search(finalists)
        if not any(entry.candidate._is_sound for entry in final.entries):
            # The whole search can end degenerate where a quick fit did not.
            quick_fits = {contender.fits[contender.best_size] for contender in finalists}
            final.entries = [
                e for e in self.contest.entries if e in quick_fits and e.candidate._is_sound
            ] or final.entries
        self.bases = {contender.label: contender.base for contender in contenders}
        ranked = final.validated_ranking(min(_FOLDS, final.found.n_rows))
        self.bar.update(self.bar.total - self.bar.n)
        result, warnings, stop = with_notes(Comparison("validated", tuple(ranked)), final)
        searched = {(c.family, c.n_components) for c in ranked}
        quick = (entry.candidate for entry in self.contest.entries)
        others = [c for c in quick if (c.family, c.n_components) not in searched]
        others.sort(key=lambda c: (c.status == "failed", not c._is_sound, c.score))
        unscored = (attrs.evolve(candidate, score=math.nan, searched=False) for candidate in others)
        return attrs.evolve(result, candidates=(*result.candidates, *unscored)), warnings, stop


@attrs.define
class _Weighted:
    """Reports other work in units of quick fits, of which one unit of it takes `cost`. Its total is already counted."""

    bar: Any
    cost: float
    total: float = 0

    def update(self, share: float) -> None:
        self.bar.update(min(share * self.cost, self.bar.total - self.bar.n))


def _last_gain(contender: Contender) -> float:
    """After a first round, return what the largest size gained on the others."""
    *smaller, _ = sorted(contender.fits)
    rest = Contender(contender.label, contender.base, {size: contender.fits[size] for size in smaller})
    return rest.score() - contender.score() if math.isfinite(rest.score()) else 0.0


def _has_gaps(rows: Rows, choices: Choices) -> bool:
    """A heap is a gap too, for the family of the numbers."""
    used = [key for key, decision in choices.decisions.items() if decision.scale != LEFT_OUT]
    numbers = [used.index(key) for key in choices.numbers]
    has_heaps = any(choices.decisions[key].heaps for key in choices.numbers)
    return has_heaps or bool(rows.reduce(lambda block: int(np.isnan(block.X[:, numbers]).sum())))
