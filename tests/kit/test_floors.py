"""Families of the kit on rounded and tied rows."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixframe as mf
from examples.logistic import SkewLogistic
from examples.spherical_gaussian import Spherical
from examples.von_mises import VonMises
from mixframe import kit
from mixframe.data.survey.floors import Contact
from mixframe.protocol.base import footing_of
from tests.cases import ari
from tests.kit.families import Gamma, Normal, Rain, TurnedT, recorded, start_of

LEAST = 1 / (2 * np.pi)


def climbed(component, X, n_steps=60):
    """Take M-steps as the driver does: shorter ones when a step loses likelihood."""
    for _ in range(n_steps):
        sums, level = component.e_step_stats(X, np.ones(len(X))), component.log_density(X).sum()
        steps = (component.damped_m_step(sums, step) for step in (1, 0.25, 0.05, 0.01, 0))
        component = next(new for new in steps if new.log_density(X).sum() >= level)
    return component


def tied_rows(column=1):
    X = np.random.default_rng(0).normal(0, 4, (100, 3)) @ [[1, 0, 0.5], [0, 1, 0], [0, 0, 1]]
    X[:, column] = 7
    return X.round()


@attrs.frozen
class Precise(kit.DensityComponent):
    mean: np.ndarray = kit.real()
    precision: np.ndarray = kit.positive_definite(start=lambda m: np.linalg.inv(m.covariance))

    def log_density(self, X):
        return Normal(self.mean, np.linalg.inv(self.precision)).log_density(X)


@pytest.mark.parametrize("family", [Normal, Precise])
@pytest.mark.parametrize("column", [0, 2])
def test_a_matrix_reaches_the_closed_form_fit_on_the_floor(family, column):
    X = tied_rows(column)
    fitted = climbed(start_of(family, X + np.random.default_rng(1).normal(1, 2, X.shape), 1), X)
    covariance = np.cov(X.T, bias=True)
    covariance[column, column] = LEAST
    best = stats.multivariate_normal.logpdf(X, X.mean(axis=0), covariance).sum()
    assert fitted.log_density(X).sum() == pytest.approx(best, abs=0.01)
    assert footing_of(fitted).contacts() == [Contact((column,), pytest.approx(7))]
    assert (fitted.degeneracy(10), fitted.degeneracy(9)) == (None, "has collapsed onto tied or collinear rows")
    assert "too few rows" in fitted.degeneracy(3)


def test_a_scale_on_the_floor_does_not_hold_up_the_other_columns():
    X = tied_rows()
    fitted = climbed(start_of(SkewLogistic, X + np.random.default_rng(1).normal(1, 2, X.shape), 1, shape=1), X)
    assert fitted.scale[1] == pytest.approx(0.55 * np.sqrt(LEAST))
    assert fitted.location[1] == pytest.approx(7, abs=1e-3)
    for x, location, scale in zip(X.T[::2], fitted.location[::2], fitted.scale[::2], strict=True):
        best = stats.logistic.logpdf(x, *stats.logistic.fit(x)).sum()
        assert stats.logistic.logpdf(x, location, scale).sum() == pytest.approx(best, abs=0.01)
    assert footing_of(fitted).contacts() == [Contact((1,), pytest.approx(7))]


@pytest.mark.slow
def test_a_fit_to_a_heap_of_zeros_is_sound_and_equals_the_built_in_one():
    labels = (np.arange(200) % 4 == 0).astype(int)
    X = np.random.default_rng(0).normal([8, 3], [2, 4], (200, 2)).round()
    X[labels == 1, 0] = 0
    own, known = (mf.MixtureModel(family, 2, n_init=2, random_state=0).fit(X) for family in (Normal, "gaussian"))
    assert ari(labels, own.labels_) == 1
    assert own.log_likelihood_ == pytest.approx(known.log_likelihood_, abs=0.02)
    assert footing_of(own.components_[1]).contacts() == [Contact((0,), pytest.approx(0, abs=0.01))]


def test_the_floor_of_a_rotated_scale_is_that_along_its_axis():
    rng = np.random.default_rng(0)
    X = np.column_stack([np.full(200, 50.0), rng.normal(0, 0.5, 200).round(2)])
    start = TurnedT([49, 0], [[0, 1], [1, 0]], [1, 9]).adapt(recorded(X + rng.normal(0, [20, 0], X.shape), [10, 0.01]))
    fitted = climbed(start, X)
    _, location, scale = stats.t.fit(X[:, 1], fdf=5)
    upright = TurnedT([50, location], [[0, 1], [1, 0]], [scale, 10 * np.sqrt(LEAST)])
    assert fitted.log_density(X).sum() >= upright.log_density(X).sum()
    assert fitted.scales[1] ** 2 == pytest.approx(LEAST * fitted.axes[:, 1] ** 2 @ [100, 1e-4])
    assert Contact((0,), pytest.approx(50)) in footing_of(fitted).contacts()


def test_a_concentration_has_a_ceiling():
    X = np.full((50, 1), 3.0)
    fitted = climbed(VonMises([2.9], [5]).adapt(recorded(X, 0.1)), X)
    assert_allclose([fitted.direction, fitted.concentration], [[3], [1 / (0.01 * LEAST)]], rtol=1e-4)
    assert footing_of(fitted).contacts() == [Contact((0,), pytest.approx(3))]


def test_the_floor_does_not_bind_a_scale_that_is_small_for_its_mean():
    X = stats.gamma.rvs(10_000, scale=0.02, size=(300, 1), random_state=0).round()
    fitted = climbed(start_of(Gamma, X, 1), X)
    assert fitted.scale == pytest.approx(stats.gamma.fit(X, floc=0)[2], rel=0.01)
    assert not footing_of(fitted).contacts()


@pytest.mark.parametrize("supports", [kit.Support.whole(), (kit.Support.whole(), kit.Support.real())])
def test_a_discrete_column_has_no_floor(supports):
    class Rounded(SkewLogistic):
        column_support = supports

    X = np.column_stack([np.arange(100) < 2, np.arange(100)])
    start = start_of(Rounded, X, 1)
    assert start.scale[0] == pytest.approx(0.55 * 0.14)
    assert not attrs.evolve(start, scale=[1e-9, 20])._floor_contacts()


def test_a_parameter_for_one_column_names_that_column():
    X = np.column_stack([np.arange(40) % 5, np.full(40, 23)])
    assert start_of(Rain, X, 1)._floor_contacts() == [Contact((1,), pytest.approx(23))]


def test_the_family_written_by_hand_rests_on_the_floor():
    X = np.full((30, 2), 3.0)
    fitted = climbed(start_of(Spherical, X, [1, 0.1]), X, 2)
    assert fitted.variance == pytest.approx(LEAST)
    assert (fitted.degeneracy(10), fitted.degeneracy(9)) == (None, "has collapsed onto a point")
    assert fitted.adapt(recorded(X, 2)).variance == pytest.approx(4 * LEAST)
