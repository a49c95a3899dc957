"""Turn the arguments of a fit into a plan that the EM machinery can run."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Labels
from mixframe.basics.arguments import choice, whole_number
from mixframe.basics.memory import require_memory
from mixframe.components.gaussian import Gaussian
from mixframe.components.noise import Noise
from mixframe.data.floors import DataSummary
from mixframe.data.labels import encode_labels
from mixframe.data.rows import Rows
from mixframe.em.convergence import Convergence, convergence_rule
from mixframe.em.initializers import Initializer, KMeans, RandomPartition, ShortEM
from mixframe.em.m_step import tied
from mixframe.em.records import Iteration
from mixframe.em.search.restarts import Plan
from mixframe.em.search.starts import Grouping, Labelled, Predicted, Proposed, Start, WithinClasses
from mixframe.family import Family, families_of
from mixframe.mixture import Mixture

_KMEANS, _WHITENED = KMeans(), KMeans(whiten=True)
_NAMED: dict[str, tuple[Initializer, ...]] = {
    "auto": (_KMEANS, ShortEM(Gaussian, _WHITENED), RandomPartition(), ShortEM(Gaussian, _KMEANS), _WHITENED),
    "kmeans": (_KMEANS,),
    "kmeans-whitened": (_WHITENED,),
    "short-em": (ShortEM(Gaussian, _KMEANS), ShortEM(Gaussian, _WHITENED)),
    "random": (RandomPartition(),),
}


@attrs.frozen(eq=False)
class GivenLabels:
    """A starting label for each row: from 0 up, or −1 for a row that takes no part in the start."""

    codes: Any
    n_groups: int


@attrs.frozen(eq=False)
class Request:
    """The checked arguments of one fit."""

    families: tuple[Family, ...]
    noise: bool
    init: tuple[Initializer, ...] | GivenLabels | Mixture
    n_init: int
    convergence: Convergence | None
    max_iter: int
    callback: Callable[[Iteration], object] | None = None
    owners: Labels | None = None

    @classmethod
    def read(cls, model: Any, n_components: Any, noise: Any = False) -> "Request":
        """Check the parameters that the estimators have in common."""
        init, families = _read_init(model.init), families_of(model.family)
        counts = {}
        if n_components is not None:
            counts["n_components is {}"] = whole_number(n_components, "n_components")
        if isinstance(families, tuple):
            counts["family lists {} components"] = len(families)
        if isinstance(init, GivenLabels):
            counts["init has {} different labels"] = init.n_groups
        if isinstance(init, Mixture):
            counts["init is a mixture of {} components"] = int(np.sum(init.component_labels >= 0))
        if len(set(counts.values())) > 1:
            raise ValueError(", but ".join(text.format(count) for text, count in counts.items()) + ".")
        if not isinstance(noise, bool | np.bool_):
            raise ValueError(f"noise must be True or False; got {noise!r}.")
        if model.callback is not None and not callable(model.callback):
            raise ValueError(f"callback must be a function or None; got {model.callback!r}.")
        return cls(
            families if isinstance(families, tuple) else (families,) * next(iter(counts.values()), 1),
            bool(noise) or (isinstance(init, Mixture) and bool(np.any(init.component_labels < 0))),
            init,
            whole_number(model.n_init, "n_init"),
            convergence_rule(model.convergence),
            whole_number(model.max_iter, "max_iter"),
            model.callback,
        )

    def attach(self, rows: Rows) -> Rows:
        """Check the request against the shape of the data, and give the rows their starting labels."""
        n, p = rows.X.shape
        size = len(self.families)
        require_memory((10 + self.n_init) * size * p * p, f"A fit with {p:,} × {p:,} scale matrices")
        if isinstance(self.init, Mixture) and self.init.n_features != p:
            raise ValueError(f"init is a mixture on {self.init.n_features} columns, but X has {p}.")
        if not isinstance(self.init, GivenLabels):
            return rows
        if len(self.init.codes) != n:
            raise ValueError(f"init has {len(self.init.codes)} labels, but X has {n} rows.")
        return attrs.evolve(rows, classes=self.init.codes)

    def plan(self, data: DataSummary, n_rows: int, n_distinct: int) -> Plan:
        size = len(self.families)
        starts = self._continuation(data)
        if starts is None and size > n_distinct:
            kind = "row" if n_distinct == n_rows else "distinct row"
            raise ValueError(
                f"n_components is {size}, but X has only {n_distinct} {kind}{'s' * (n_distinct > 1)} "
                f"(n_samples={n_rows}). A fit cannot have more components than distinct rows."
            )
        mixed = any(family != self.families[0] for family in self.families)
        free = isinstance(self.init, tuple) and self.owners is None
        if starts is None:
            builders: list[Any] = [family.initialize for family in self.families]
            background = Noise.covering(data) if self.noise else None
            starts = [Start(grouping, builders, background, mixed and free) for grouping in self._groupings()]
        return Plan(starts, self.convergence, self.max_iter, free and not mixed, self.owners, self.callback)

    def _continuation(self, data: DataSummary) -> Any:
        """Return the given mixture, ready for these data, if it is of the requested families."""
        if not isinstance(self.init, Mixture):
            return None
        clusters = [type(c) for c in self.init.components if not c.is_noise]
        if clusters != [family.component for family in self.families]:
            return None
        if self.noise and len(clusters) == len(self.init.components):
            return None
        options = (family.options for family in self.families)
        adapted = [c.adapt(data, **({} if c.is_noise else next(options))) for c in self.init.components]
        return tied(self.init.weights, adapted)

    def _groupings(self) -> list[Grouping]:
        if isinstance(self.init, GivenLabels):
            return [Labelled()]
        if isinstance(self.init, Mixture):
            return [Predicted(self.init)]
        cycle = self.init
        # Each kind of start alternates between the two views of a subsample.
        proposed = [
            Proposed(cycle[i % len(cycle)], (i % len(cycle) + i // len(cycle)) % 2 == 1, self.noise)
            for i in range(self.n_init)
        ]
        if self.owners is not None:
            within: list[Grouping] = [WithinClasses(g, self.owners, i % 2 == 1) for i, g in enumerate(proposed)]
            return within[:2] if len(set(self.owners)) == len(self.owners) else within
        # With one component, every partition is the same.
        return list(proposed[:1] if len(self.families) == 1 else proposed)


def _read_init(init: Any) -> tuple[Initializer, ...] | GivenLabels | Mixture:
    if isinstance(init, Mixture):
        return init
    if isinstance(init, type):
        raise ValueError(f"init must be an initialiser, not its class: pass {init.__name__}().")
    if hasattr(init, "mixture_"):
        raise ValueError("init must be the mixture of a fitted model, not the model: pass model.mixture_.")
    if isinstance(init, str) or callable(init) or np.isscalar(init) or init is None:
        init = [init]
    elif not _lists_initializers(init):
        return _given_labels(init)
    return tuple(i for item in init for i in ((item,) if callable(item) else _NAMED[choice(item, "init", _NAMED)]))


def _lists_initializers(init: Any) -> bool:
    """Tell initialisers from labels. A short list that names one is taken for them, so a typo is reported."""
    if not isinstance(init, list | tuple):
        return False
    known = [callable(item) or (isinstance(item, str) and item.lower() in _NAMED) for item in init]
    return any(known) and (all(known) or len(init) <= len(_NAMED))


def _given_labels(labels: Any) -> GivenLabels:
    codes, classes = encode_labels(labels, "init", unlabeled=-1)
    if not len(classes):
        raise ValueError("init holds no labels.")
    return GivenLabels(codes, len(classes))
