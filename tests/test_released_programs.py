"""Programs written for the first release: their subclasses, their names, and records built by position."""

import dataclasses
import pickle

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mixframe as mf
from examples.normal_inverse_gaussian import NormalInverseGaussian

X = mf.datasets.load_faithful().data[:80]
LABELS = (X[:, 0] > 3).astype(int)
BASES = [mf.Gaussian, mf.StudentT, mf.SkewNormal, mf.SkewT, mf.SAL, mf.MSSAL, NormalInverseGaussian]
LATER_NAMES = ["mean", "covariance", "shape", "support", "smoothing", "factors", "axes"]
"""Names that users were free to take, and that the package has since given a meaning somewhere."""


def fit(family):
    return mf.MixtureModel(family, 2, init=LABELS, max_iter=3, convergence=None).fit(X)


def free_names(base):
    return [name for name in LATER_NAMES if name not in attrs.fields_dict(base)]


@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize("form", ["slots", "dictionary", "properties"])
def test_a_subclass_keeps_its_own_names_and_fits_like_its_base(base, form):
    names = free_names(base)
    if form == "properties":
        family = type("Own", (base,), dict.fromkeys(names, property(lambda _: 0.7)))
    else:
        fields = {name: attrs.field(default=0.7) for name in names}
        family = attrs.make_class("Own", fields, (base,), frozen=True, slots=form == "slots")
    model = fit(family)
    assert_allclose(model.score_samples(X), fit(base).score_samples(X), rtol=1e-8)
    assert [getattr(model.components_[0], name) for name in names] == [0.7] * len(names)
    assert "Own mixture" in model.summary()


@pytest.mark.parametrize("base", BASES)
def test_a_fitted_component_can_be_evolved_and_pickled(base):
    component = fit(base).components_[0]
    name = "mean" if base is mf.Gaussian else "location"
    moved = pickle.loads(pickle.dumps(attrs.evolve(component, **{name: getattr(component, name) + 1})))
    assert_allclose(moved.log_density(X + 1), component.log_density(X))


@dataclasses.dataclass(frozen=True, slots=True)
class Normal(mf.Component):
    mean: np.ndarray
    covariance: np.ndarray
    support: str = "the plane"
    floor: float = 0.0

    n_parameters = 5

    def log_density(self, X):
        return mf.Gaussian(self.mean, self.covariance).log_density(X)

    def e_step_stats(self, X, weights):
        rows = np.c_[np.ones(len(X)), X]
        return (rows.T * weights) @ rows

    def m_step(self, stats):
        mean = stats[0, 1:] / stats[0, 0]
        return Normal(mean, stats[1:, 1:] / stats[0, 0] - np.outer(mean, mean))

    @classmethod
    def initialize(cls, X, weights, data):
        moments = data.moments(X, weights)
        return cls(moments.mean, moments.covariance)

    def sample(self, n, rng=None):
        return np.random.default_rng(rng).multivariate_normal(self.mean, self.covariance, n)


def test_a_dataclass_family_may_have_a_mean_a_support_and_a_floor():
    model = fit(Normal)
    assert_allclose(model.log_likelihood_, fit(mf.Gaussian).log_likelihood_)
    assert "Normal mixture" in model.summary()


@pytest.mark.parametrize("base", BASES)
def test_a_floor_and_a_data_summary_built_by_position_start_a_component(base):
    floor = mf.kit.Floor(np.ones(2), np.empty((2, 0)))
    assert_allclose(floor.lift(np.zeros((2, 2))), 1e-10 * np.eye(2))
    data = mf.kit.DataSummary(80.0, 1.0, X.mean(axis=0), X.min(axis=0), X.max(axis=0), floor)
    start = base.initialize(X, np.ones(80), data)
    updated = start.m_step(start.e_step_stats(X, np.ones(80)))
    assert updated.log_density(X).sum() >= start.log_density(X).sum() - 1e-8


def test_records_built_by_position():
    restart = mf.Restart(0, "mine", np.array([-3.0, -2.0]), True, None, None, False, True)
    assert (restart.converged, restart.screened, restart.best, restart.log_likelihood) == (True, False, True, -2)
    model = fit(mf.Gaussian)
    result = mf.Comparison("bic", (mf.Candidate("a", 2, "ok", "", 1.5, model), mf.Candidate("b", 1, "failed", "why")))
    assert result.best is model
    assert result.to_frame()["family"].tolist() == ["a", "b"]
    assert "failed: why" in str(result)


def test_a_subclass_of_mssal_may_compute_axes_of_its_own():
    class Own(mf.MSSAL):
        @property
        def axes(self):
            return self.rotation * self.scales

    model = fit(Own)
    assert_allclose(model.score_samples(X), fit(mf.MSSAL).score_samples(X))
    assert model.components_[0].axes.shape == (2, 2)
    assert "Own mixture" in model.summary()


def test_a_density_from_a_mixin_is_the_one_that_is_fitted():
    class Lowered:
        def log_density(self, X):
            return mf.Gaussian(self.mean, self.covariance).log_density(X) - 100

    class Own(Lowered, mf.Gaussian):
        pass

    assert_allclose(fit(Own).log_likelihood_, fit(mf.Gaussian).log_likelihood_ - 100 * len(X))


@pytest.mark.parametrize(("base", "option"), [(mf.Gaussian, {"structure": "EEE"}), (mf.MSSAL, {"axes": "shared"})])
def test_a_subclass_with_its_own_m_step_is_told_that_it_shares_nothing(base, option):
    class Own(base):
        def m_step(self, stats):
            return super().m_step(stats)

    fit(Own)
    for family in (mf.Family(Own, **option), mf.Transformed(mf.Family(Own, **option))):
        with pytest.warns(mf.FitWarning, match=f"{next(iter(option.values()))}.* share nothing.*joint_m_step"):
            fit(family)
