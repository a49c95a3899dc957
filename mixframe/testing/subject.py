"""The component under test, and the rows that it is tested on."""

import warnings
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from sklearn.exceptions import ConvergenceWarning

from mixframe.basics.aliases import Array
from mixframe.components.base import Component
from mixframe.components.stack import checked_log_density
from mixframe.data.floors import DataSummary
from mixframe.data.opening import open_rows
from mixframe.data.rows import LocalRows
from mixframe.data.survey import survey
from mixframe.em.convergence import Aitken
from mixframe.em.m_step import tied
from mixframe.estimator import MixtureModel
from mixframe.family import Family
from mixframe.mixture import Mixture
from mixframe.reports.diagnostics import FitWarning


def require(condition: Any, message: str) -> None:
    if not condition:
        raise AssertionError(message)


def summary_of(X: Array) -> DataSummary:
    return survey(LocalRows(X)).data


@attrs.frozen(eq=False, slots=False)
class Subject:
    family: Family
    X: Array
    seed: int

    @classmethod
    def of(cls, family: Any, X: Any, p: int, seed: int) -> "Subject":
        if X is None:
            rng = np.random.default_rng(seed)
            mixing = np.eye(p) * np.arange(1, p + 1) + np.triu(np.full((p, p), 0.6), 1)
            X = (rng.gamma(4, 0.5, (600, p)) * np.exp(rng.normal(0, 0.2, (600, 1)))) @ mixing + 3
        rows = open_rows(X)
        rows.require_finite()
        return cls(Family(family), np.array(rows.X, dtype=float), seed)

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream])

    def start(self, X: Array) -> Mixture:
        return tied(np.ones(1), [self.family.initialize(X.copy(), np.ones(len(X)), summary_of(X))])

    def fit(self, X: Array, max_iter: int) -> Component[Any]:
        model = MixtureModel(self.family, init=self.start(X), convergence=Aitken(0.01), max_iter=max_iter)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FitWarning)
            warnings.simplefilter("ignore", ConvergenceWarning)
            return model.fit(X).components_[0]

    @cached_property
    def component(self) -> Component[Any]:
        """A component some way into a fit, so that its skewness and the like are not at their start."""
        component = self.fit(self.X, 15)
        checked_log_density(component, component.log_density(self.X), len(self.X))
        return component

    @cached_property
    def draws(self) -> Array:
        draws = np.asarray(self.component.sample(20_000, self.rng(0)))
        shape = (20_000, self.X.shape[1])
        require(draws.shape == shape, f"sample({shape[0]}, rng) gave shape {draws.shape}, not {shape}.")
        return draws

    def same(self, first: Component[Any], second: Component[Any]) -> bool:
        """Compare two components by their densities, which any family has."""
        return np.allclose(first.log_density(self.X), second.log_density(self.X), rtol=1e-6, atol=1e-6)
