"""Heaps beside a family, against closed forms and statsmodels."""

import attrs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.discrete.count_model import ZeroInflatedPoisson

import mixframe as mf
from tests.cases import slow

TIGHT = {"convergence": mf.Aitken(1e-11), "max_iter": 5000, "resolution": 0}


def households(n, seed=0):
    rng = np.random.default_rng(seed)
    group = (rng.random(n) < 0.6).astype(int)
    age, debt = (rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 0.25]], n) + np.outer(group, [4, 1]) + [30, 4]).T
    has_debt, has_visits = rng.random((2, n)) > [0.2 + 0.4 * group, 0.4 - 0.3 * group]
    return pd.DataFrame(
        {"age": age, "debt": np.exp(debt) * has_debt, "visits": rng.poisson(3 + 3 * group) * has_visits}
    )


HURDLES = mf.Heaped(
    mf.Columns({("age", "debt"): mf.Transformed("gaussian", {"debt": "log"}), "visits": "poisson"}),
    {("debt", "visits"): 0},
)


@given(seed=st.integers(0, 2**32))
def test_one_gaussian_is_the_closed_form(seed):
    """With y hidden on its heaps, the maximum is that of x on all rows, and that of y given x on the others."""
    rng = np.random.default_rng(seed)
    x, y = rng.multivariate_normal([1, 2], [[1, 0.6], [0.6, 2]], 120).T
    place = rng.permutation(np.arange(120) % 6).clip(max=2)
    y = np.choose(place, [0, 5, y])
    line = stats.linregress(x[place == 2], y[place == 2])
    residuals = y - line.intercept - line.slope * x
    expected = stats.norm.logpdf(x, x.mean(), x.std()) + np.log(np.array([1, 1, 4]) / 6)[place]
    expected += np.where(place == 2, stats.norm.logpdf(residuals, 0, residuals[place == 2].std()), 0)

    model = mf.MixtureModel(mf.Heaped("gaussian", {1: [0, 5]}), 1, **TIGHT).fit(np.c_[x, y])
    assert_allclose(model.score_samples(np.c_[x, y]), expected, atol=1e-4)
    assert model.n_parameters_ == 7


def test_one_poisson_is_the_zero_inflated_fit_of_statsmodels():
    counts = households(500)["visits"].to_numpy()
    theirs = ZeroInflatedPoisson(counts, np.ones((500, 1))).fit(method="newton", disp=0)
    ours = mf.MixtureModel(mf.Heaped("poisson", 0), 1, **TIGHT).fit(counts[:, None])
    (component,) = ours.components_
    assert ours.log_likelihood_ == pytest.approx(theirs.llf, abs=1e-7)
    assert_allclose(
        [np.log(component.shares[0] / component.shares[1]), *np.log(component.base.rate)], theirs.params, 1e-4
    )


@pytest.mark.parametrize(
    "family",
    [
        mf.Heaped("gaussian", {0: 0}),
        mf.Heaped("poisson", 0),
        mf.Heaped("negative-binomial", {0: [0, -1]}),
        slow(mf.Heaped(mf.Transformed("t", "log"), {0: [0, -1], 1: 5})),
        "ordinal",
    ],
    ids=str,
)
def test_conformance(family):
    assert mf.testing.check_component(family) is None


@pytest.mark.slow
def test_a_mixture_is_recovered():
    model = mf.MixtureModel(HURDLES, 2, n_init=2, random_state=0).fit(households(8000))
    for group, g in enumerate(np.argsort(model.weights_)):
        numbers, visits = model.components_[g].factors
        assert_allclose([numbers.shares[0], visits.shares[0]], [0.2 + 0.4 * group, 0.4 - 0.3 * group], atol=0.03)
        assert_allclose(visits.base.rate, 3 + 3 * group, rtol=0.04)
        assert_allclose(numbers.base.base.mean, [30 + 4 * group, 4 + group], atol=0.06)
        assert_allclose(numbers.base.base.covariance, [[1, 0.3], [0.3, 0.25]], rtol=0.12)


