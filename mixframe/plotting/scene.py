"""What a plot shows: a mixture, some of the rows, and the names of columns and clusters."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial
from numbers import Integral
from typing import Any

import attrs
import numpy as np
from scipy.optimize import linear_sum_assignment

from mixframe.auto.model import user_positions
from mixframe.basics.aliases import Array, Labels
from mixframe.basics.arguments import whole_number
from mixframe.data.rows.block import Block
from mixframe.data.tables.headings import as_table
from mixframe.description.grouping import Clustering
from mixframe.description.importance import by_importance, importance_of, rows_for_importance
from mixframe.description.traits import Trait, traits_of
from mixframe.inference.merging import MergedModel
from mixframe.mixture.conditioning import has_regressions, typical
from mixframe.mixture.finite import Mixture, scorer_of
from mixframe.mixture.margins import draws_of
from mixframe.plotting.marginals import Part, join, marginal
from mixframe.protocol.base import heap_shares
from mixframe.protocol.support import Support, joint_support
from mixframe.wrappers.heaped import beside_heaps


@attrs.frozen(eq=False, slots=False)
class Scene:
    mixture: Mixture
    rows: Block | None
    traits: list[Trait]
    groups: Labels
    """The cluster or class of each component."""
    titles: dict[int, str]
    merged: bool = False
    """Whether the components of a cluster are drawn as one."""
    positions: Callable[[int], int] | None = None
    """Turns a position in the user's table into one among the model's columns, if those differ."""

    @classmethod
    def of(cls, model: Any, X: Any, feature_names: Sequence[str] | None, max_points: int) -> "Scene":
        clustering, block = Clustering.of(model), None
        mixture, schema = clustering.mixture, clustering.schema_in(None if X is None else as_table(X))
        if X is not None:
            n = len((rows := clustering.open(X)).X)
            shown = np.sort(
                np.random.default_rng(0).choice(n, min(n, whole_number(max_points, "max_points")), replace=False)
            )
            block = Block.split(np.asfortranarray(rows.X[shown], dtype=float), rows.n_features, shown)
            if not block.has_values.any():
                raise ValueError("Every value of X is missing, so there are no rows to draw.")
        traits = traits_of(schema, mixture)[: mixture.n_features]
        if feature_names is not None:
            if len(names := tuple(map(str, feature_names))) != mixture.n_features:
                raise ValueError(f"feature_names has {len(names)} names for {mixture.n_features} columns.")
            traits = [trait._replace(title=name) for trait, name in zip(traits, names, strict=True)]
        classes = getattr(clustering.model, "classes_", None)
        titles = {
            g: "noise" if g < 0 else f"cluster {g}" if classes is None else str(classes[g])
            for g in clustering.groups.tolist()
        }
        return cls(
            mixture, block, traits, clustering.groups, titles, isinstance(model, MergedModel), user_positions(model)
        )

    @property
    def X(self) -> Array | None:
        return None if self.rows is None else self.rows.X

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(trait.title for trait in self.traits)

    @property
    def columns_by_importance(self) -> list[int]:
        """The columns, from those that matter most. Without rows, a sample of the mixture tells."""
        rows = self.rows or Block.of(
            np.asfortranarray(typical(self.mixture).sample(rows_for_importance(len(self.traits)), 0))
        )
        return by_importance(importance_of(Clustering(self.mixture, self.mixture, self.groups), rows))

    def columns(self, columns: Any, count: int | None) -> list[int]:
        """Resolve positions or names. The default is the first `count` columns."""
        p = len(self.names)
        if count and p < count:
            raise ValueError(f"This plot needs {count} columns, but the model has {p}. Use plotting.density.")
        if columns is None:
            return list(range(count or p))
        found = []
        for column in [columns] if isinstance(columns, str | Integral) else columns:
            if isinstance(column, str) and column in self.names:
                found.append(self.names.index(column))
            elif isinstance(column, Integral) and self.positions:
                found.append(self.positions(int(column)))
            elif isinstance(column, Integral) and -p <= int(column) < p:
                found.append(int(column) % p)
            else:
                raise ValueError(f"Unknown column {column!r}. Give a position below {p} or one of {list(self.names)}.")
        if not found or len(set(found)) != len(found) or (count and len(found) != count):
            raise ValueError(f"This plot needs {count or 'one or more'} different columns; got {columns!r}.")
        return found

    @cached_property
    def probabilities(self) -> Array:
        """The probability of each group in `titles`, for each row."""
        assert self.rows is not None
        with np.errstate(all="ignore"):
            return scorer_of(self.mixture).responsibilities(self.rows) @ (self.groups[:, None] == list(self.titles))

    @cached_property
    def labels(self) -> Labels:
        return np.array(list(self.titles))[self.probabilities.argmax(axis=1)]

    @cached_property
    def _draw(self) -> Callable[[int, int], Array]:
        """Draw n rows from component g, once for all the panels of a figure."""
        components = self.mixture.components
        return cache(lambda g, n: draws_of(beside_heaps(components[g]), n))

    def support(self, column: int) -> Support:
        """Return the values that the clusters can take in a column."""
        components = self.mixture.components
        return joint_support([c for c in components if not c.is_noise] or components, column)

    def heap_shares(self, column: int) -> Array:
        """Return the share (G, K) that each component gives to each heap of a measurement."""
        support, components = self.support(column), self.mixture.components
        heaps, found = () if support.discrete else support.heaps, [heap_shares(c).get(column, {}) for c in components]
        return np.array([[own.get(heap, 0.0) for heap in heaps] for own in found])

    def values(self, column: int) -> Array:
        """Return a column as it is drawn: angles in their declared turn, and NaN where a value is missing."""
        assert self.X is not None
        support = self.support(column)
        return support.fold(self.X[:, column]) if support.periodic else self.X[:, column]

    def require_margins(self) -> None:
        """A regression has no law for its responses alone. Proportions have, with their mean weights."""
        if has_regressions(self.mixture):
            raise ValueError(
                "The responses of a regression depend on its covariates. Draw it with plotting.lines, or draw "
                "model.given(...) for some values of them."
            )

    def parts(self, columns: list[int]) -> list[Part]:
        """Return what gets a curve of its own: each component, or each merged cluster, beside any heaps."""
        self.require_margins()
        weights = self.mixture.weights
        components = list(map(beside_heaps, self.mixture.components))
        marginals = [marginal(c, columns, partial(self._draw, g)) for g, c in enumerate(components)]
        for j in columns:
            weights = weights * (1 - self.heap_shares(j).sum(axis=1))
        parts = [Part(*fields) for fields in zip(self.groups.tolist(), weights.tolist(), marginals, strict=True)]
        if not self.merged:
            return parts
        return [join([part for part in parts if part.group == group], group) for group in self.titles]

    def renumbered_like(self, other: "Scene") -> "Scene":
        """Give each cluster the number, and so the colour, of the one in `other` that shares most rows."""
        mine, theirs = ([g for g in scene.titles if g >= 0] for scene in (self, other))
        shared = np.zeros((len(mine), max(len(mine), len(theirs))))
        clustered = (self.labels >= 0) & (other.labels >= 0)
        np.add.at(shared, (self.labels[clustered], other.labels[clustered]), 1)
        numbers = np.append(linear_sum_assignment(shared, maximize=True)[1], -1)
        titles = {int(numbers[g]): title for g, title in self.titles.items()}
        return attrs.evolve(self, groups=numbers[self.groups], titles=titles)
