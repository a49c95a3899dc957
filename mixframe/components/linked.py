"""Independent counts whose means follow covariates through a link. Users ask for them with `Regression`."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import attrs
import numpy as np
from scipy import special

from mixframe.basics.aliases import Array
from mixframe.basics.fields import ARRAYS_EQUAL, matrix, replace, require_positive, vector
from mixframe.components.binomial import Binomial, inside, log_choose
from mixframe.components.categorical import Categorical
from mixframe.components.negative_binomial import (
    NegativeBinomial,
    dispersion_in_range,
    dispersion_scores,
    dispersion_step,
    log_masses,
)
from mixframe.components.poisson import Poisson
from mixframe.data.rows.block import Block
from mixframe.data.survey.design import Design, running_away
from mixframe.data.survey.overview import DataSummary, table_facts
from mixframe.data.tables.levels import Levels, codes_of
from mixframe.data.tables.schema import Column
from mixframe.gaps.imputation import keyed_uniforms
from mixframe.kit.independent import LEAST_MASS, counts_in, require_counts
from mixframe.numerics.normal_equations import limited, newton_step, solved, standard_errors, with_ridge
from mixframe.protocol.base import Component
from mixframe.protocol.facts import Footing, Workload, usual_ample_rows
from mixframe.protocol.gap_method import Evaluation
from mixframe.protocol.statistics import Statistics
from mixframe.protocol.support import Support, Supports, SupportsOfLevels, support_of_levels
from mixframe.wrappers.common import Positions, WrapperStack, WrapperStats
from mixframe.wrappers.conditional import Conditional

_MOST_LOG = 200.0
_FIRST_RIDGE = 0.05
"""In rows."""


@attrs.frozen(eq=False)
class LinkStats(Statistics):
    """For each response: its coefficients' gradient and curvature, and the sums of 1, s and s² for a dispersion."""

    gradient: Array
    gram: Array
    sums: Array


class Counts(NamedTuple):
    """The counts (p, n) of a block, a one for each that is there, the rows' sizes, and what no parameter changes."""

    values: Array
    seen: Array
    sizes: Array
    constant: Array


