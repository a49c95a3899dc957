"""What a fitted model says about one column, given by name, and about how unusual a row is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from sklearn.utils.validation import check_is_fitted

from mixframe.basics.aliases import Array
from mixframe.data.rows.local import LocalRows
from mixframe.data.rows.source import Rows
from mixframe.data.tables.schema import Schema
from mixframe.fitting.covariate_checks import given_row, require_sizes, sizes_in
from mixframe.mixture.conditioning import at_covariates
from mixframe.mixture.finite import Mixture, require_plain
from mixframe.reports.coefficients import coefficient_frame
from mixframe.reports.outliers import TailProbability


class Questions(ABC):
    """The methods that the estimators have by virtue of their mixture and the names of its columns."""

    mixture_: Mixture
    _schema: Schema | None

    @property
    @abstractmethod
    def _titles(self) -> tuple[str, ...]: ...

    @abstractmethod
    def _open(self, X: Any, sample_weight: Any = None) -> Rows: ...

    def cdf(self, x: Any, column: int | str = 0) -> Any:
        """Return the probability that a column, given by name or position, is at most x. See `Mixture.cdf`."""
        position = self._position(column)
        return self.mixture_.cdf(x, position)

    def quantile(self, q: Any, column: int | str = 0) -> Any:
        """Return the least value of a column, given by name or position, at which `cdf` reaches q."""
        position = self._position(column)
        return self.mixture_.quantile(q, position)

    def cut_points(self, column: int | str = 0) -> Array:
        """Return the values of a column at which the likeliest component changes. See `Mixture.cut_points`."""
        position = self._position(column)
        return self.mixture_.cut_points(position)

    def tail_probability(self, X: Any) -> Array:
        """Return, for each row, the share of the model's mass that is no denser than it. Outliers get small values.

        For rows from the model it is uniform, like a p-value. A row with gaps is judged by the columns that it
        has. It comes from a fixed sample, and is right to about 0.005, or 0.015 for a row with gaps.
        """
        rows = self._open(X)
        require_plain(self.mixture_)
        return rows.map(TailProbability.of(self.mixture_), float)

    def coefficients(self) -> Any:
        """Return a pandas frame of "response", "cluster", "term" and "estimate", for a model with covariates.

        They are in the data's units, on the scale of any link, log or logit. The response "proportions" has the
        log-odds of a `Logit` against the first cluster.
        """
        check_is_fitted(self)
        return coefficient_frame(self.mixture_, self._titles)

    def given(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> Mixture:
        """Return the ordinary mixture of the responses for one value of each covariate, exposure and number of trials.

        Give them by name, or as a dict or series whose keys are names or positions.
        """
        check_is_fitted(self)
        row = given_row(self._schema, dict({} if values is None else values) | named)
        require_sizes(sizes_in(self.mixture_), LocalRows(row.all_columns, schema=self._schema))
        return at_covariates(self.mixture_, row)

    def _position(self, column: int | str) -> int:
        check_is_fitted(self)
        if not isinstance(column, str):
            return column
        names = self._titles
        if names.count(column) != 1:
            choices = f"one of {list(names[:30])}, or "
            found = "Several columns are" if column in names else "No column of the model is"
            raise ValueError(f"{found} named {column!r}. Give {choices}a position below {self.mixture_.n_features}.")
        return names.index(column)
