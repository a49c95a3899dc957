"""Families of one's own on `kit.ScaleMixture`."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import mixframe as mf
from mixframe import kit
from tests.cases import example, two_of


@attrs.frozen
class TwelveDf(kit.ScaleMixture):
    """The t with 12 degrees of freedom, which has no parameter of its own."""

    @staticmethod
    def radial_log_density(d, p):
        return (
            special.gammaln(6 + p / 2)
            - special.gammaln(6)
            - p / 2 * np.log(12 * np.pi)
            - (6 + p / 2) * np.log1p(d / 12)
        )

    @staticmethod
    def expected_weight(d, p):
        return (12 + p) / (12 + d)

    @staticmethod
    def sample_weights(rng, n):
        return rng.gamma(6, 1 / 6, n)


def test_conforms():
    mf.testing.check_component(TwelveDf)


@pytest.mark.parametrize("options", [{}, {"structure": "VEI"}, {"location": 1}], ids=str)
def test_it_equals_the_built_in_family_on_rows_with_gaps(options):
    X, labels = two_of("t").sample_with_labels(200, 0)
    X[::7, 0] = np.nan
    families = mf.Family(TwelveDf, **options), mf.Family("t", df=12, **options)
    own, known = (mf.MixtureModel(family, init=labels).fit(X) for family in families)
    assert own.bic(X) == pytest.approx(known.bic(X), abs=0.02)


def test_the_covariance_comes_from_draws_of_the_weights():
    t = attrs.evolve(example("t"), df=12)
    assert_allclose(TwelveDf(t.location, t.scale).covariance, t.covariance, rtol=0.005)


def test_a_parameter_of_the_law_is_bounded_or_fixed():
    X = np.random.default_rng(0).uniform(size=(200, 2))
    free, fixed = (mf.MixtureModel(mf.Family("contaminated", inflation=k)).fit(X) for k in (None, 5000))
    assert (free.n_parameters_, fixed.n_parameters_) == (7, 6)
    assert (fixed.components_[0].inflation, fixed.components_[0].good_share) == pytest.approx((5000, 0.999))


def test_a_parameter_of_the_law_needs_a_number_to_start_from():
    @attrs.frozen
    class Vague(TwelveDf):
        shape: float = kit.positive()

    with pytest.raises(TypeError, match=r"Declare Vague\.shape .* with a number as its start"):
        Vague([0], [[1]], 2)
