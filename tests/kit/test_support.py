"""Declared supports."""

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import mixframe as mf
from examples.poisson import Poisson
from examples.von_mises import VonMises
from mixframe import kit
from mixframe.kit import Support
from mixframe.protocol.support import example_rows, fold_rows, supports_of
from tests.cases import ari
from tests.kit.families import Beta, Gamma, Rain, start_of

FOLDS = [
    (Support.real(), [-3.5, 1e300], [-3.5, 1e300]),
    (Support.positive(), [-0.25, 0, 2], [0.25, 0, 2]),
    (Support.interval(-np.inf, 1), [-4, 1.5], [-4, 0.5]),
    (Support.interval(1, 3), [0.5, 3, 3.25, 5.5], [1.5, 3, 2.75, 1.5]),
    (Support.whole(), [-1.2, 0.4, 6.7], [1, 0, 7]),
    (Support.whole(1, 5), [0, 5, 7], [2, 5, 3]),
    (Support.angle(0, 24), [-1, 24, 49.5, -1e-20, np.nan], [23, 0, 1.5, 0, np.nan]),
]


@pytest.mark.parametrize(("support", "values", "folded"), FOLDS)
def test_folding(support, values, folded):
    assert_allclose(support.fold(values), folded)


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.sampled_from([case[0] for case in FOLDS]), st.floats(-1e9, 1e9))
def test_a_folded_value_is_possible_and_stays(support, value):
    folded = support.fold(value)
    assert support.contains(folded)
    assert support.lower <= folded <= support.upper
    assert support.fold(folded) == folded
    assert support.periodic or support.contains(value) == (folded == value)


def test_one_support_serves_all_columns_and_a_tuple_gives_each_its_own():
    class Counts(mf.Gaussian):
        column_support = Support.whole()

    @attrs.frozen
    class Wind:
        column_support: tuple = (Support.angle(0, 360), Support.positive())

    assert supports_of(Counts, 3) == supports_of(Counts(np.zeros(3), np.eye(3))) == (Support.whole(),) * 3
    assert supports_of(Wind) == supports_of(Wind(), 2)
    assert_allclose(fold_rows(supports_of(Wind), np.array([[370.0, -2]])), [[10, 2]])
    with pytest.raises(ValueError, match="Wind declares the support of 2 columns, but the data have 3"):
        supports_of(Wind, 3)


@pytest.mark.parametrize("own", ["whole", (0, 1), np.ones(2), []])
def test_a_value_of_another_type_is_not_a_declaration(own):
    family = type("Own", (), {"column_support": own, "support": Support.whole()})
    assert supports_of(family, 2) == (Support.real(),) * 2


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Support.interval(1, 1), "must be below"),
        (lambda: Support.interval(np.nan, 1), "must be below"),
        (lambda: Support.interval("0", 1), "must be a number"),
        (lambda: Support.whole(0.5), "must be whole"),
        (lambda: Support.angle(0, np.inf), "finite bounds"),
        (lambda: supports_of(type("Half", (), {"column_support": (Support.real(), None)})), "for each column"),
    ],
)
def test_a_bad_declaration_is_refused(build, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        build()


def undeclared(family):
    return type(family.__name__, (family,), {"column_support": None})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("component", "laws"),
    [
        (Poisson([0.05, 8.5]), [stats.poisson(0.05), stats.poisson(8.5)]),
        (Poisson([5000]), [stats.poisson(5000)]),
        (Gamma([0.7], [300]), [stats.gamma(0.7, scale=300)]),
        (undeclared(Gamma)([3.0], [2]), [stats.gamma(3, scale=2)]),
        (Beta([0.8], [3]), [stats.beta(2.4, 0.6)]),
        (Rain(0.9, 12, 0.5), [stats.binom(7, 0.9), stats.vonmises(0.5, 12, 12 / np.pi)]),
    ],
)
def test_the_default_sampler_matches_scipy(component, laws):
    for drawn, law in zip(component.sample(4000, 0).T, laws, strict=True):
        cuts = np.unique(drawn)
        # Kolmogorov's distance for 4,000 independent draws passes 0.035 once in 10,000 times.
        assert np.abs(np.searchsorted(np.sort(drawn), cuts, "right") / len(drawn) - law.cdf(cuts)).max() < 0.035
        assert np.array_equal(drawn, np.rint(drawn)) == hasattr(law.dist, "pmf")


