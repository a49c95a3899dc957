"""Any model as clusters of components, and a table opened for it."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import attrs
import numpy as np
from sklearn.utils.validation import check_is_fitted

from mixframe.auto.model import chosen_model
from mixframe.basics.aliases import Array, Labels, Names
from mixframe.data.rows.block import Block
from mixframe.data.rows.source import Rows
from mixframe.data.tables.frames import column_names
from mixframe.data.tables.headings import as_table
from mixframe.data.tables.schema import Column, Schema, holds_levels, positional_schema
from mixframe.fitting.covariate_checks import require_covariates
from mixframe.fitting.intake import open_by_schema
from mixframe.inference.merging import MergedModel
from mixframe.mixture.finite import Mixture, require_plain, scorer_of
from mixframe.protocol.base import Component
from mixframe.protocol.support import levels_by_column


@attrs.frozen(eq=False, slots=False)
class Clustering:
    """A mixture whose components are in groups: clusters, merged clusters or classes.

    Attributes
    ----------
    model : fitted estimator or Mixture
    groups : ndarray
        The group of each component, or −1 for noise.
    """

    model: Any
    mixture: Mixture
    groups: Labels

    @classmethod
    def of(cls, model: Any) -> "Clustering":
        if isinstance(model, MergedModel):
            return cls(model.model, model.mixture_, model.component_labels)
        model = Mixture([1.0], [model]) if isinstance(model, Component) else chosen_model(model)
        if isinstance(model, Mixture):
            return cls(model, model, model.component_labels)
        if hasattr(model, "fit"):
            check_is_fitted(model)
        if not hasattr(model, "mixture_"):
            raise TypeError(
                f"Expected a fitted model, a Mixture or a Component; got {type(model).__name__}. For a comparison, "
                "pass its best model; for a pipeline, its last step and the transformed rows."
            )
        return cls(model, model.mixture_, getattr(model, "component_classes_", model.mixture_.component_labels))

    @cached_property
    def order(self) -> list[int]:
        """The groups, with noise last. Figures by group are in this order."""
        return sorted(set(self.groups.tolist()), key=lambda group: (group < 0, group))

    @property
    def labels(self) -> list[Any]:
        """What `predict` gives for each group."""
        return self.model.classes_.tolist() if hasattr(self.model, "classes_") else self.order

    @property
    def membership(self) -> Array:
        """Shape (components, groups)."""
        return np.equal.outer(self.groups, self.order).astype(float)

    @property
    def probabilities(self) -> Callable[[Block], Array]:
        """A function that gives each row's probability of each group. It holds no more than a worker needs."""
        return partial(_probabilities, self.mixture, self.membership)

    def open(self, X: Any, sample_weight: Any = None, outside: Sequence[Column] = ()) -> Rows:
        """Open the model's columns of a table that may have more, and after them those of `outside`."""
        schema = self.schema_in(table := as_table(X))
        if sample_weight is None:
            require_covariates(schema, table)
        schema = attrs.evolve(schema, given=(*schema.given, *outside))
        rows, _ = open_by_schema(schema, table, {}, sample_weight, getattr(self.model, "n_jobs", None))
        rows.require_finite()
        return rows

    def schema_in(self, table: Any) -> Schema:
        """Return the model's columns, under the positions and names that they have in a table, or None."""
        p, names = self.mixture.n_features, getattr(self.model, "_names", None)
        if (schema := getattr(self.model, "_schema", None)) is None:
            require_plain(self.mixture)
            schema = positional_schema(
                levels_by_column(self.mixture.components[0]) if table is None or holds_levels(table) else {}, p
            )
            schema = _named(schema, names)
        return schema if table is None else _named(schema.located_in(table), column_names(table))


def _named(schema: Schema, names: Names) -> Schema:
    def named(columns: Sequence[Column]) -> tuple[Column, ...]:
        return tuple(attrs.evolve(own, name=names[own.position]) if names else own for own in columns)

    return attrs.evolve(schema, columns=named(schema.columns), given=named(schema.given))


def _probabilities(mixture: Mixture, membership: Array, block: Block) -> Array:
    """A row that no component can produce has none."""
    with np.errstate(all="ignore"):
        responsibilities, impossible = scorer_of(mixture).judged_responsibilities(block)
    return np.minimum(responsibilities @ membership, 1) * ~impossible[:, None]
