"""A weighted sum of components, itself a distribution."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np

from mixframe.basics.aliases import Array, Labels, Names, Seed
from mixframe.basics.arguments import generator, whole_number
from mixframe.basics.fields import ARRAYS_EQUAL, replace, vector
from mixframe.data.rows.block import Block
from mixframe.data.rows.impossible import warn_caller
from mixframe.data.rows.opening import open_rows
from mixframe.data.rows.source import Rows
from mixframe.data.tables.headings import as_table
from mixframe.data.tables.levels import is_own_code
from mixframe.data.tables.schema import Column, holds_levels, positional_schema
from mixframe.mixture.batch import Batch, joint_groups
from mixframe.mixture.cuts import cut_points
from mixframe.mixture.margins import Cdf, column_cdf, least_reaching
from mixframe.mixture.proportions import Odds
from mixframe.mixture.scorer import Scorer
from mixframe.protocol.base import Component, law_of
from mixframe.protocol.support import joint_support, levels_by_column, supports_of
from mixframe.wrappers.conditional import conditionals
from mixframe.wrappers.heaped import beside_heaps
from mixframe.wrappers.transformed import HEAVY_WHEN_LOGGED


@attrs.frozen(slots=False, init=False)
class Mixture:
    """A finite mixture, f(x) = Σ π_g f_g(x).

    Parameters
    ----------
    weights : array-like of shape (G,)
        π: not negative, and summing to one.
    components : sequence of Component
        Of any families, all with the same number of columns. A `Mixture` among them is replaced
        by its own components.
    known : sequence of int, optional
        The positions of components that are given and not estimated. EM leaves them as they are,
        and they count no parameters.
    fixed_weights : bool, default False
        The same for the clusters' weights. That of a noise component is still estimated.
    odds : optional
        What a fit with `Logit` has found. The weights are then their means over the fitted rows.
    names : sequence of str, optional
        Those of the columns that it was fitted to. A fit that starts from it refuses them in another order.
    """

    weights: Array = attrs.field(eq=ARRAYS_EQUAL)
    components: tuple[Component[Any], ...]
    known: tuple[int, ...] = attrs.field(repr=False)
    fixed_weights: bool = attrs.field(repr=False)
    odds: Odds | None = attrs.field(repr=False)
    names: Names = attrs.field(repr=False, eq=False)

    def __init__(
        self,
        weights: Any,
        components: Iterable["Component[Any] | Mixture"],
        *,
        known: Iterable[int] = (),
        fixed_weights: bool = False,
        odds: Odds | None = None,
        names: Sequence[str] | None = None,
    ) -> None:
        weights, given = vector(weights), tuple(components)
        if weights.shape != (len(given),) or not given:
            raise ValueError(f"A mixture needs one weight for each component; got {weights.size} and {len(given)}.")
        if not (weights.min() >= 0 and abs(weights.sum() - 1) <= 1e-6):
            raise ValueError(f"weights must not be negative and must sum to 1; got {weights}.")
        parts: list[tuple[float, Component[Any]]] = []
        for g, (weight, part) in enumerate(zip(weights, given, strict=True)):
            if isinstance(part, Mixture):
                require_plain(part)
                parts += zip(weight * part.weights, part.components, strict=True)
            elif isinstance(part, Component):
                parts.append((weight, part))
            else:
                raise TypeError(f"Component {g} must be an instance of mixframe.Component; got {part!r}.")
        weights, flat = zip(*parts, strict=True)
        if len(set(widths := [c.n_features for c in flat])) > 1:
            raise ValueError(f"The components must have the same number of columns; they have {widths}.")
        # Weights that already sum to one stay as they are, to the last bit.
        total = sum(weights) if abs(sum(weights) - 1) > 1e-12 else 1.0
        known = tuple(sorted({whole_number(g, "A known position", 0) for g in known}))
        if known and known[-1] >= len(flat):
            raise ValueError(f"known must hold positions below {len(flat)}; got {known}.")
        if not isinstance(fixed_weights, bool | np.bool_):
            raise ValueError(f"fixed_weights must be True or False; got {fixed_weights!r}.")
        if odds is not None and not (isinstance(odds, Odds) and len(odds.coefficients) == len(flat)):
            raise ValueError("odds must be those of a fitted mixture with as many components.")
        if names is not None and len(names) != widths[0]:
            raise ValueError(f"names must have one name for each of the {widths[0]} columns; got {names!r}.")
        self.__attrs_init__(
            vector(np.divide(weights, total)), flat, known, bool(fixed_weights), odds, tuple(names or ()) or None
        )

    @property
    def n_features(self) -> int:
        """The number of columns."""
        return self.components[0].n_features

    @property
    def n_parameters(self) -> int:
        """The number of free parameters, weights included. Shared ones count once."""
        n_noise = int(np.count_nonzero(self.component_labels < 0))
        n_clusters = len(self.components) - n_noise
        count = (n_noise if n_clusters else 0) if self.fixed_weights else len(self.components) - 1
        count *= len(self.odds.design.terms) if self.odds else 1
        for group in joint_groups(self.components, self.known):
            members = [self.components[g] for g in group]
            count += sum(c.n_parameters for c in members) - (len(members) - 1) * members[0].n_shared_parameters
        return count

    @cached_property
    def component_labels(self) -> Labels:
        """The label of each component's rows: its position, or −1 for noise."""
        return np.array([-1 if c.is_noise else g for g, c in enumerate(self.components)], dtype=np.int32)

    def log_density(self, X: Any) -> Array:
        """Return the log-density of each row: shape (n, p) to (n,). With gaps, that of its observed values."""
        return self._open(X).map(self._scorer.log_density, float)

    def responsibilities(self, X: Any) -> Array:
        """Return the probability that each row came from each component: shape (n, G)."""
        return self._open(X).map(self._scorer.judged_responsibilities, float, len(self.components))

    def predict(self, X: Any) -> Labels:
        """Return the label of the most probable component for each row, or −1 if none can produce it."""
        return self._open(X).map(self._scorer.judged_labels, np.int32)

    def impute(self, X: Any, *, n_draws: int | None = None, random_state: Seed = None) -> Any:
        """Return X with each missing value set to its mean given the rest of its row, in X's kind of table.

        With `n_draws`, return a list of so many tables, whose missing values are drawn from their conditional law.
        """
        return self._scorer.impute(self._open(X), X, n_draws, random_state)

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw n rows, with a generator or a seed."""
        return self.sample_with_labels(n, rng)[0]

    def sample_with_labels(self, n: int, rng: Seed = None) -> tuple[Array, Labels]:
        """Draw n rows in random order, and the label of the component that gave each."""
        require_plain(self)
        rng = generator(rng)
        sources = rng.choice(len(self.weights), whole_number(n, "n", 0), p=self.weights)
        X = np.empty((n, self.n_features))
        for g, component in enumerate(self.components):
            if count := int(np.sum(sources == g)):
                X[sources == g] = component.sample(count, rng)
        return X, self.component_labels[sources]

    def marginal(self, columns: Sequence[int]) -> "Mixture | None":
        """Return the distribution of the given columns, or None if a component's has no closed form."""
        require_plain(self)
        keep = [whole_number(j, "A column", 0) for j in columns]
        if not keep or len(set(keep)) < len(keep) or max(keep) >= self.n_features:
            raise ValueError(f"columns must be different positions below {self.n_features}; got {keep}.")
        marginals = [m for c in self.components if (m := c.marginal(keep)) is not None]
        if len(marginals) < len(self.components):
            return None
        return Mixture(self.weights, marginals, known=self.known, fixed_weights=self.fixed_weights)

    @property
    def mean(self) -> Array:
        """The mean, of shape (p,). Where a component's moment does not exist, a `ValueError` says so."""
        return np.sum(
            [self.weights[g] * self._moment(g, law_of(self.components[g]).mean) for g in self._present], axis=0
        )

    @property
    def covariance(self) -> Array:
        """The covariance, of shape (p, p): that within the components plus that between them."""
        weights = self.weights[self._present]
        within = sum(self.weights[g] * self._moment(g, law_of(self.components[g]).covariance) for g in self._present)
        means = np.array([self._moment(g, law_of(self.components[g]).mean) for g in self._present])
        offsets = means - weights @ means
        return within + (offsets.T * weights) @ offsets

    def cdf(self, x: Any, column: int = 0) -> Any:
        """Return the probability that a column is at most x: a number, or an array of the shape of x.

        It comes from each component's marginal density. For a family of your own with several
        columns and no `marginal`, it comes from samples, and is right to about 0.003.
        """
        x = np.asarray(x, dtype=float)
        values = self._cdf(self._checked_column(column), np.where(np.isnan(x), 0, x).ravel())
        return np.where(np.isnan(x), np.nan, values.reshape(x.shape))[()]

    def quantile(self, q: Any, column: int = 0) -> Any:
        """Return the least value of a column at which `cdf` reaches q. For 0 and 1, the ends of its support."""
        q, column = np.asarray(q, dtype=float), self._checked_column(column)
        if (outside := ~((q >= 0) & (q <= 1))).any():
            raise ValueError(f"q must hold probabilities from 0 to 1; got {q[outside][0]:g}.")
        support = joint_support([self.components[g] for g in self._present], column)
        values = least_reaching(partial(self._cdf, column), q.ravel()).reshape(q.shape)
        ends = [min((support.lower, *support.heaps)), max((support.upper, *support.heaps))]
        return np.select([q == 0, q == 1], ends, values)[()]

    def cut_points(self, column: int = 0) -> Array:
        """Return, in rising order, the values of a column at which the likeliest component changes.

        They are where `predict` changes for rows that have only that column. For whole numbers they lie
        halfway between two. Changes further out than any of 30,000 draws from each component are left out.
        """
        column = self._checked_column(column)
        present = [self.components[g] for g in self._present]
        supports = [supports_of(component)[column] for component in present]
        if not all(s.ordered or all(map(is_own_code, s.levels or ())) for s in supports):
            raise ValueError(
                f"Column {column} holds categories, which have no order to cut. See the model's profiles()."
            )
        return cut_points(list(map(beside_heaps, present)), column, partial(self._likeliest_by, column))

    def _likeliest_by(self, column: int, values: Array) -> Labels:
        X = np.full((len(values), self.n_features), np.nan, order="F")
        X[:, column] = values
        with np.errstate(all="ignore"):
            joint = self._scorer.joint(Block.of(X))
        return np.where(joint.max(axis=0) > -np.inf, joint.argmax(axis=0), -1)

    @property
    def _present(self) -> list[int]:
        return np.flatnonzero(self.weights).tolist()

    def _moment(self, g: int, moment: Callable[[], Array]) -> Array:
        require_plain(self)
        try:
            if np.isnan(values := moment()).any():
                raise ValueError(HEAVY_WHEN_LOGGED)
            return values
        except ValueError as error:
            raise ValueError(f"The mixture lacks this moment, because component {g} does. {error}") from None

    def _checked_column(self, column: Any) -> int:
        require_plain(self)
        if isinstance(column, str):
            raise ValueError(
                f"A Mixture does not find columns by name: give a position, or ask the fitted model for {column!r}."
            )
        if whole_number(column, "column", 0) >= self.n_features:
            raise ValueError(f"column must be a position below {self.n_features}; got {column}.")
        return int(column)

    @cached_property
    def _last_cdfs(self) -> dict[int, list[Cdf]]:
        """The components' distribution functions for the last column asked about: they are slow to build, and large."""
        return {}

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer(self.weights, self.components, self.component_labels, Batch.of([self], all_known=True))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_last_cdfs", "_scorer")}

    def _cdf(self, column: int, x: Array) -> Array:
        if (cdfs := self._last_cdfs.get(column)) is None:
            cdfs = [column_cdf(self.components[g], column) for g in self._present]
            self._last_cdfs.clear()
            self._last_cdfs[column] = cdfs
        weights = self.weights[self._present].tolist()
        return sum(weight * cdf(x) for weight, cdf in zip(weights, cdfs, strict=True)) / np.cumsum(weights)[-1]

    def _open(self, X: Any, sample_weight: Any = None) -> Rows:
        """Open rows of the mixture's columns. An array of numbers holds codes; any other table holds the levels."""
        require_plain(self)
        levels = levels_by_column(self.components[0])
        schema = positional_schema(levels, self.n_features) if levels and holds_levels(X := as_table(X)) else None
        if schema is not None:
            warn_caller(schema.new_levels_note(X))
        rows = open_rows(X, sample_weight, schema=schema)
        if rows.n_features != self.n_features:
            raise ValueError(f"X has {rows.n_features} columns, but the mixture has {self.n_features} features.")
        return rows