@attrs.frozen(slots=False)
class Linked(Conditional):
    """The base of the regressions for counts. Each takes Newton's step on its link.

    Attributes
    ----------
    errors : ndarray of shape (p, k)
        From the curvature at the last step. They only show which coefficients run away.
    dispersion : ndarray of shape (p,)
        That of a negative binomial.
    size : Design
        The column of exposures or trials, if there is one. Otherwise every row has `usual_size`.
    levels : tuple
        Those of yes/no responses.
    """

    coefficients: Array = attrs.field(converter=matrix, eq=ARRAYS_EQUAL)
    errors: Array = attrs.field(converter=matrix, eq=ARRAYS_EQUAL, repr=False)
    dispersion: Array = attrs.field(converter=vector, eq=ARRAYS_EQUAL, repr=False)
    design: Design
    shared: tuple[bool, ...]
    size: Design
    usual_size: float
    levels: tuple[Levels, ...] = ()

    column_support: ClassVar[Any] = Support.whole()
    has_dispersion: ClassVar[bool] = False

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        require_positive(np.append(self.dispersion, self.usual_size), "A dispersion or size")
        if self.errors.shape != self.coefficients.shape or self.dispersion.shape != (self.n_features,):
            raise ValueError("A regression needs an error for each coefficient, and a dispersion for each response.")

    # What each link states. `eta` is the linear predictor, and `alpha` the dispersion.

    @abstractmethod
    def _mean(self, eta: Array, sizes: Array) -> Array: ...

    @abstractmethod
    def _log_masses(self, counts: Counts, eta: Array, mean: Array, alpha: Array) -> Array:
        """Leave out `Counts.constant`."""

    @abstractmethod
    def _slopes(self, counts: Counts, mean: Array, alpha: Array) -> tuple[Array, Array]:
        """Return the derivative of the log-masses in `eta`, and minus the expected second one."""

    @abstractmethod
    def _rough_link(self, counts: Counts) -> tuple[Array, Array]:
        """Return the link of each count, and about its precision."""

    @abstractmethod
    def _quantiles(self, q: Array, mean: Array, sizes: Array) -> Array: ...

    def _counts(self, block: Block) -> Counts:
        values, seen, impossible = counts_in(block.X.T)
        constant = np.where(impossible, -np.inf, -special.gammaln(values + 1).sum(axis=0))
        return Counts(values, seen.astype(float), self._sizes(block), constant)

    def _sizes(self, block: Block) -> Array:
        if block.given is None or not self.size.slots:
            return np.full(len(block.X), self.usual_size)
        return np.nan_to_num(block.given[:, self.size.slots[0]], nan=self.usual_size)

    def _read(self, block: Block) -> Counts:
        return block.view((type(self), self.size, self.usual_size, self.levels), self._counts)

    @classmethod
    def start_on_block(
        cls,
        block: Block,
        weights: Array,
        data: DataSummary,
        *,
        design: Design,
        shared: tuple[bool, ...],
        size: Design,
        usual_size: float,
    ) -> Self:
        require_counts(block.X if not (levels := cls._levels_in(data)) else block.X[:0])
        zeros, terms = np.zeros((block.X.shape[1], len(shared))), design.matrix(block)
        fields = {"design": design, "shared": shared, "size": size, "usual_size": usual_size, "levels": levels}
        first = cls.unchecked(coefficients=zeros, errors=zeros, dispersion=np.ones(len(zeros)), **fields)
        counts, n_rows = first._read(block), weights / data.row_weight
        links, precisions = first._rough_link(counts)
        weighted, ridge = (
            (precisions * n_rows)[:, None] * terms,
            np.diag(np.r_[0, np.full(len(terms) - 1, _FIRST_RIDGE)]),
        )
        coefficients = solved(weighted @ terms.T + ridge, weighted @ links[..., None])[..., 0]
        mean = first._mean(coefficients @ terms, counts.sizes)
        excess = ((counts.values - mean) ** 2 - mean) @ n_rows / (mean**2 @ n_rows)
        dispersion = dispersion_in_range(excess, np.ones(1)) if cls.has_dispersion else first.dispersion
        return replace(first, coefficients=coefficients, dispersion=dispersion)

    @classmethod
    def _levels_in(cls, data: DataSummary) -> tuple[Levels, ...]:
        return ()

    def evaluate_stack(self, stack: WrapperStack, block: Block) -> Evaluation:
        terms, counts, (coefficients, _, alpha) = self.design.matrix(block), self._read(block), self._split(stack.own)
        mean = self._mean(eta := coefficients @ terms, counts.sizes)
        log_density = (self._log_masses(counts, eta, mean, alpha) * counts.seen).sum(axis=-2) + counts.constant

        def summarize(weights: Array) -> WrapperStats:
            seen, (first, second) = weights[..., None, :] * counts.seen, self._slopes(counts, mean, alpha)
            sums = np.zeros((*seen.shape[:-1], 3))
            sums[..., 0] = seen.sum(axis=-1)
            if self.has_dispersion:
                scores = dispersion_scores(counts.values, mean, 1 / alpha)
                sums[..., 1], sums[..., 2] = np.vecdot(seen, scores), np.vecdot(seen, scores * scores)
            own = LinkStats((first * seen) @ terms.T, ((second * seen)[..., None, :] * terms) @ terms.T, sums)
            return WrapperStats([], weights.sum(axis=-1), np.empty((*weights.shape[:2], 0)), own)

        return log_density, summarize

    def own_update(self, own: Array, sums: LinkStats, steps: Array) -> Array:
        (coefficients, _, alpha), is_shared = self._split(own), np.array(self.shared)
        grams, steps = with_ridge(sums.gram, sums.sums[..., :1]), steps[:, None, None, None]
        # The responses are independent, so each is a regression by itself.
        gradients = sums.gradient.swapaxes(1, 2)[..., None, :]
        change = newton_step(gradients, grams.swapaxes(1, 2), np.ones((*gradients.shape[:-1], 1)), is_shared)
        change = limited(change[..., 0, :].swapaxes(1, 2), coefficients, (1, 3) if is_shared.any() else (3,))
        errors = standard_errors(grams)
        errors[..., is_shared] = errors[..., is_shared].min(axis=1, keepdims=True)
        coefficients = coefficients + steps * change
        alpha = alpha + steps * dispersion_step(alpha, sums.sums[..., 1:2], sums.sums[..., 2:])
        return self._joined(coefficients, errors, alpha)

    def own_leap(self, own: Array, earlier: Array, lengths: Array) -> Array:
        (now, errors, alpha), before = self._split(own), self._split(earlier)[0]
        return self._joined(now + limited(lengths[:, None, None, None] * (now - before), now, (1, 3)), errors, alpha)

    def _split(self, own: Array) -> list[Array]:
        return [own[..., : len(self.shared)], own[..., len(self.shared) : -1], own[..., -1:]]

    def _joined(self, coefficients: Array, errors: Array, alpha: Array) -> Array:
        if self.has_dispersion:
            alpha = dispersion_in_range(alpha, self._mean(coefficients[..., :1], np.array(self.usual_size)))
        return np.concatenate([coefficients, errors, alpha], axis=-1)

    @property
    def own(self) -> Array:
        return np.concatenate([self.coefficients, self.errors, self.dispersion[:, None]], axis=1)

    def rebuilt(self, parts: Sequence[Component[Any]], own: Array) -> Self:
        coefficients, errors, alpha = self._split(own)
        return replace(self, coefficients=coefficients, errors=errors, dispersion=alpha[:, 0])

    def _means(self, block: Block) -> Array:
        return self._mean(self.coefficients @ self.design.matrix(block), self._sizes(block)).T

    def filled(self, block: Block, keys: np.ndarray | None) -> Array:
        values = self._means(block)
        if keys is not None:
            values = self._quantiles(keyed_uniforms(keys, 1, self.n_features), values, self._sizes(block)[:, None])
        return np.where(np.isnan(block.X), self._as_codes(values), block.X)

    def _as_codes(self, counts: Array) -> Array:
        return counts

    def in_units(self) -> Array:
        return self.design.in_units(self.coefficients)

    def runaways(self) -> np.ndarray:
        return running_away(self.coefficients, self.errors)

    @property
    def designs(self) -> tuple[Design, ...]:
        return self.design, self.size

    def located(self, given: Sequence[Column]) -> Self:
        return replace(super().located(given), size=self.size.located(given))

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        return replace(super().adapt(data, **options), size=options["size"], usual_size=options["usual_size"])

    @property
    def form(self) -> Hashable:
        return super().form, self.usual_size, self.levels

    @classmethod
    def families_in(cls, options: Mapping[str, Any]) -> list[tuple[Positions | None, Any]]:
        return []

    @classmethod
    def with_families(cls, options: Mapping[str, Any], families: Sequence[Any]) -> dict[str, Any]:
        return dict(options)

    @property
    def parts(self) -> tuple[Component[Any], ...]:
        return ()

    @property
    def part_columns(self) -> tuple[Positions, ...]:
        return ()

    def part_data(self, data: DataSummary) -> list[DataSummary]:
        return []

    @property
    def n_parameters(self) -> int:
        return self.coefficients.size + self.has_dispersion * self.n_features

    @classmethod
    def _workload(cls, options: Mapping[str, Any]) -> Workload:
        return Workload(by_column=True)

    def _footing(self) -> Footing:
        return Footing(usual_ample_rows(0) + self.n_own_terms - 1, by_column=True)


