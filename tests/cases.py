"""Families and data that many tests share."""

from functools import cache

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score as ari

import mixframe as mf
from examples.paper.common import standardized
from examples.paper.simulation import turned

__all__ = ["ari", "turned"]

NAMES = ["gaussian", "sal", "mssal", "t", "skew-normal", "skew-t"]
LATENT = mf.Family("mssal", solver="latent")
each_name = pytest.mark.parametrize("family", NAMES)
each_family = pytest.mark.parametrize("family", [*NAMES, LATENT], ids=str)

SCALE = np.array([[1.0, 0.4], [0.4, 0.7]])


def slow(*values):
    """A case of a parametrised test that `make test` leaves out."""
    return pytest.param(*values, marks=pytest.mark.slow)


def example(family, at=(0, 0), lean=1):
    """Return a bivariate component, skewed to the side that `lean` gives."""
    skewness = lean * np.array([1.5, -0.8])
    return {
        "gaussian": mf.Gaussian(at, SCALE),
        "sal": mf.SAL(at, SCALE, skewness),
        "mssal": mf.MSSAL(at, turned(30), [1.5, 0.3], skewness / 2),
        "t": mf.StudentT(at, SCALE, 5),
        "skew-normal": mf.SkewNormal(at, SCALE, 1.5 * skewness),
        "skew-t": mf.SkewT(at, SCALE, 1.5 * skewness, 6),
    }[mf.Family(family).name]


def two_of(family, gap=10):
    return mf.Mixture([0.6, 0.4], [example(family), example(family, (gap / 2, gap), -1)])


def blobs(n=200, p=2, gap=9):
    """Return Gaussian clusters of 60% and 40% of the rows, and their labels."""
    labels = (np.arange(n) % 5 >= 3).astype(int)
    return np.random.default_rng(0).standard_normal((n, p)) + gap * labels[:, None], labels


@cache
def banknotes():
    notes = mf.datasets.load_banknotes()
    return standardized(notes.data), notes.target


def unguarded_gains(start, X, n_iter=10):
    """Run EM by the protocol alone, where nothing refuses an update that loses. Return the gain of each."""
    mixture, values = start, [start.log_density(X).sum()]
    for _ in range(n_iter):
        shares, components = mixture.responsibilities(X).T, mixture.components
        stats = [component.e_step_stats(X, own) for component, own in zip(components, shares, strict=True)]
        mixture = mf.Mixture(shares.mean(axis=1), type(components[0]).joint_m_step(components, stats, 1.0))
        values.append(mixture.log_density(X).sum())
    return np.diff(values)


def brief(family="gaussian", n_components=2, **options):
    """Return a model that runs a few iterations from two starts."""
    defaults = {"n_init": 2, "max_iter": 15, "convergence": None, "random_state": 0}
    return mf.MixtureModel(family, n_components, **defaults | options)
