"""Families that the kit's tests share."""

import attrs
import numpy as np
from scipy import special

from mixframe import kit


def start_of(family, X, resolution=0.0, **options):
    X = np.asarray(X, dtype=float)
    return family.initialize(X, np.ones(len(X)), recorded(X, resolution), **options)


def recorded(X, resolution):
    """Summarise rows as if they had been recorded in the given steps."""
    spread = np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    floor = attrs.evolve(kit.Floor.around(spread), resolution=np.broadcast_to(resolution, spread.shape))
    return kit.DataSummary(float(len(X)), 1.0, X.mean(axis=0), X.min(axis=0), X.max(axis=0), floor)


@attrs.frozen
class Normal(kit.DensityComponent):
    mean: np.ndarray = kit.real()
    covariance: np.ndarray = kit.positive_definite()

    def log_density(self, X):
        centred = X - self.mean
        squares = (centred * np.linalg.solve(self.covariance, centred.T).T).sum(axis=1)
        return -(squares + np.linalg.slogdet(2 * np.pi * self.covariance)[1]) / 2


@attrs.frozen
class TurnedT(kit.DensityComponent):
    location: np.ndarray = kit.real()
    axes: np.ndarray = kit.orthogonal()
    scales: np.ndarray = kit.positive()
    df: float = 5.0

    def log_density(self, X):
        z = (X - self.location) @ self.axes / self.scales
        constant = special.betaln(self.df / 2, 0.5) + np.log(self.scales * np.sqrt(self.df))
        return -((self.df + 1) / 2 * np.log1p(z**2 / self.df) + constant).sum(axis=1)


@attrs.frozen
class Gamma(kit.DensityComponent):
    shape: np.ndarray = kit.positive(start=lambda m: (m.mean / m.sd) ** 2)
    scale: np.ndarray = kit.positive(start=lambda m: m.sd**2 / m.mean)

    column_support = kit.Support.positive()

    def log_density(self, X):
        z = X / self.scale
        return (special.xlogy(self.shape - 1, z) - z - special.gammaln(self.shape) - np.log(self.scale)).sum(axis=1)


@attrs.frozen
class Beta(kit.DensityComponent):
    mean: np.ndarray = kit.interval(0, 1, start=lambda m: m.mean)
    size: np.ndarray = kit.positive(start=lambda m: m.mean * (1 - m.mean) / m.sd**2)

    column_support = kit.Support.interval(0, 1)

    def log_density(self, X):
        a, b = self.mean * self.size, (1 - self.mean) * self.size
        return (special.xlogy(a - 1, X) + special.xlog1py(b - 1, -X) - special.betaln(a, b)).sum(axis=1)


@attrs.frozen
class Rain(kit.DensityComponent):
    """The wet days of a week, and the hour of the heaviest rain."""

    chance: np.ndarray = kit.interval(0, 1, start=lambda m: m.mean[0] / 7)
    hour: np.ndarray = kit.real(start=lambda m: m.mean[1])
    concentration: np.ndarray = kit.positive(start=lambda m: (m.sd[1] * np.pi / 12) ** -2)

    column_support = (kit.Support.whole(0, 7), kit.Support.angle(0, 24))

    def log_density(self, X):
        days, turn = X[:, 0], (X[:, 1] - self.hour) * np.pi / 12
        wet = (
            np.log(special.binom(7, days)) + special.xlogy(days, self.chance) + special.xlog1py(7 - days, -self.chance)
        )
        return wet + self.concentration * (np.cos(turn) - 1) - np.log(24 * special.i0e(self.concentration))