class PoissonRegression(Linked):
    """Poisson counts with log μ = B z + log exposure."""

    def _mean(self, eta: Array, sizes: Array) -> Array:
        return np.exp(np.clip(eta, -_MOST_LOG, _MOST_LOG)) * sizes

    def _log_masses(self, counts: Counts, eta: Array, mean: Array, alpha: Array) -> Array:
        return counts.values * (eta + np.log(counts.sizes)) - mean

    def _slopes(self, counts: Counts, mean: Array, alpha: Array) -> tuple[Array, Array]:
        return counts.values - mean, mean

    def _rough_link(self, counts: Counts) -> tuple[Array, Array]:
        return np.log((counts.values + 0.5) / counts.sizes), counts.values + 0.5

    def _quantiles(self, q: Array, mean: Array, sizes: Array) -> Array:
        from scipy.stats import poisson  # It is slow to import.

        return poisson.ppf(q, mean)

    def at(self, row: Block) -> Component[Any]:
        return Poisson(np.maximum(self._means(row)[0], LEAST_MASS))


class NegativeBinomialRegression(PoissonRegression):
    """Negative binomial counts with log μ = B z + log exposure."""

    has_dispersion: ClassVar[bool] = True

    def _log_masses(self, counts: Counts, eta: Array, mean: Array, alpha: Array) -> Array:
        return log_masses(counts.values, mean, 1 / alpha)

    def _slopes(self, counts: Counts, mean: Array, alpha: Array) -> tuple[Array, Array]:
        damping = 1 / (1 + alpha * mean)
        return (counts.values - mean) * damping, mean * damping

    def _quantiles(self, q: Array, mean: Array, sizes: Array) -> Array:
        from scipy.stats import nbinom

        return nbinom.ppf(q, 1 / self.dispersion, np.minimum(1 / (1 + self.dispersion * mean), 1 - 1e-16))

    def at(self, row: Block) -> Component[Any]:
        return NegativeBinomial(np.maximum(self._means(row)[0], LEAST_MASS), self.dispersion)