@pytest.fixture(scope="module")
def model():
    return mf.MixtureModel(HURDLES, 2, n_init=2, random_state=0).fit(households(400))


def test_the_cdf_the_quantiles_the_mean_and_the_draws_all_have_the_heap(model):
    draws = model.sample(40_000)[0]
    share = (households(400)["debt"] == 0).mean()
    assert_allclose(model.cdf([-1e-9, 0], "debt"), [0, share], atol=1e-4)
    assert_allclose(model.cdf([0, 60, 200], "debt"), [(draws["debt"] <= x).mean() for x in (0, 60, 200)], atol=0.01)
    assert model.quantile(share / 2, "debt") == 0 < model.quantile(share + 0.01, "debt")
    assert_allclose(model.mixture_.mean, draws.mean(), rtol=0.03)
    assert_allclose(model.mixture_.covariance, draws.cov(), rtol=0.1, atol=3)


def test_a_gap_is_filled_from_the_heap_and_the_rest_alike():
    model = mf.MixtureModel(mf.Heaped("gaussian", {1: 0}), 1).fit(households(400)[["age", "debt"]].to_numpy())
    (component,) = model.components_
    (at_zero, rest), mean, covariance = component.shares, component.base.mean, component.base.covariance
    expected = rest * (mean[1] + covariance[0, 1] / covariance[0, 0] * (36 - mean[0]))
    rows = np.tile([36, np.nan], (10_000, 1))
    draws = model.impute(rows, n_draws=1, random_state=0)[0][:, 1]
    assert model.impute(rows)[0, 1] == pytest.approx(expected)
    assert_allclose([draws.mean(), (draws == 0).mean()], [expected, at_zero], rtol=0.04)


def test_the_summary_and_the_bootstrap_name_the_heap(model):
    assert "debt = 0" in str(model.summary())
    assert "debt = 0" in str(mf.bootstrap(model, households(400), 3, random_state=0))


def test_the_order_of_the_wrappers_changes_nothing():
    X = households(200)[["age", "debt"]]
    inside = mf.Transformed(mf.Heaped("gaussian", {"debt": 0}), {"debt": "log"})
    outside = mf.Heaped(mf.Transformed("gaussian", {"debt": "log"}), {"debt": 0})
    first, second = (mf.MixtureModel(family, 1, random_state=0).fit(X).log_likelihood_ for family in (inside, outside))
    assert first == second


def test_a_classifier_and_a_comparison_take_heaps():
    X = households(400)
    classifier = mf.MixtureClassifier(HURDLES, 1, random_state=0).fit(X, X["age"] > 32)
    assert classifier.score(X, X["age"] > 32) > 0.95
    fits = mf.compare(X[["visits"]], ["poisson", mf.Heaped("poisson", 0)], [1], random_state=0)
    assert fits.candidates[0].family == "Heaped(poisson, 0)"


@pytest.mark.parametrize(
    ("values", "cause"),
    [({}, "is empty"), (np.nan, "finite number"), ({"debt": "0"}, "finite number"), ({"dept": 0}, "no column 'dept'")],
)
def test_bad_heaps_are_named(values, cause):
    with pytest.raises(ValueError, match=cause):
        mf.MixtureModel(mf.Heaped("gaussian", values), 1).fit(households(50))


def test_a_density_with_a_point_mass_is_told_of_heaped():
    @attrs.frozen
    class Hurdle(mf.kit.DensityComponent):
        scale: np.ndarray = mf.kit.positive(start=lambda moments: moments.mean)
        zero: np.ndarray = mf.kit.interval(0, 1)
        column_support = mf.kit.Support.positive()

        def log_density(self, X):
            rest = np.log((1 - self.zero) / self.scale) - X / self.scale
            return np.where(X == 0, np.log(self.zero), rest).sum(axis=1)

    with pytest.raises(ValueError, match="Heaped"):
        mf.MixtureModel(Hurdle, 1, n_init=1).fit(households(200)[["debt"]]).sample(10)
