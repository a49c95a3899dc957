"""Regressions and modelled proportions, against statsmodels and known truths."""

import attrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, special, stats

import mixframe as mf
from examples.logistic import SkewLogistic
from examples.spherical_gaussian import Spherical
from mixframe.data.rows.block import Block
from mixframe.numerics.normal_equations import newton_step
from tests.cases import ari, slow, turned

TIGHT = mf.Aitken(1e-9)
ON = ["x", "sex"]


def covariates(n=300, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": rng.normal(1, 1, n), "sex": rng.choice(["female", "male"], n)})
    return frame, np.c_[np.ones(n), frame.x, frame.sex == "male"], rng


def estimates(model, response="y"):
    found = model.coefficients().query("response == @response")
    return found.estimate.to_numpy().reshape(found.cluster.nunique(), -1)


def crossing(errors, n=500, seed=0):
    """Return rows about two planes that cross in the middle, with the slopes 3 and −3 in every response."""
    rng = np.random.default_rng(seed)
    x, labels, noise = rng.uniform(-3, 3, n), (rng.random(n) < 0.4).astype(int), errors.sample(n, rng)
    Y = pd.DataFrame(noise + (x * (3 - 6 * labels))[:, None], columns=["y", "v"][: noise.shape[1]])
    return Y.assign(x=x), labels


def test_one_gaussian_is_least_squares():
    frame, Z, rng = covariates()
    y = Z @ [1, 2, -1] + rng.normal(size=len(Z))
    model, peer = mf.MixtureModel(mf.Regression("gaussian", ON), 1).fit(frame.assign(y=y)), sm.OLS(y, Z).fit()
    assert model.coefficients().term.tolist() == ["intercept", "x", "sex = male"]
    assert_allclose(estimates(model)[0], peer.params, rtol=1e-8)
    assert (model.log_likelihood_, model.n_parameters_) == (pytest.approx(peer.llf), 4)


@pytest.mark.parametrize("kind", ["poisson", "negative-binomial", "binomial", "logistic", "fixed trials"])
def test_one_component_of_counts_is_statsmodels_fit(kind):
    frame, Z, rng = covariates()
    eta, n = Z @ [0.2, 0.6, -0.5], np.full(len(Z), 7) if kind == "fixed trials" else rng.integers(1, 9, len(Z))
    if kind in ("poisson", "negative-binomial"):
        y = rng.poisson(np.exp(eta) * n * rng.gamma(2, 0.5, len(n)))
        frame, family = frame.assign(y=y, n=n), mf.Regression(kind, ON, exposure="n")
        peer = (sm.Poisson if kind == "poisson" else sm.NegativeBinomial)(y, Z, exposure=n).fit(method="newton", disp=0)
    elif kind == "logistic":
        y = rng.random(len(n)) < special.expit(eta)
        frame, family = frame.assign(y=np.where(y, "yes", "no")), mf.Regression("binomial", ON)
        peer = sm.Logit(y, Z).fit(disp=0)
    else:
        frame, family = (
            frame.assign(y=rng.binomial(n, special.expit(eta))),
            mf.Regression(mf.Family("binomial", trials=7), ON),
        )
        if kind == "binomial":
            frame, family = frame.assign(n=n), mf.Regression("binomial", ON, trials="n")
        peer = sm.GLM(np.c_[frame.y, n - frame.y], Z, sm.families.Binomial()).fit()
    model = mf.MixtureModel(family, 1, convergence=TIGHT).fit(frame)
    assert_allclose(estimates(model)[0], peer.params[:3], atol=1e-4)
    assert (model.log_likelihood_, model.n_parameters_) == (pytest.approx(peer.llf), len(peer.params))


def test_one_heaped_poisson_is_the_zero_inflated_regression():
    frame, Z, rng = covariates()
    y = rng.poisson(np.exp(Z @ [0.5, 0.6, -0.5])) * (rng.random(len(Z)) < 0.7)
    model = mf.MixtureModel(mf.Heaped(mf.Regression("poisson", ON), 0), 1, convergence=TIGHT).fit(frame.assign(y=y))
    assert model.log_likelihood_ == pytest.approx(sm.ZeroInflatedPoisson(y, Z).fit(disp=0, maxiter=200).llf, abs=1e-5)


@pytest.mark.parametrize(
    "family", ["gaussian", "t", "poisson", "negative-binomial", mf.Family("binomial", trials=60)], ids=str
)
def test_no_covariates_is_the_plain_family(family):
    rng = np.random.default_rng(0)
    X = rng.poisson(rng.choice([4, 20], (300, 1)) * rng.gamma(20, 0.05, (300, 2)))
    plain, wrapped = (mf.MixtureModel(own, 2, random_state=0).fit(X) for own in (family, mf.Regression(family)))
    assert wrapped.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=0.01)
    assert wrapped.n_parameters_ == plain.n_parameters_


