"""The Poisson, negative binomial and categorical families, against SciPy and published fits."""

import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import mixframe as mf


def negative_binomial(mean, dispersion):
    return stats.nbinom(1 / np.asarray(dispersion), 1 / (1 + np.multiply(dispersion, mean)))


@given(st.floats(-6, 9), st.floats(-7, 5), st.lists(st.integers(0, 20_000), min_size=1, max_size=5))
def test_counts_agree_with_scipy(log_mean, log_dispersion, counts):
    mean, dispersion, X = np.exp(log_mean), np.exp(log_dispersion), np.array(counts, float)[:, None]
    assert mf.Poisson([mean]).log_density(X) == pytest.approx(stats.poisson.logpmf(counts, mean), rel=1e-10, abs=1e-9)
    expected = negative_binomial(mean, dispersion).logpmf(counts)
    assert mf.NegativeBinomial([mean], [dispersion]).log_density(X) == pytest.approx(expected, rel=1e-8, abs=1e-8)


def test_the_negative_binomial_tends_to_the_poisson_without_cancellation():
    x = np.arange(30.0)
    difference = mf.NegativeBinomial([7], [1e-10]).log_density(x[:, None]) - stats.poisson.logpmf(x, 7)
    assert difference == pytest.approx(1e-10 * ((x - 7) ** 2 - x) / 2, abs=1e-13)


@pytest.mark.parametrize(("mean", "dispersion"), [(0.3, 6.0), (4.0, 0.5), (3000.0, 0.01)])
def test_one_negative_binomial_reaches_the_maximum_that_scipy_finds(mean, dispersion):
    x = negative_binomial(mean, dispersion).rvs(400, random_state=0)
    best = optimize.minimize_scalar(lambda a: -negative_binomial(x.mean(), np.exp(a)).logpmf(x).sum(), bounds=(-9, 4))
    model = mf.MixtureModel("negative-binomial").fit(x[:, None])
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=2e-3)
    assert model.components_[0].dispersion == pytest.approx(np.exp(best.x), rel=0.02)


@pytest.mark.parametrize("trials", [6, 10**9])
def test_counts_that_vary_too_little_are_fitted_as_poisson(trials):
    X = np.random.default_rng(0).binomial(trials, 0.5, (200, 1))
    fits = [mf.MixtureModel(family).fit(X) for family in ("poisson", "negative-binomial")]
    assert fits[1].log_likelihood_ == pytest.approx(fits[0].log_likelihood_, abs=1e-2)


@pytest.mark.parametrize("family", ["poisson", "negative-binomial", "categorical"])
def test_the_conformance_suite(family):
    mf.testing.check_component(family)


COMPONENTS = [
    mf.Poisson([0.5, 2]),
    mf.NegativeBinomial([0.5, 2], [0.3, 0.1]),
    mf.Categorical([[0.2, 0.8], [0.5, 0, 0.1, 0.4]], [["no", "yes"], [1, 2, 5, 9]]),
]


@pytest.mark.parametrize("component", COMPONENTS, ids=lambda c: type(c).__name__)
def test_gaps_moments_and_draws_match_a_sum_over_all_values(component):
    grid = np.array(list(itertools.product(range(40), repeat=2)), float)
    mass = np.exp(component.log_density(grid))
    assert mass.sum() == pytest.approx(1)
    assert np.exp(component.log_density([[np.nan, 1], [1, np.nan]])) == pytest.approx(
        [mass[grid[:, 1] == 1].sum(), mass[grid[:, 0] == 1].sum()]
    )
    assert component.mean == pytest.approx(mass @ grid)
    assert component.covariance == pytest.approx(np.cov(grid.T, aweights=mass, ddof=0), abs=1e-9)
    (drawn,) = mf.Mixture([1], [component]).impute(np.tile([1, np.nan], (4000, 1)), n_draws=1, random_state=0)
    assert np.bincount(drawn[:, 1].astype(int), minlength=40) / 4000 == pytest.approx(
        mass.reshape(40, 40).sum(axis=0), abs=0.025
    )
    assert (component.log_density([[0.5, 1], [-1, 1], [np.nan, 1.5]]) == -np.inf).all()


def test_the_latent_classes_of_stouffer_and_toby():
    # Their table of 216 answers to four questions (1951). poLCA 1.6 gives −504.4677 with 9 parameters.
    answers = np.array(list(itertools.product([2, 1], repeat=4)))
    counts = [42, 23, 6, 25, 6, 24, 7, 38, 1, 4, 1, 6, 2, 9, 2, 20]
    weighted = mf.MixtureModel("categorical", 2, random_state=0).fit(answers, sample_weight=counts)
    repeated = mf.MixtureModel("categorical", 2, random_state=0).fit(np.repeat(answers, counts, axis=0))
    assert weighted.log_likelihood_ == pytest.approx(-504.4677, abs=2e-3)
    assert repeated.log_likelihood_ == pytest.approx(weighted.log_likelihood_, abs=1e-6)
    assert weighted.n_parameters_ == 9


def test_a_pattern_that_no_class_has_seen_is_unlikely_but_possible():
    with pytest.warns(mf.FitWarning, match="5 parameters, and the table of its columns can fix only 3"):
        model = mf.MixtureModel("categorical", 2, random_state=0).fit([["a", "x"]] * 20 + [["b", "y"]] * 20)
    assert -30 < model.score_samples([["a", "y"]])[0] < -10


@pytest.mark.slow
def test_memory_does_not_grow_with_rows_times_levels():
    def peak(n_levels):
        X = np.random.default_rng(0).integers(0, n_levels, (20_000, 2)).astype(float)
        X[::3, 0] = np.nan
        tracemalloc.start()
        mf.MixtureModel("categorical", 2, n_init=2, max_iter=2, convergence=None, random_state=0).fit(X).impute(X)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    peak(5)  # The first fit imports libraries.
    assert peak(1000) < peak(20) + 20_000 * 1000 * 8 / 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.5, 0.5],), "for each column"),
        (([[0.5, 0.6]],), "sum to 1"),
        (([[0.5, 0.5]], [["a", "a"]]), "distinct"),
        (([[0.5, 0.5]], [[2, 1]]), "rising"),
    ],
)
def test_a_categorical_checks_its_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        mf.Categorical(*arguments)