class BinomialRegression(Linked):
    """Successes among trials, with logit q = B z."""

    def _counts(self, block: Block) -> Counts:
        (values, seen, impossible), trials = counts_in(block.X.T), self._sizes(block)
        values = np.minimum(values, trials)  # Users' rows are checked. A start may fill a gap with too many.
        return Counts(values, seen * 1.0, trials, np.where(impossible, -np.inf, log_choose(trials, values).sum(axis=0)))

    def _mean(self, eta: Array, sizes: Array) -> Array:
        return special.expit(eta) * sizes

    def _log_masses(self, counts: Counts, eta: Array, mean: Array, alpha: Array) -> Array:
        return counts.values * eta - counts.sizes * np.logaddexp(0, eta)

    def _slopes(self, counts: Counts, mean: Array, alpha: Array) -> tuple[Array, Array]:
        return counts.values - mean, mean * (1 - mean / np.maximum(counts.sizes, 1))

    def _rough_link(self, counts: Counts) -> tuple[Array, Array]:
        share = (counts.values + 0.5) / (counts.sizes + 1)
        return special.logit(share), counts.sizes * share * (1 - share)

    def _quantiles(self, q: Array, mean: Array, sizes: Array) -> Array:
        from scipy.stats import binom

        return binom.ppf(q, sizes, mean / np.maximum(sizes, 1))

    def _probabilities(self, row: Block) -> Array:
        return inside(special.expit(self.coefficients @ self.design.matrix(row)[:, 0]))

    def at(self, row: Block) -> Component[Any]:
        return Binomial(self._probabilities(row), trials=int(self._sizes(row)[0]))


class LogisticRegression(BinomialRegression):
    """Yes/no responses, in which the second level is the success."""

    column_support: ClassVar[Any] = SupportsOfLevels()

    @classmethod
    def _levels_in(cls, data: DataSummary) -> tuple[Levels, ...]:
        return table_facts(data).levels

    @property
    def _supports(self) -> Supports:
        return Supports(map(support_of_levels, self.levels))

    @property
    def _codes(self) -> Array:
        return np.transpose(list(map(codes_of, self.levels)))

    def _counts(self, block: Block) -> Counts:
        no, yes = self._codes
        return super()._counts(block.with_values((block.X - no) / (yes - no)))

    def _as_codes(self, counts: Array) -> Array:
        no, yes = self._codes
        return no + counts * (yes - no)

    def at(self, row: Block) -> Component[Any]:
        return Categorical([[1 - q, q] for q in self._probabilities(row).tolist()], self.levels)