def test_allele_counts_need_no_covariates():
    rng = np.random.default_rng(0)
    depth = rng.integers(20, 90, 400)
    reads = pd.DataFrame({"y": rng.binomial(depth, rng.choice([0.5, 0.1], 400, p=[0.7, 0.3])), "depth": depth})
    model = mf.MixtureModel(mf.Regression("binomial", trials="depth"), 2, random_state=0).fit(reads)
    shares = special.expit(estimates(model))
    assert_allclose(shares.ravel(), [0.5, 0.1], atol=0.01)
    assert_allclose(model.score_samples(reads), np.log(model.weights_ @ stats.binom.pmf(reads.y, depth, shares)))


@pytest.mark.slow
def test_compare_names_mssal_and_two_crossing_lines():
    frame, labels = crossing(mf.MSSAL([0, 0], turned(30), [0.4, 0.05], [0.8, -0.3]))
    families = [mf.Regression(name, "x") for name in ("gaussian", "sal", "mssal")]
    comparison = mf.compare(frame, families, [1, 2, 3], random_state=0)
    assert (comparison.candidates[0].family, comparison.candidates[0].n_components) == ("Regression(mssal; on x)", 2)
    assert_allclose(estimates(comparison.best)[:, 1], [3, -3], atol=0.05)
    assert ari(labels, comparison.best.labels_) > 0.85


@pytest.mark.parametrize(
    "errors", [slow(SkewLogistic([1], [0.4], [3])), mf.StudentT([1, 1], np.eye(2), 3)], ids=["density", "t"]
)
def test_crossing_lines_are_recovered(errors):
    model = mf.MixtureModel(mf.Regression(type(errors), "x"), 2, n_init=4, search=None, random_state=0)
    found = estimates(model.fit(crossing(errors)[0]))
    assert_allclose(found[:, 1], [3, -3], atol=0.15)
    assert_allclose([own.mean for own in model.given(x=0).components], [errors.mean] * 2, atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "skew-normal", "nig", Spherical], ids=str)
def test_the_fit_with_gaps_is_a_maximum_in_the_slopes(family):
    frame, labels = crossing(mf.SkewNormal([0, 0], [[1, 0.6], [0.6, 1]], [1, 1]), 150)
    frame.loc[::5, "y"] = frame.loc[1::5, "v"] = np.nan
    model = mf.MixtureModel(mf.Regression(family, "x"), init=labels, convergence=mf.Aitken(1e-5)).fit(frame)
    best, (first, second) = model.log_likelihood_, model.components_
    for change in 0.01 * np.r_[np.eye(4), -np.eye(4)].reshape(-1, 2, 2):
        model.mixture_ = mf.Mixture(
            model.weights_, [attrs.evolve(first, coefficients=first.coefficients + change), second]
        )
        assert model.score_samples(frame).sum() < best


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_shared_slope_is_that_of_one_regression_on_the_known_groups(family):
    frame, Z, rng = covariates()
    labels = np.arange(len(Z)) % 2
    eta = Z @ [1, 0.3, 0.2] + labels * (4 - 0.4 * Z[:, 2])
    y = rng.poisson(np.exp(eta)) if family == "poisson" else 5 * eta + rng.normal(size=len(Z))
    base = mf.Family("gaussian", structure="EII") if family == "gaussian" else family
    model = mf.MixtureModel(mf.Regression(base, ON, shared="x"), init=labels, convergence=TIGHT).fit(frame.assign(y=y))
    own = linalg.khatri_rao(np.eye(2)[labels].T, Z[:, [0, 2]].T).T
    law = sm.families.Gaussian() if family == "gaussian" else sm.families.Poisson()
    peer = sm.GLM(y, np.c_[own, frame.x], law).fit().params
    assert_allclose(estimates(model), peer[[[0, 4, 1], [2, 4, 3]]], atol=1e-4)
    assert model.n_parameters_ == 6 + (family == "gaussian")


