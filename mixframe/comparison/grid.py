"""Fit families × numbers of components as one pool of jobs, and rank the fits."""

from collections.abc import Iterable, Sequence
from functools import cache
from numbers import Integral
from typing import Any

import attrs

from mixframe.basics.aliases import Seed
from mixframe.basics.arguments import choice, seed_entropy, whole_number
from mixframe.comparison.folds import held_out_deviances
from mixframe.comparison.ranking import doubts, rank
from mixframe.comparison.result import Candidate, Comparison
from mixframe.em.cells import overcount
from mixframe.em.criteria import CRITERIA, Criterion
from mixframe.em.e_pass import Problem
from mixframe.em.search.outcome import Outcome
from mixframe.estimator import MixtureModel
from mixframe.family import Families, Family, families_of, label_of, option_names, same_families
from mixframe.fitting.core import run_plans
from mixframe.fitting.reading import attach, open_with_start, plan_of
from mixframe.numerics.structures import STRUCTURES
from mixframe.reports.diagnostics import degeneracy_note, share_notes, stop_note, warn_once
from mixframe.reports.progress import progress_bar


def compare(
    X: Any,
    families: Any = ("gaussian", "sal", "mssal"),
    n_components: int | Iterable[int] = range(1, 6),
    *,
    criterion: str | Criterion = "bic",
    structures: str | Sequence[str] | None = None,
    noise: bool = False,
    proportions: Any = None,
    sample_weight: Any = None,
    cv: int = 5,
    n_init: int = 10,
    init: Any = "auto",
    convergence: Any = "aitken",
    max_iter: int = 1000,
    search: Any = "auto",
    resolution: Any = "auto",
    n_jobs: int | None = None,
    random_state: Seed = None,
    progress: bool | None = None,
) -> Comparison:
    """Fit every family with every number of components, and rank the fits.

    Parameters
    ----------
    X : array-like of shape (n, p)
    families : list of str, Component subclass or Family, default ("gaussian", "sal", "mssal")
        An entry that is itself a list is one mixture of different families, fitted at its own size.
        It may hold known components.
    n_components : int or iterable of int, default range(1, 6)
    criterion : {"bic", "icl", "aic", "aic3", "cv"} or Criterion, default "bic"
        Lower is better. "cv" is −2 × the held-out log-likelihood, summed over the folds.
    structures : "all", str or list of str, optional
        Try these covariance structures, or all 14, for each family that has a scale matrix and no
        structure of its own.
    sample_weight : array-like of shape (n,), optional
    cv : int, default 5
        The number of folds for `criterion="cv"`. Each is fitted afresh.
    noise, proportions, n_init, init, convergence, max_iter, search, resolution, n_jobs, random_state
        As for `MixtureModel`.
    progress : bool, optional
        Whether to show a progress bar. By default, only on long runs in a terminal or notebook.

    Returns
    -------
    Comparison
        Every fit, with the failed and degenerate ones ranked last.
    """
    if not callable(criterion):
        criterion = choice(criterion, "criterion", (*CRITERIA, "cv"))
    n_folds = whole_number(cv, "cv", 2) if criterion == "cv" else 0
    shared = {"noise": noise, "n_init": n_init, "init": init, "convergence": convergence, "max_iter": max_iter}
    shared |= {"resolution": resolution, "search": search, "proportions": proportions}
    cells = _cells(_expand(families, structures), n_components)
    models = [MixtureModel(f, size, n_jobs=n_jobs, random_state=random_state, **shared) for _, f, size in cells]
    rows, start = open_with_start(X, init, sample_weight, n_jobs)
    plans = [plan_of(model, model.n_components, rows.X.shape[1], init=start) for model in models]
    rows = attach(plans, rows)
    if n_folds > len(rows.X):
        raise ValueError(f"cv is {n_folds}, but X has only {len(rows.X)} rows.")
    seed = seed_entropy(random_state)

    built_in = criterion if isinstance(criterion, str) else None
    with progress_bar(len(plans) * (n_folds + 1), "Fitting", progress) as bar:
        outcomes, found = run_plans(plans, rows, resolution, seed, bar.update, built_in)
        held_out, held_out_overcounts = held_out_deviances(plans, rows, resolution, seed, n_folds, bar.update)

    candidates = []
    for (label, _, size), model, outcome, deviance in zip(cells, models, outcomes, held_out, strict=True):
        if isinstance(outcome, Outcome):
            model._adopt(outcome, found, rows)
            score = deviance if n_folds else _score(criterion, model, X, sample_weight)
            candidates.append(Candidate._of(label, size, model, score))
        else:
            candidates.append(Candidate(label, size, "failed", outcome))

    @cache
    def overcount_of(k: int) -> float:
        return held_out_overcounts[k] if n_folds else overcount(models[k].mixture_, Problem(rows, found.data))

    places = {(label, size): k for k, (label, _, size) in enumerate(cells)}
    ranked = rank(candidates, (lambda c: overcount_of(places[c.family, c.n_components])) if built_in else None)
    result = Comparison(built_in or str(getattr(criterion, "__name__", type(criterion).__name__)), tuple(ranked))
    leading_plan = plans[places[ranked[0].family, ranked[0].n_components]]
    notes, stop = found.notes_for(leading_plan.noise, leading_plan.by_column), None
    if ranked[0].status == "failed":
        notes.append(f"Every fit failed. {ranked[0].reason}")
    else:
        best, penalized = result.best._best, built_in in CRITERIA
        result = attrs.evolve(result, notes=tuple(doubts(ranked, result.criterion_title, penalized)))
        notes += [degeneracy_note(best)] if best.degenerate else []
        notes += [*result.notes, *(share_notes(rows.weights) if penalized else [])]
        stop = stop_note(best, max_iter, convergence is not None)
    warn_once(notes, stop, stacklevel=2)
    return result


