"""Read the arguments of a fit into a plan, and check the plan against the data."""

from collections.abc import Sequence, Sized
from contextlib import suppress
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.arguments import choice, whole_number
from mixframe.basics.memory import require_memory
from mixframe.components.gaussian import Gaussian
from mixframe.components.noise import Noise
from mixframe.components.table_noise import HeapedNoise, TableNoise
from mixframe.data.rows.local import LocalRows
from mixframe.data.rows.source import Rows
from mixframe.data.survey.design import Design
from mixframe.data.tables.labels import encode_labels
from mixframe.em.convergence import convergence_rule
from mixframe.em.prior import read_prior
from mixframe.em.search.initializers import Initializer, KMeans, RandomPartition, ShortEM
from mixframe.em.search.on_covariates import ByResiduals, Lines
from mixframe.em.search.plan import Evolution, GivenLabels, Plan
from mixframe.em.search.settings import SETTINGS
from mixframe.em.search.starts import continues
from mixframe.family import CONTINUOUS, Family, families_of, family_name, joint_columns, map_leaves, needs_no_matrix
from mixframe.fitting.binding import bind_to, reads_tables
from mixframe.fitting.by_name import with_values_in_order
from mixframe.fitting.covariates import odds_design, regressions_in
from mixframe.fitting.intake import open_for_fit
from mixframe.mixture.conditioning import located
from mixframe.mixture.finite import Mixture, covariates_of
from mixframe.mixture.proportions import Odds

_KMEANS, _WHITENED, _RANDOM = KMeans(), KMeans(whiten=True), RandomPartition()
_UNSCALED = KMeans(standardize=False)
_NAMED: dict[str, tuple[Initializer, ...]] = {
    "auto": (_KMEANS, ShortEM(Gaussian, _WHITENED), _RANDOM, ShortEM(Gaussian, _KMEANS), _WHITENED),
    "kmeans": (_KMEANS,),
    "kmeans-whitened": (_WHITENED,),
    "kmeans-unscaled": (_UNSCALED,),
    "short-em": (ShortEM(Gaussian, _KMEANS), ShortEM(Gaussian, _WHITENED)),
    "random": (_RANDOM,),
}
_DIAGONAL_EM = ShortEM(Family(Gaussian, structure="VVI"), _KMEANS)
_NAMED_IF_WIDE = _NAMED | {"auto": (_KMEANS, _KMEANS, _RANDOM, _DIAGONAL_EM, _KMEANS), "short-em": (_DIAGONAL_EM,)}
_LINES = Lines()
_FOR_REGRESSIONS: tuple[Any, ...] = (_LINES, ByResiduals(), _KMEANS, _RANDOM, *[_LINES] * 5, _RANDOM)
_WORKING_COPIES = 14


def open_with_start(
    families: Sequence[Any],
    X: Any,
    init: Any,
    prior: Any,
    sample_weight: Any,
    n_jobs: int | None,
    proportions: Any = None,
) -> tuple[Rows, Any]:
    """Open the rows for these `family` arguments, with `init` if it holds their labels. Return that in their order."""
    labels = {"init": init} if _holds_labels(init) else {}
    rows, labels = open_for_fit(
        list(map(families_of, families)), X, labels, sample_weight, n_jobs, (init, prior), proportions
    )
    return rows, labels.get("init", init)


def plan_of(model: Any, n_components: Any, rows: Rows, **replaced: Any) -> Plan:
    """Read the parameters of an estimator, or those that replace them."""
    names = "noise", "n_init", "init", "convergence", "max_iter", "callback", "search", "proportions", "prior"
    options = {name: getattr(model, name) for name in names if hasattr(model, name)}
    return read_plan(model.family, n_components, rows, **options | replaced)