@given(st.integers(0, 1000), st.lists(st.booleans(), min_size=1, max_size=3))
def test_newtons_step_solves_the_whole_system(seed, shared):
    rng, is_shared, (size, p) = np.random.default_rng(seed), np.array([False, *shared]), (3, 2)
    grams, precisions = (A @ A.mT for A in (rng.normal(size=(size, k, 9)) for k in (len(is_shared), p)))
    gradients = rng.normal(size=(size, p, len(is_shared)))
    numbers = np.arange(gradients.size).reshape(gradients.shape)
    numbers[..., is_shared] = numbers[0][..., is_shared]
    spread = np.eye(gradients.size)[numbers.ravel()][:, np.unique(numbers)]
    curvature = spread.T @ linalg.block_diag(*map(np.kron, precisions, grams)) @ spread
    expected = spread @ np.linalg.solve(curvature, spread.T @ gradients.ravel())
    assert_allclose(newton_step(gradients, grams, precisions, is_shared).ravel(), expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_offset_and_units_of_covariates_change_no_fit(family):
    frame, Z, rng = covariates()
    frame["y"] = rng.poisson(np.exp(1 + 0.4 * frame.x + 2 * (rng.random(len(Z)) < special.expit(frame.x - 1))))
    model = mf.MixtureModel(mf.Regression(family, ON), 2, proportions=mf.Logit("x"), random_state=0, convergence=TIGHT)
    scores, slopes = model.fit(frame).score_samples(frame), estimates(model)[:, 1]
    moved = frame.assign(x=(frame.x + 1e6) * 1e-9)
    assert_allclose(model.fit(moved).score_samples(moved), scores, atol=1e-4)
    assert_allclose(estimates(model)[:, 1] * 1e-9, slopes, rtol=1e-4)


def separate_classes():
    frame, Z, rng = covariates(600)
    labels = (Z @ [[0, -0.5, 0.3], [0, 1, -1], [0, 0, 1]] + rng.gumbel(size=(600, 3))).argmax(axis=1)
    return frame.assign(y=30 * labels + rng.normal(size=600)), Z, labels


def test_the_proportions_of_separate_clusters_are_the_multinomial_logit():
    frame, Z, labels = separate_classes()
    model = mf.MixtureModel("gaussian", init=labels, proportions=mf.Logit(ON), convergence=TIGHT).fit(frame)
    peer = sm.MNLogit(labels, Z).fit(disp=0)
    assert_allclose(estimates(model, "proportions"), np.r_[np.zeros((1, 3)), peer.params.T], atol=1e-5)
    assert_allclose(model.weights_, peer.predict().mean(axis=0))
    assert_allclose(model.given(x=2, sex="male").weights, peer.predict([[1, 2, 1]])[0], atol=1e-6)
    assert_allclose(model.predict_proba(frame.assign(y=np.nan)), peer.predict(), atol=1e-6)
    assert model.n_parameters_ == 12


def test_known_components_give_the_two_step_method():
    frame, Z, labels = separate_classes()
    first = mf.MixtureModel("gaussian", init=labels).fit(frame[["y"]])
    second = mf.MixtureModel(list(first.components_), proportions=mf.Logit(ON), random_state=0).fit(frame)
    assert (second.components_, second.n_parameters_) == (first.components_, 6)
    assert_allclose(estimates(second, "proportions")[1:], sm.MNLogit(labels, Z).fit(disp=0).params.T, atol=1e-3)


def test_the_prior_does_to_the_errors_what_it_does_to_plain_clusters():
    rng, labels = np.random.default_rng(0), np.arange(40) % 2
    x, errors = rng.normal(size=40), rng.normal(size=(40, 2))
    errors[1::2, 1] = errors[1::2, 0] + 0.1 * errors[1::2, 1]
    for own in (labels == 0, labels == 1):
        errors[own] = sm.OLS(errors[own], sm.add_constant(x[own])).fit().resid + 100 * labels[own, None]
    frame = pd.DataFrame(errors + 5 * x[:, None], columns=["y", "v"]).assign(x=x)
    plain = mf.MixtureModel("gaussian", init=labels, prior="auto").fit(errors)
    held = mf.MixtureModel(mf.Regression("gaussian", "x"), init=labels, prior="auto").fit(frame)
    assert_allclose(estimates(held)[:, 1], 5, atol=1e-3)
    assert_allclose(*([c.covariance for c in own.components] for own in (held.given(x=0), plain.mixture_)), rtol=1e-3)
    assert not np.allclose(plain.components_[1].covariance, np.cov(errors[1::2].T, ddof=0), rtol=3e-3)


def test_noise_takes_the_rows_that_are_off_the_lines():
    frame = crossing(mf.Gaussian([0], [[0.01]]), 300)[0]
    frame.loc[:9, "y"] += 15
    model = mf.MixtureModel(mf.Regression("gaussian", "x"), 2, noise=True, random_state=0).fit(frame)
    assert np.flatnonzero(model.labels_ < 0)[:10].tolist() == list(range(10))
    assert_allclose(estimates(model)[:, 1], [3, -3], atol=0.02)


@pytest.mark.parametrize("family", ["gaussian", "t", "sal", "skew-t", "mssal", "multiple-scaled-t"])
def test_a_familys_own_slopes_are_the_gradient(family):
    frame, labels = crossing(mf.SkewNormal([0, 0], [[1, 0.6], [0.6, 1]], [1, 1]), 80)
    model = mf.MixtureModel(mf.Regression(family, "x"), init=labels, max_iter=2, convergence=None).fit(frame)
    first, block = (
        model.components_[0],
        Block(frame[["y", "v"]].to_numpy(), np.arange(80), given=frame[["x"]].to_numpy()),
    )

    def evaluate(change):
        return first.as_stack([[attrs.evolve(first, coefficients=first.coefficients + change)]]).evaluate_block(block)

    slopes = [(evaluate(h)[0] - evaluate(-h)[0]).sum() / 2e-7 for h in 1e-7 * np.eye(4).reshape(4, 2, 2)]
    assert_allclose(evaluate(0)[1](np.ones((1, 1, 80))).own.gradient.ravel(), slopes, rtol=1e-3, atol=1e-3)


def test_the_weights_are_the_mean_proportions_also_before_convergence():
    frame, _, labels = separate_classes()
    model = mf.MixtureModel("gaussian", init=labels, proportions=mf.Logit(ON), max_iter=1, convergence=None).fit(frame)
    assert_allclose(model.weights_, model.predict_proba(frame.assign(y=np.nan)).mean(axis=0))