def _expand(families: Any, structures: str | Sequence[str] | None) -> list[Families]:
    single = isinstance(families, str | type | Family) or not isinstance(families, Iterable)
    given = [families_of(family) for family in ([families] if single else families)]
    if not given:
        raise ValueError("families is empty; name at least one.")
    if structures is None:
        return given
    if isinstance(structures, str):
        structures = STRUCTURES if structures.lower() == "all" else [structures]
    free = [isinstance(f, Family) and "structure" in set(option_names(f.component)) - set(f.options) for f in given]
    free = [is_free and not f.options.get("factors") for is_free, f in zip(free, given, strict=True)]  # type: ignore[union-attr]
    if not any(free) or not len(structures):
        raise ValueError("structures needs a structure to try, and a family with a scale matrix to try it on.")
    return [
        variant
        for family, varies in zip(given, free, strict=True)
        for variant in ([Family(family, structure=s) for s in structures] if varies else [family])  # type: ignore[arg-type]
    ]


def _cells(families: list[Families], n_components: Any) -> list[tuple[str, Any, int]]:
    """Return the label, `family` argument and size of each fit."""
    given = (
        n_components
        if isinstance(n_components, Iterable) and not isinstance(n_components, Integral | str)
        else [n_components]
    )
    sizes = list(dict.fromkeys(whole_number(size, "n_components") for size in given))
    if not sizes:
        raise ValueError("n_components is empty; give at least one number.")
    cells, labels = [], []
    for i, family in enumerate(families):
        if not any(same_families(family, earlier) for earlier in families[:i]):
            labels.append(label := label_of(family))
            if labels.count(label) > 1:
                label += f" #{labels.count(label)}"
            if isinstance(family, tuple):
                cells.append((label, list(family), len(family)))
            else:
                cells += [(label, family, size) for size in sizes]  # type: ignore[misc]
    return cells


def _score(criterion: Any, model: MixtureModel, X: Any, sample_weight: Any) -> float | str:
    if isinstance(criterion, str):
        return CRITERIA[criterion](model._evidence)
    return float(criterion(model, X, **({} if sample_weight is None else {"sample_weight": sample_weight})))
