"""Fits that end on the bound on slant or on the floor are maxima there."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mixframe as mf
from mixframe.kit.scale import slanted
from tests.cases import brief


def slant(component):
    return np.sqrt(component.skewness @ np.linalg.solve(component.scale, component.skewness))


def edged(n=150, seed=0):
    rng = np.random.default_rng(seed)
    return np.abs(rng.standard_normal((n, 1))) * [2, 1] + rng.standard_normal((n, 2)) * [0.02, 0.5]


@pytest.mark.parametrize(("structure", "step"), [("VVI", 0), ("VII", 0), ("VVI", 1.5)])
def test_the_bound_with_a_structure_and_a_floor_gives_the_constrained_maximum(structure, step):
    X, family = edged(), mf.Family("skew-normal", structure=structure, max_slant=3)
    model = mf.MixtureModel(family, n_init=1, resolution=step or "auto", convergence=mf.Aitken(1e-8)).fit(X)

    def loss(values):
        sd = np.sqrt(step**2 / (2 * np.pi) + values[[2, 3 if structure == "VVI" else 2]] ** 2)
        skewness = 3 * sd * [np.cos(values[4]), np.sin(values[4])]
        return -mf.SkewNormal(values[:2], np.diag(sd**2), skewness).log_density(X).sum()

    assert slant(model.components_[0]) == pytest.approx(3)
    assert model.log_likelihood_ == pytest.approx(-optimize.minimize(loss, [0, 0, 0.5, 0.5, 0.5]).fun, abs=1e-4)


@pytest.mark.parametrize("structure", ["EII", "VEI", "EVI", "EEE", "VEE", "VVE", "EEV", "EVV"])
def test_the_bound_holds_under_shared_structures(structure):
    X, labels = np.vstack([edged(), edged(seed=1) + 20]), np.repeat([0, 1], 150)
    model = brief(mf.Family("skew-t", structure=structure, max_slant=2), init=labels, max_iter=12).fit(X)
    assert_allclose([slant(component) for component in model.components_], 2, rtol=1e-6)
    assert np.diff(model.trace_).min() > 0


@pytest.mark.parametrize("family", ["sal", "nig"])
def test_a_variance_mean_update_stays_within_its_bound(family):
    X = np.random.default_rng(0).exponential(size=(50, 1))
    kind = mf.Family(family).component
    start = mf.Mixture([1], [kind(X.min() - 0.05, 1e-7, 1)])
    model = brief(family, 1, init=start, max_iter=60).fit(X)
    assert slant(model.components_[0]) <= 100 + 1e-6
    assert model.trace_[-1] > model.trace_[0]


@pytest.mark.parametrize("family", ["skew-normal", "skew-t", "sal", "nig"])
def test_with_a_free_scale_the_first_ridge_puts_the_slant_on_its_bound(family, monkeypatch):
    rng = np.random.default_rng(0)
    start = mf.Family(family).component([0, 0], [[5e-4, 1e-4], [1e-4, 1]], [4, 1], *[8] * (family == "skew-t"))
    X = start.sample(300, rng)
    stats = start.e_step_stats(X, np.ones(300))
    settled = start.m_step(stats)
    monkeypatch.setattr(slanted, "_MOST_TRIALS", 1)
    at_once = start.m_step(stats)
    assert slant(start) > 150
    assert slant(at_once) == pytest.approx(100, rel=1e-9)
    assert_allclose(at_once.scale, settled.scale, rtol=1e-9)


def test_a_t_on_the_floor_reaches_its_maximum():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.round(0.2 * rng.standard_t(2, 300)), rng.standard_t(2, 300)])
    model = mf.MixtureModel(mf.Family("t", structure="VVI", df=2), convergence=mf.Aitken(1e-8)).fit(X)

    def loss(values):
        return -stats.multivariate_t.logpdf(X, values[:2], np.diag([1 / (2 * np.pi), np.exp(values[2])]), 2).sum()

    assert model.converged_
    assert model.log_likelihood_ == pytest.approx(-optimize.minimize(loss, [0, 0, 0]).fun, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["skew-normal", "sal", "nig"])
def test_a_fit_to_a_hard_edge_finishes(family):
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.exponential(size=100), rng.standard_normal((100, 5))]) @ (np.eye(6) + 0.5)
    model = mf.MixtureModel(family, n_init=1).fit(X)
    further = brief(family, 1, init=model.mixture_, max_iter=300).fit(X)
    assert model.converged_
    assert further.log_likelihood_ - model.log_likelihood_ < 0.1