def test_angles_are_drawn_across_the_seam():
    drawn = VonMises([3.0], [4]).sample(4000, 0)[:, 0]
    assert np.abs(drawn).max() <= np.pi
    assert stats.kstest((drawn - 3 + np.pi) % (2 * np.pi) - np.pi, stats.vonmises(4).cdf).statistic < 0.035


@attrs.frozen
class Factorial(kit.DensityComponent):
    rate: np.ndarray = kit.positive(start=lambda m: m.mean)

    def log_density(self, X):
        return (X * np.log(self.rate) - self.rate - special.gammaln(X + 1)).sum(axis=1)


class Declared(Factorial):
    column_support = Support.whole()


class Distant(Factorial):
    def log_density(self, X):
        return stats.uniform.logpdf(X[:, 0], 1000)


@pytest.mark.parametrize(
    ("component", "advice"),
    [
        (undeclared(Poisson)([8.0]), r"column 0 .* whole numbers.*Support.whole\(\)"),
        (undeclared(Poisson)([8.5, 0.2]), "whole numbers"),
        (Factorial([8.0]), "whole numbers"),
        (undeclared(VonMises)([1.0], [0.1]), r"column 0, .* an angle.*Support.angle\(\)"),
        (undeclared(VonMises)([1.0], [200]), "an angle"),
        (Distant([1.0]), "no rows were found"),
    ],
)
def test_the_sampler_asks_for_the_support_and_invents_nothing(component, advice):
    with pytest.raises(ValueError, match=advice):
        component.sample(10, 0)


def test_a_family_that_cannot_be_sampled_still_has_example_rows():
    assert example_rows(undeclared(Poisson)([8.2]), 2).tolist() == [[8], [8]]


def test_a_mixture_gives_no_density_outside_a_declared_support():
    values = Declared([2.0]).evaluate(np.array([[3], [2.5], [-1.5]]))[0]
    assert_allclose(values, [stats.poisson.logpmf(3, 2), -np.inf, -np.inf])


def test_angles_start_at_their_circular_mean_and_reach_scipy():
    X = Support.angle().fold(stats.vonmises.rvs(6, 3.1, size=(400, 1), random_state=0))
    concentration, direction, _ = stats.vonmises.fit(X[:, 0], fscale=1)
    start = start_of(VonMises, X)
    assert start.direction == pytest.approx(direction)
    assert start.concentration == pytest.approx(concentration, rel=0.2)
    best = stats.vonmises.logpdf(X, concentration, direction).sum()
    assert mf.MixtureModel(VonMises).fit(X).log_likelihood_ == pytest.approx(best, abs=0.01)


def test_a_cluster_of_zeros_starts_inside_the_support_and_is_sound():
    labels = np.arange(200) % 2
    X = np.random.default_rng(0).poisson(np.array([[0, 3], [9, 12]])[labels])
    model = mf.MixtureModel(Poisson, init=labels).fit(X)
    assert ari(labels, model.labels_) == 1
    assert_allclose([c.rate for c in model.components_], [X[::2].mean(axis=0), X[1::2].mean(axis=0)], atol=0.02)


def test_a_users_counts_are_read_and_drawn_as_the_built_in_ones_are():
    visits = pd.DataFrame({"visits": np.random.default_rng(0).poisson(3, 100)})
    for family in (Poisson, mf.Poisson):
        assert mf.MixtureModel(family, random_state=0).fit(visits).sample(5)[0].dtypes.equals(visits.dtypes)
        for wrapped in (family, mf.Columns({"visits": family})):
            with pytest.raises(ValueError, match=r"value -1 in column 'visits', row 100 .*whole numbers from 0 up"):
                mf.MixtureModel(wrapped).fit(pd.concat([visits, -visits[:1].clip(1, 1)]))