def read_plan(
    family: Any,
    n_components: Any,
    rows: Rows,
    *,
    init: Any,
    n_init: Any,
    noise: Any = False,
    convergence: Any = None,
    max_iter: Any = 1,
    callback: Any = None,
    search: Any = None,
    proportions: Any = None,
    prior: Any = None,
) -> Plan:
    families, prior, n_features = families_of(family), read_prior(prior), rows.n_features
    background = Family(Noise)
    if rows.schema is not None:
        families, columns, _ = bind_to(families, proportions, rows.schema)
        if (roles := tuple(column.role for column in columns)).count("number") < n_features:
            background = Family(TableNoise, roles=roles)
        if heaps := tuple((j, column.heaps[0]) for j, column in enumerate(columns) if column.heaps):
            background = Family(HeapedNoise, base=background, heaps=heaps)
    families = with_values_in_order(families, rows.names) if rows.names else families
    odds, given = odds_design(proportions, rows.schema), rows.schema.given if rows.schema else ()
    if prior and prior.mixture:
        if given or covariates_of(prior.mixture):
            raise ValueError('A model with covariates cannot be adapted from a mixture. Use prior="auto", or init.')
        init = _start_of_adapting(prior.mixture, init, n_components, n_features)
    listed = families if isinstance(families, tuple) else (families,)
    n_init, convergence = whole_number(n_init, "n_init"), convergence_rule(convergence)
    is_auto = isinstance(init, str) and init.lower() == "auto"
    search = _read_search(search, is_auto and n_init > 1 and convergence is not None)
    wide = n_features > max(SETTINGS.wide, 4 * len(joint_columns(listed, range(n_features))))
    if any(regressions_in(families)):
        init = _read_init(init, _NAMED | dict.fromkeys(("auto", "short-em"), _FOR_REGRESSIONS))
    elif reads_tables(families):
        init = _read_init(init, _NAMED | _starts_for_tables(listed, wide))
    elif search and is_auto:
        init = _starts_of_a_search(listed, wide)
    else:
        init = _read_init(init, _NAMED_IF_WIDE if wide else _NAMED)
    size = _size(n_components, families, init, proportions)
    for g, known in enumerate(listed):
        if not isinstance(known, Family) and known.n_features != n_features:
            raise ValueError(f"The known component {g} has {known.n_features} columns, but X has {n_features}.")
    if not isinstance(noise, bool | np.bool_):
        raise ValueError(f"noise must be True or False; got {noise!r}.")
    if callback is not None and not callable(callback):
        raise ValueError(f"callback must be a function or None; got {callback!r}.")
    if isinstance(init, Mixture):
        noise = noise or (init.component_labels < 0).any()
        if init.n_features != n_features:
            raise ValueError(f"init is a mixture on {init.n_features} columns, but X has {n_features}.")
        init = _with_own_odds(located(attrs.evolve(init, odds=None), given), init.odds, odds)
    plan = Plan(
        families if isinstance(families, tuple) else (families,) * size,
        background if noise else None,
        init,
        n_init,
        convergence,
        whole_number(max_iter, "max_iter"),
        callback,
        proportions=None if odds else _read_proportions(proportions, size),
        odds=odds,
        search=search,
        prior=prior,
    )
    if prior and prior.mixture:
        _require_same_components(plan, prior.mixture)
    return plan


def _with_own_odds(start: Mixture, found: Odds | None, design: Design | None) -> Mixture:
    """A starting mixture keeps its odds if they have the terms that the fit asks for."""
    if found is None or design is None or found.design.terms != design.terms:
        return start
    return attrs.evolve(start, odds=Odds(design.converted(found.coefficients, found.design), found.errors, design))


def _start_of_adapting(background: Mixture, init: Any, n_components: Any, n_features: int) -> Mixture:
    size = int(np.sum(background.component_labels >= 0))
    if background.n_features != n_features:
        raise ValueError(f"The prior is a mixture on {background.n_features} columns, but X has {n_features}.")
    if n_components not in (None, size):
        raise ValueError(f"n_components is {n_components}, but the prior is a mixture of {size} components.")
    if not (isinstance(init, Mixture) or (isinstance(init, str) and init.lower() == "auto")):
        raise ValueError('A prior with a mixture starts from that mixture. Leave init as "auto".')
    return init if isinstance(init, Mixture) else background


def _require_same_components(plan: Plan, background: Mixture) -> None:
    assert isinstance(plan.init, Mixture)
    kinds = [type(component) for component in background.components]
    if not continues(plan) or kinds != [type(component) for component in plan.init.components]:
        raise ValueError(
            f"The prior is a mixture of {', '.join(dict.fromkeys(map(family_name, kinds)))}, and adapting keeps its "
            "components. Name the same family, and ask for noise only if it has some."
        )


def _starts_of_a_search(families: Sequence[Any], wide: bool) -> tuple[Initializer, ...]:
    """Standardising magnifies columns of noise, so a search also starts from the data's own units."""
    if wide:
        return _KMEANS, _UNSCALED, _KMEANS, _UNSCALED, _KMEANS, _RANDOM
    if all(getattr(family, "component", Gaussian) is Gaussian for family in families):
        return _KMEANS, _UNSCALED, _WHITENED, _RANDOM, _WHITENED, _KMEANS  # The race is their short EM.
    return _KMEANS, _UNSCALED, *_NAMED["auto"][1:]


def _starts_for_tables(families: Sequence[Any], wide: bool) -> dict[str, tuple[Initializer, ...]]:
    """A short EM runs the family with Gaussians for its real numbers, since a Gaussian would take codes for sizes."""
    family = next((family for family in families if isinstance(family, Family)), None)
    if family is None:
        return {}
    plain = map_leaves(family, _as_gaussian)
    after_kmeans, after_whitened = ShortEM(plain, _KMEANS), ShortEM(plain, _WHITENED)
    if wide:
        return {"auto": (_KMEANS, _KMEANS, _RANDOM, _KMEANS, _RANDOM), "short-em": (after_kmeans,)}
    auto: tuple[Initializer, ...] = (_KMEANS, _WHITENED, _RANDOM, _KMEANS, _RANDOM)
    if plain != family:
        auto = (_KMEANS, after_whitened, _RANDOM, after_kmeans, _WHITENED)
    return {"auto": auto, "short-em": (after_kmeans, after_whitened)}


