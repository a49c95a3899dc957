"""Fit families × numbers of components as one pool of jobs, and rank the fits."""

from collections.abc import Iterable, Sequence
from functools import partial
from numbers import Integral
from typing import Any

import attrs

from mixframe.basics.aliases import Seed
from mixframe.basics.arguments import choice, seed_entropy, whole_number
from mixframe.comparison.coinciding import simplest_form
from mixframe.comparison.contest import Contest, Entry
from mixframe.comparison.ranking import doubts, edge_notes, prior_note, remarks
from mixframe.comparison.result import Comparison
from mixframe.data.rows.source import Rows
from mixframe.em.criteria import CRITERIA, Criterion
from mixframe.estimator import MixtureModel
from mixframe.family import Families, Family, families_of, label_of, leaves_of, map_leaves, option_names, same_families
from mixframe.fitting.binding import bind_to
from mixframe.fitting.core import data_notes
from mixframe.fitting.reading import attach, open_with_start, plan_of
from mixframe.numerics.structures import STRUCTURES
from mixframe.reports.diagnostics import degeneracy_note, share_notes, stop_note, stray_note, warn_once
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
    prior: Any = None,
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
    criterion : {"bic", "icl", "aic", "aic3", "sabic", "caic", "cv", "validated"} or Criterion, default "bic"
        Lower is better. "cv" is −2 × the held-out log-likelihood, summed over the folds.
        "validated" picks the size of each family by BIC, and ranks those fits by that held-out score.
    structures : "all", str or list of str, optional
        Try these covariance structures, or all 14, for each family that has a scale matrix and no
        structure of its own.
    sample_weight : array-like of shape (n,), optional
    cv : int, default 5
        The number of folds for "cv" and "validated".
    noise, proportions, prior, n_init, init, convergence, max_iter, search, resolution, n_jobs, random_state
        As for `MixtureModel`.
    progress : bool, optional
        Whether to show a progress bar. By default, only on long runs in a terminal or notebook.

    Returns
    -------
    Comparison
        Every fit, with the failed and degenerate ones ranked last.
    """
    if not callable(criterion):
        criterion = choice(criterion, "criterion", (*CRITERIA, "cv", "validated"))
    n_folds = whole_number(cv, "cv", 2) if criterion in ("cv", "validated") else 0
    shared = {"noise": noise, "n_init": n_init, "init": init, "convergence": convergence, "max_iter": max_iter}
    shared |= {"resolution": resolution, "search": search, "proportions": proportions, "prior": prior}
    wanted = _labelled_fits(_expand(families, structures), n_components)

    rows, start = open_with_start(
        [family for _, family, _ in wanted], X, init, prior, sample_weight, n_jobs, proportions
    )
    entries = []
    for (label, *aliases), family, size in _without_repeats(wanted, proportions, rows):
        model = MixtureModel(family, size, n_jobs=n_jobs, random_state=random_state, **shared)
        entries.append(Entry(label, tuple(aliases), model, plan_of(model, size, rows, init=start)))
    rows = attach([entry.plan for entry in entries], rows)
    if n_folds > len(rows.X):
        raise ValueError(f"cv is {n_folds}, but X has only {len(rows.X)} rows.")

    formula = None if callable(criterion) or criterion == "cv" else "bic" if criterion == "validated" else criterion
    with progress_bar(len(entries), "Fitting", progress) as bar:
        score = partial(_score, formula or criterion, X, sample_weight)
        contest = Contest(entries, rows, resolution, seed_entropy(random_state), bar, score, formula)
        contest.fit_all()
        if criterion == "cv":
            ranked = contest.cross_validated_ranking(n_folds)
        else:
            ranked = contest.validated_ranking(n_folds) if n_folds else contest.ranking()
        name = criterion if isinstance(criterion, str) else getattr(criterion, "__name__", type(criterion).__name__)
        result, warnings, stop = with_notes(Comparison(str(name), tuple(ranked)), contest)
    for entry in entries:
        entry.model._drop_unused_covariates()
    warn_once(warnings, stop, stacklevel=2)
    return attrs.evolve(result, notes=(*result.notes, *edge_notes(ranked[0])))


def with_notes(result: Comparison, contest: Contest) -> tuple[Comparison, list[str], str | None]:
    """Add the notes under the table. Return also what to warn of, and why the winner did not converge."""
    ranked = list(result.candidates)
    plan = contest.entry_of(ranked[0]).plan
    warnings = [] if plan.adapts else data_notes(contest.found, plan, ranked[0].model and ranked[0].model.mixture_)
    if ranked[0].status == "failed":
        return result, [*warnings, f"Every fit failed. {ranked[0].reason}"], None
    best, from_likelihood = result.best._best, result.criterion == contest.formula
    notes = doubts(ranked, result.criterion_title, from_likelihood)
    if from_likelihood and plan.convergence and not plan.prior and (rival := contest.winner_under_prior(ranked)):
        notes.append(prior_note(ranked[0], rival))
    notes += [stray_note(best.stray_rows)] if best.stray_rows else []
    warnings += [degeneracy_note(best)] if best.degenerate else []
    warnings += [*notes, *(share_notes(contest.rows.weights) if contest.formula else [])]
    stop = stop_note(best, plan.max_iter, plan.convergence is not None)
    return attrs.evolve(result, notes=(*notes, *remarks(ranked))), warnings, stop


def _expand(families: Any, structures: str | Sequence[str] | None) -> list[Families]:
    single = isinstance(families, str | type | Family) or not isinstance(families, Iterable)
    given = [families_of(family) for family in ([families] if single else families)]
    if not given:
        raise ValueError("families is empty; name at least one.")
    if structures is None:
        return given
    if isinstance(structures, str):
        structures = STRUCTURES if structures.lower() == "all" else [structures]
    free = [isinstance(family, Family) and any(map(_lacks_a_structure, leaves_of(family))) for family in given]
    if not any(free) or not len(structures):
        raise ValueError("structures needs a structure to try, and a family with a scale matrix to try it on.")
    return [
        variant
        for family, varies in zip(given, free, strict=True)
        for variant in ([_with_structure(family, s) for s in structures] if varies else [family])  # type: ignore[arg-type]
    ]


def _lacks_a_structure(family: Family) -> bool:
    options = family.options
    return "structure" in option_names(family.component) and "structure" not in options and not options.get("factors")


def _with_structure(family: Family, structure: str) -> Family:
    return map_leaves(family, lambda leaf: Family(leaf, structure=structure) if _lacks_a_structure(leaf) else leaf)


def _labelled_fits(families: list[Families], n_components: Any) -> list[tuple[str, Any, int]]:
    """Return the label, `family` argument and size of each fit."""
    given = (
        n_components
        if isinstance(n_components, Iterable) and not isinstance(n_components, Integral | str)
        else [n_components]
    )
    sizes = list(dict.fromkeys(whole_number(size, "n_components") for size in given))
    if not sizes:
        raise ValueError("n_components is empty; give at least one number.")
    fits, labels = [], []
    for i, family in enumerate(families):
        if not any(same_families(family, earlier) for earlier in families[:i]):
            labels.append(label := label_of(family))
            if labels.count(label) > 1:
                label += f" #{labels.count(label)}"
            if isinstance(family, tuple):
                fits.append((label, list(family), len(family)))
            else:
                fits += [(label, family, size) for size in sizes]  # type: ignore[misc]
    return fits


def _without_repeats(
    fits: list[tuple[str, Any, int]], proportions: Any, rows: Rows
) -> list[tuple[list[str], Any, int]]:
    """Keep the first of the fits that are one model, with the labels of them all."""
    kept: list[tuple[list[str], Any, int]] = []
    forms: list[Families] = []
    for label, family, size in fits:
        form = families_of(family)
        form = simplest_form(
            bind_to(form, proportions, rows.schema).family if rows.schema else form, size, rows.n_features
        )
        same = (fit for fit, other in zip(kept, forms, strict=True) if fit[2] == size and same_families(form, other))
        if earlier := next(same, None):
            earlier[0].append(label)
        else:
            kept.append(([label], family, size))
            forms.append(form)
    return kept


def _score(criterion: Any, X: Any, sample_weight: Any, model: MixtureModel) -> float:
    if criterion == "cv":
        return 0.0  # The folds come later.
    if isinstance(criterion, str):
        return CRITERIA[criterion](model._evidence)
    return float(criterion(model, X, **({} if sample_weight is None else {"sample_weight": sample_weight})))