def assemble(
    weights: Array,
    components: Iterable[Component[Any]],
    known: tuple[int, ...] = (),
    fixed_weights: bool = False,
    odds: Odds | None = None,
) -> Mixture:
    """Build a mixture without the checks, from parts that EM has just computed."""
    mixture = object.__new__(Mixture)
    weights.setflags(write=False)
    mixture.__attrs_init__(weights, tuple(components), known, fixed_weights, odds, None)
    return mixture


def mixture_in(batch: Batch, m: int) -> Mixture:
    """Return one mixture of a batch."""
    return assemble(components=batch.components(m), known=batch.layout.known, **batch.proportions.arguments(m))


def scorer_of(mixture: Mixture) -> Scorer:
    return mixture._scorer


def tied(mixture: Mixture) -> Mixture:
    """Return a starting mixture that meets its components' joint constraints. `Batch.tied` does it for many."""
    components = list(mixture.components)
    for group in joint_groups(components, mixture.known):
        members = [components[g] for g in group]
        for g, new in zip(group, type(members[0]).tie(members, np.maximum(mixture.weights[group], 1e-12)), strict=True):
            components[g] = new
    return assemble(mixture.weights, components, mixture.known, mixture.fixed_weights, mixture.odds)


def reordered(mixture: Mixture, order: Sequence[int]) -> Mixture:
    """Return the mixture with its components in another order. The known ones must stay in place."""
    odds = mixture.odds and attrs.evolve(mixture.odds, coefficients=mixture.odds.coefficients[list(order)])
    components = [mixture.components[g] for g in order]
    return assemble(mixture.weights[list(order)], components, mixture.known, mixture.fixed_weights, odds)


def covariates_of(mixture: Mixture) -> dict[int, Column]:
    """Return the columns that a mixture depends on and does not model, by their places in a block."""
    designs = [design for c in mixture.components for _, part in conditionals(c) for design in part.designs]
    designs += [mixture.odds.design] if mixture.odds else []
    return dict(sorted({k: own for d in designs for k, own in zip(d.slots, d.columns, strict=True)}.items()))


def require_plain(mixture: Mixture) -> None:
    if titles := [column.title for column in covariates_of(mixture).values()]:
        by_name = all(map(str.isidentifier, titles))
        values = ", ".join(f"{title}=..." if by_name else f"{title!r}: ..." for title in titles)
        raise ValueError(
            f"This needs a plain distribution, and the model depends on covariates. Choose their values with "
            f"model.given({values if by_name else '{' + values + '}'}), which returns a Mixture."
        )


def named(mixture: Mixture, names: Names) -> Mixture:
    return replace(mixture, names=names)