def _as_gaussian(family: Family) -> Family:
    if family.name not in CONTINUOUS or family.component is Gaussian:
        return family
    return Family(Gaussian, structure="VVI") if needs_no_matrix([family]) else Family(Gaussian)


def _read_search(search: Any, by_default: bool) -> Evolution | None:
    if search is None or isinstance(search, Evolution):
        return search
    if isinstance(search, str) and search.lower() == "auto":
        return Evolution() if by_default else None
    raise ValueError(f'search must be "auto", None or mixframe.Evolution(effort=...); got {search!r}.')


def _read_proportions(proportions: Any, size: int) -> Array | None:
    if proportions is None:
        return None
    if isinstance(proportions, str) and proportions.lower() == "equal":
        return np.full(size, 1 / size)
    with suppress(TypeError, ValueError):
        values = np.array(proportions, dtype=float)
        if values.ndim == 1 and values.min() > 0 and abs(values.sum() - 1) <= 1e-6:
            return values / values.sum() if abs(values.sum() - 1) > 1e-12 else values
    raise ValueError(
        f'proportions must be None, "equal", a Logit, or positive numbers that sum to 1; got {proportions!r}.'
    )


def _size(n_components: Any, families: Any, init: Any, proportions: Any) -> int:
    """Return the number of clusters, on which all the arguments that imply one must agree."""
    counts = {}
    if n_components is not None:
        counts["n_components is {}"] = whole_number(n_components, "n_components")
    if isinstance(families, tuple):
        counts["family lists {} components"] = len(families)
    if isinstance(init, GivenLabels):
        counts["init has {} different labels"] = init.n_groups
    if isinstance(init, Mixture):
        counts["init is a mixture of {} components"] = int(np.sum(init.component_labels >= 0))
    if isinstance(proportions, Sized) and not isinstance(proportions, str) and len(proportions):
        counts["proportions has {} values"] = len(proportions)
    if len(set(counts.values())) > 1:
        raise ValueError(", but ".join(text.format(count) for text, count in counts.items()) + ".")
    return next(iter(counts.values()), 1)


def attach(plans: Sequence[Plan], rows: Rows) -> Rows:
    """Check that the plans of one call fit in memory together, and give the rows their starting labels."""
    n, p = len(rows.X), rows.n_features
    sizes = [len(plan.families) * (3 * p + len(joint_columns(plan.families, range(p))) ** 2) for plan in plans]
    # Every start of every plan is held until the end, and a few more copies of the one at work.
    held = sum((plan.n_init + (9 if plan.search else 3)) * size for plan, size in zip(plans, sizes, strict=True))
    labels = len(plans) * n // 2 if isinstance(rows, LocalRows) else 0
    what = "A fit" if len(plans) == 1 else f"A comparison of {len(plans)} fits"
    require_memory(held + _WORKING_COPIES * max(sizes) + labels, f"{what} on {p:,} columns")
    init = plans[0].init
    if not isinstance(init, GivenLabels):
        return rows
    if len(init.codes) != n:
        raise ValueError(f"init has {len(init.codes)} labels, but X has {n} rows.")
    return attrs.evolve(rows, classes=init.codes)


def require_enough_rows(plan: Plan, n_rows: int, n_distinct: int) -> None:
    if len(plan.families) > n_distinct and not continues(plan):
        kind = "row" if n_distinct == n_rows else "distinct row"
        raise ValueError(
            f"n_components is {len(plan.families)}, but X has only {n_distinct} {kind}{'s' * (n_distinct > 1)} "
            f"(n_samples={n_rows}). A fit cannot have more components than distinct rows."
        )


def _read_init(init: Any, named: dict[str, tuple[Initializer, ...]]) -> tuple[Initializer, ...] | GivenLabels | Mixture:
    if isinstance(init, Mixture):
        return init
    if isinstance(init, type):
        raise ValueError(f"init must be an initialiser, not its class: pass {init.__name__}().")
    if hasattr(init, "mixture_"):
        raise ValueError("init must be the mixture of a fitted model, not the model: pass model.mixture_.")
    if _holds_labels(init):
        return _given_labels(init)
    listed = init if isinstance(init, list | tuple) else [init]
    return tuple(i for item in listed for i in ((item,) if callable(item) else named[choice(item, "init", named)]))


def _holds_labels(init: Any) -> bool:
    is_single = init is None or isinstance(init, Mixture) or callable(init) or np.isscalar(init)
    return not (is_single or hasattr(init, "mixture_") or _lists_initializers(init))


def _lists_initializers(init: Any) -> bool:
    """Tell initialisers from labels. A short list that names one is taken for them, so a typo is reported."""
    if not isinstance(init, list | tuple):
        return False
    known = [callable(item) or (isinstance(item, str) and item.lower() in _NAMED) for item in init]
    return any(known) and (all(known) or len(init) <= 5)


def _given_labels(labels: Any) -> GivenLabels:
    codes, classes = encode_labels(labels, "init", unlabeled=-1)
    if not len(classes):
        raise ValueError("init holds no labels.")
    return GivenLabels(codes, len(classes))
