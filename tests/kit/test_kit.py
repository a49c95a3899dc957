"""Families written the three ways that the manual shows."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import mixframe as mf
from examples.logistic import SkewLogistic
from examples.normal_inverse_gaussian import NormalInverseGaussian
from examples.poisson import Poisson
from examples.shared_variance import SharedVariance
from examples.spherical_gaussian import Spherical
from examples.stacked_spherical import StackedSpherical
from examples.von_mises import VonMises
from mixframe import kit
from tests.cases import SCALE, ari, blobs, brief, example
from tests.kit.families import Beta, Gamma, Normal, Rain, TurnedT


@attrs.frozen
class VarianceGamma(kit.VarianceMeanMixture):
    shape: float = 4.0
    n_law_parameters = 1
    needs_mean_log = True

    def mixing_law(self):
        return kit.GIG(self.shape, 0.0, 2 * self.shape)

    def update_law(self, moments):
        gap = moments.mean - moments.mean_log - 1
        return {"shape": optimize.brentq(lambda a: np.log(a) - special.digamma(a) - gap, 0.01, 1e4, xtol=1e-14)}


EXAMPLES = [SkewLogistic, NormalInverseGaussian, Spherical, SharedVariance, StackedSpherical]


@pytest.mark.slow
@pytest.mark.parametrize("family", [*EXAMPLES, Normal, TurnedT, VarianceGamma, Rain])
def test_conforms(family):
    mf.testing.check_component(family)


@pytest.mark.slow
@pytest.mark.parametrize("family", [Poisson, VonMises, Gamma, Beta, mf.Family(SkewLogistic, shape=2)], ids=str)
def test_conforms_on_one_column(family):
    mf.testing.check_component(family, n_features=1)


@pytest.mark.parametrize(("factor", "offset"), [(1, 0), (1e-5, 0), (1e6, 0), (1, 1e8)])
def test_a_density_alone_reaches_the_closed_form_fit_in_any_units(factor, offset):
    X, labels = blobs(gap=3)
    X = X * factor + offset
    scored, exact = (mf.MixtureModel(family, init=labels).fit(X) for family in (Normal, "gaussian"))
    assert scored.bic(X) == pytest.approx(exact.bic(X), abs=0.01)


def test_logistic_reaches_scipy():
    X = stats.genlogistic.rvs(0.5, 3, 2, size=(1000, 1), random_state=0)
    reference = stats.genlogistic.logpdf(X, *stats.genlogistic.fit(X[:, 0])).sum()
    assert mf.MixtureModel(SkewLogistic).fit(X).log_likelihood_ == pytest.approx(reference, abs=0.01)


def test_normal_inverse_gaussian_matches_scipy():
    variance, skewness, kappa = 2.0, 0.7, 1.5
    b = skewness * np.sqrt(kappa / variance)
    reference = stats.norminvgauss(np.hypot(kappa, b), b, 1, np.sqrt(kappa * variance))
    x = np.array([-4.0, 1.0, 9.0])
    assert_allclose(NormalInverseGaussian(1, variance, skewness, kappa).log_density(x[:, None]), reference.logpdf(x))


@pytest.mark.parametrize(
    ("family", "structure"), [(Spherical, "VII"), (StackedSpherical, "VII"), (SharedVariance, "EII")]
)
def test_a_family_written_by_hand_equals_the_built_in_one(family, structure):
    X, labels = blobs(gap=2)
    own, known = (brief(f, init=labels).fit(X) for f in (family, mf.Family("gaussian", structure=structure)))
    assert_allclose(own.trace_, known.trace_)
    assert own.n_parameters_ == known.n_parameters_


def test_other_fields_are_options():
    X = example("t").sample(300, 0)
    light, heavy = (brief(mf.Family(TurnedT, df=df), 1).fit(X) for df in (100.0, 5.0))
    assert (light.components_[0].df, heavy.n_parameters_) == (100, 5)
    assert heavy.log_likelihood_ > light.log_likelihood_
    with pytest.raises(ValueError, match="Its options are: df"):
        mf.Family(TurnedT, nu=3)


@pytest.mark.parametrize("family", [Normal, SkewLogistic])
def test_a_collapse_onto_a_few_tied_rows_is_reported(family):
    X, labels = blobs(20)
    X[labels == 1, 1] = 9
    with pytest.warns(mf.FitWarning, match="component 1 has collapsed"):
        model = brief(family, init=labels).fit(X)
    assert ari(labels, model.labels_) == 1


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Normal([0, 0], -SCALE), "covariance must be positive definite"),
        (lambda: TurnedT([0, 0], SCALE, [1, 1]), "axes must be orthogonal"),
        (lambda: TurnedT([0, 0], np.eye(2), [1, -1]), "scales must be positive"),
    ],
)
def test_constraints_are_checked(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()
