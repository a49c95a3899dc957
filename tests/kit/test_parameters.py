"""Parameters in an interval, fixed parameters, stationary starts and symmetries."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import mixframe as mf
from examples.logistic import SkewLogistic
from examples.poisson import Poisson
from examples.von_mises import VonMises
from mixframe import kit
from mixframe.kit.constraints import Interval
from mixframe.protocol.base import aligned, estimates_of, readapted
from tests.cases import SCALE, blobs, brief, turned
from tests.kit.families import Beta, Normal, Rain, TurnedT, recorded, start_of


def test_an_interval_reaches_scipy():
    X = stats.beta.rvs(5, 1.5, size=(500, 1), random_state=0)
    best = stats.beta.logpdf(X, *stats.beta.fit(X[:, 0], floc=0, fscale=1)).sum()
    assert mf.MixtureModel(Beta).fit(X).log_likelihood_ == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize(("lower", "upper", "first", "last"), [(1, 3, 2, 3), (7, np.inf, 8, 7), (-np.inf, 9, 8, 5)])
def test_an_interval_holds_the_estimate(lower, upper, first, last):
    @attrs.frozen
    class Bounded(Poisson):
        rate: np.ndarray = kit.interval(lower, upper)

    X = np.array([[2.0], [4], [5], [9]] * 10)
    assert start_of(Bounded, X).rate == first
    assert mf.MixtureModel(Bounded).fit(X).components_[0].rate == pytest.approx([last], abs=0.01)


@given(st.sampled_from([(-2, 0.1), (3, np.inf), (-np.inf, 0)]), st.lists(st.floats(-30, 30), max_size=4))
def test_no_move_leaves_an_interval(bounds, changes):
    constraint = Interval(None, *bounds)
    value = constraint.first_value(kit.Moments(np.zeros(1), np.eye(1)))
    for change in changes:
        value = constraint.move(value, np.array([change]), None)
    assert bounds[0] <= value[0] <= bounds[1]
    assert np.isfinite(value[0])


def test_a_fixed_parameter_stays_and_is_not_counted():
    X = stats.genlogistic.rvs(0.5, 3, 2, size=(500, 1), random_state=0)
    model = mf.MixtureModel(mf.Family(SkewLogistic, shape=1)).fit(X)
    assert (model.components_[0].shape.tolist(), model.n_parameters_) == ([1], 2)
    assert model.log_likelihood_ == pytest.approx(stats.logistic.logpdf(X, *stats.logistic.fit(X)).sum(), abs=0.01)
    assert list(estimates_of(model.components_[0]).values) == ["location", "scale"]


@pytest.mark.parametrize(
    ("family", "name", "value", "expected", "count"),
    [
        (SkewLogistic, "scale", 2, [2, 2], 9),
        (SkewLogistic, "scale", np.array([1e-9, 3]), [1e-9, 3], 9),
        (Normal, "covariance", 2, 2 * np.eye(2), 5),
        (Normal, "covariance", SCALE, SCALE, 5),
        (TurnedT, "axes", 1, np.eye(2), 9),
        (mf.Family(Normal, covariance=30), "mean", 4, [4, 4], 1),
    ],
)
def test_any_parameter_can_be_fixed(family, name, value, expected, count):
    X, labels = blobs()
    model = brief(mf.Family(family, **{name: value}), init=labels, max_iter=3).fit(X)
    assert model.n_parameters_ == count
    assert all(np.array_equal(getattr(c, name), expected) for c in model.components_)


def test_fixing_survives_saving_and_continuing(tmp_path):
    X, labels = blobs()
    family = mf.Family(SkewLogistic, shape=np.array([1, 2]))
    mf.save(brief(family, init=labels, max_iter=2).fit(X), tmp_path / "model.json")
    loaded = mf.load(tmp_path / "model.json", [SkewLogistic])
    assert (loaded.family, loaded.mixture_.n_parameters) == (family, 9)
    assert readapted(loaded.components_[0], recorded(X, 0)).fixed_parameters == ("shape",)

    kept, freed = (brief(f, init=loaded.mixture_).fit(X) for f in (loaded.family, SkewLogistic))
    refixed = brief(family, init=freed.mixture_).fit(X)
    assert [m.n_parameters_ for m in (kept, freed, refixed)] == [9, 13, 9]
    assert [m.components_[0].shape.tolist() == [1, 2] for m in (kept, freed, refixed)] == [True, False, True]


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: kit.interval(1, 0), "rising order"),
        (lambda: kit.interval(-np.inf, np.inf), "one of them finite"),
        (lambda: Beta([1.5], [1]), "mean must be between 0 and 1"),
        (lambda: mf.Family(Rain, chance=2), "chance must be between 0 and 1"),
        (lambda: mf.Family(SkewLogistic, shape=0), "shape must be positive"),
        (lambda: mf.Family(SkewLogistic, shape="1"), "shape can be fixed only at a number"),
        (lambda: mf.Family(SkewLogistic, shape=[1, [2]]), "shape can be fixed only at a number"),
        (lambda: mf.Family(SkewLogistic, location=np.nan), "location holds NaN"),
        (lambda: mf.Family(Normal, covariance=[1, 2]), "must be a square matrix"),
        (lambda: mf.Family(Normal, fixed_parameters=["mean"]), "Its options are: mean, covariance"),
        (lambda: Normal([0], [[1]], fixed_parameters=["man"]), "no parameter 'man'"),
        (lambda: brief(mf.Family(SkewLogistic, shape=[1, 2, 3])).fit(blobs()[0]), r"shape \(2,\), and cannot be fixed"),
    ],
)
def test_bad_values_are_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


@attrs.frozen
class SkewNormal(kit.DensityComponent):
    slant: np.ndarray = kit.real(start=lambda m: np.zeros_like(m.mean))
    location: np.ndarray = kit.real()
    scale: np.ndarray = kit.positive()

    def log_density(self, X):
        z = (X - self.location) / self.scale
        return (special.log_ndtr(self.slant * z) - z**2 / 2 - np.log(self.scale * np.sqrt(np.pi / 2))).sum(axis=1)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-3, 1e4])
def test_a_start_at_zero_skew_finds_the_side_of_each_column(unit):
    X = stats.skewnorm.rvs([4, -4, 2], size=(400, 3), random_state=0) * unit
    best = sum(stats.skewnorm.logpdf(x, *stats.skewnorm.fit(x)).sum() for x in X.T / unit) - X.size * np.log(unit)
    assert mf.MixtureModel(SkewNormal).fit(X).log_likelihood_ == pytest.approx(best, abs=0.05)


def test_a_start_where_a_score_vanishes_moves_off():
    @attrs.frozen
    class Twin(kit.DensityComponent):
        gap: np.ndarray = kit.real(start=0.0)

        def log_density(self, X):
            return np.logaddexp(*(stats.norm.logpdf(X[:, 0], sign * self.gap) for sign in (1, -1))) - np.log(2)

    X = np.random.default_rng(0).normal(np.tile([-3, 3], 200))[:, None]
    assert abs(mf.MixtureModel(Twin).fit(X).components_[0].gap) == pytest.approx(np.abs(X).mean(), abs=0.02)


def test_other_starts_are_left_where_they_were_declared():
    X = np.array([[0.0, 1], [1, 1], [0, 3]] * 5)  # So few distinct rows make the scores dependent.
    start = start_of(SkewLogistic, X)
    assert_allclose([start.location, start.scale, start.shape], [X.mean(axis=0), 0.55 * X.std(axis=0), [1, 1]])


@attrs.frozen
class TurnedSkew(kit.DensityComponent):
    location: np.ndarray = kit.real()
    axes: np.ndarray = kit.orthogonal()
    scales: np.ndarray = kit.positive()
    slant: np.ndarray = kit.real(start=lambda m: np.zeros_like(m.mean))

    def log_density(self, X):
        return stats.skewnorm.logpdf((X - self.location) @ self.axes, self.slant, scale=self.scales).sum(axis=1)


def test_axes_are_aligned_with_the_parameters_that_follow_them():
    reference = TurnedSkew([1, 2], turned(30), [3, 1], [2, -5])
    shuffled = TurnedSkew([1, 2], np.array(turned(33))[:, ::-1] * [-1, 1], [1, 3], [5, 2])
    assert aligned(shuffled, reference) == attrs.evolve(reference, axes=turned(33))


def test_axes_are_left_alone_if_that_would_change_the_density():
    class Lopsided(TurnedT):
        def log_density(self, X):
            return stats.gumbel_r.logpdf((X - self.location) @ self.axes * [1, 2], scale=self.scales).sum(axis=1)

    own = Lopsided([1, 2], -np.array(turned(30))[:, ::-1], [1, 3])
    assert aligned(own, Lopsided([1, 2], turned(30), [3, 1])) == own


def test_directions_are_aligned_across_the_seam():
    assert VonMises([-3.1], [2])._aligned_to(VonMises([3.1], [2])).direction == pytest.approx(2 * np.pi - 3.1)
