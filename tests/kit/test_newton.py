"""The numerical M-step, where the family does not suit the data, and under bounds and constraints."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import mixframe as mf
from mixframe import kit
from mixframe.kit.newton import ScoreStats, newton_step, score_sums


@attrs.frozen
class Gumbel(kit.DensityComponent):
    location: np.ndarray = kit.real()
    scale: np.ndarray = kit.positive()

    def log_density(self, X):
        z = (X - self.location) / self.scale
        return (-z - np.exp(-z) - np.log(self.scale)).sum(axis=1)


@attrs.frozen(slots=False)
class GumbelAxes(kit.MultipleScaled):
    @staticmethod
    def axis_log_density(z):
        return -z - np.exp(-z)

    @staticmethod
    def axis_sample(rng, size):
        return rng.gumbel(size=size)


@attrs.frozen
class Laplace(Gumbel):
    def log_density(self, X):
        return stats.laplace.logpdf(X, self.location, self.scale).sum(axis=1)


@pytest.mark.parametrize("df", [2, 4, 1000])
@pytest.mark.parametrize(
    ("family", "law"),
    [(Gumbel, stats.gumbel_r), (mf.Family(GumbelAxes, axes="columns"), stats.gumbel_r), (Laplace, stats.laplace)],
    ids=["density", "axes", "kink"],
)
def test_a_family_that_does_not_suit_the_data_soon_reaches_scipy(family, law, df):
    X = np.random.default_rng(0).standard_t(df, (300, 5))
    best = sum(law.logpdf(x, *law.fit(x)).sum() for x in X.T)
    model = mf.MixtureModel(family, search=None, max_iter=50).fit(X)
    assert model.log_likelihood_ == pytest.approx(best, abs=0.05)


@given(seed=st.integers(0, 2**32), k=st.integers(1, 5), n=st.integers(1, 20))
def test_a_step_climbs_is_short_and_leaves_fixed_coordinates_alone(seed, k, n):
    rng = np.random.default_rng(seed)
    scores, weights = rng.standard_cauchy((3, k, n)) * 10.0 ** rng.integers(-4, 5, (k, 1)), rng.random((3, n))
    sums = ScoreStats(weights.sum(axis=1), *score_sums(scores, weights), rng.standard_cauchy((3, k)))
    free, pressed = rng.random(k) < 0.8, rng.random((3, k)) < 0.3
    change = newton_step(sums, pressed[..., None] * np.eye(k), free)
    assert np.abs(change).max() <= 2 + 1e-12
    assert not change[:, ~free].any()
    # It still climbs if the bounds stop the pressed coordinates.
    assert (np.vecdot(change * ~pressed, sums.score) >= 0).all()


def test_a_doubly_exponential_tail_passes_the_check_and_its_underflow_does_not():
    class Underflowing(Gumbel):
        def log_density(self, X):
            return np.log(stats.norm.pdf(X, self.location, self.scale)).sum(axis=1)

    mf.testing.check_component(Gumbel, "tails_are_finite")
    with pytest.raises(AssertionError, match="underflows"):
        mf.testing.check_component(Underflowing, "tails_are_finite")


def test_an_estimate_rests_on_a_declared_bound_and_the_rest_is_fitted():
    @attrs.frozen
    class Narrow(Gumbel):
        scale: np.ndarray = kit.positive(within=(0.1, 0.8))

    X = np.random.default_rng(0).gumbel(size=(200, 1))
    (component,) = mf.MixtureModel(Narrow).fit(X).components_
    assert component.scale == 0.8
    assert component.location == pytest.approx(stats.gumbel_r.fit(X[:, 0], fscale=0.8)[0], abs=1e-3)


@attrs.frozen
class Dice(kit.DensityComponent):
    chances: np.ndarray = kit.simplex(start=lambda moments: np.full((len(moments.mean), 4), 0.25))

    column_support = kit.Support.whole(0, 3)

    def log_density(self, X):
        return np.log(self.chances[np.arange(X.shape[1]), X.astype(int)]).sum(axis=1)


def test_a_simplex_reaches_the_shares_of_the_levels():
    X = np.random.default_rng(0).binomial([3, 2], [0.3, 0.6], (200, 2))  # The last level of one column never occurs.
    model = mf.MixtureModel(Dice).fit(X)
    assert model.n_parameters_ == 6
    assert_allclose(model.components_[0].chances, [np.bincount(x, minlength=4) / 200 for x in X.T], atol=1e-3)


@pytest.mark.parametrize("check", ["n_parameters_is_right", "em_never_loses_likelihood", "statistics_add"])
def test_a_simplex_conforms(check):
    mf.testing.check_component(Dice, check)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Dice([[0.5, 0.6]]), "chances must hold probabilities that sum to 1"),
        (lambda: Dice([[1.5, -0.5]]), "chances must hold probabilities"),
        (lambda: mf.Family(Dice, chances=0.25), "chances must hold probabilities"),
        (lambda: kit.positive(1, within=(0, 2)), "within must be positive"),
        (lambda: kit.real(3, within=(0, 2)), "start must lie within"),
        (lambda: kit.real(within=(2, 0)), "a lower and an upper bound"),
    ],
)
def test_bad_declarations_and_values_are_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
