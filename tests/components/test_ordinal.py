"""The ordinal family, against the categorical and against a general optimiser."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp

import mixframe as mf

INTERCEPTS = [[0, 0.5, 1.5, 0.2, 0.8], [0, 1, 0.3], [0, -0.5, 0.4, 0.1], [0, 0.2, 0, 0.9, 0, -1]]
SLOPES = np.array([[-0.8, -1.2, -0.9, -0.6], [0.7, 1.0, 0.8, 0.6]])
TRUTH = mf.Mixture([0.35, 0.65], [mf.Ordinal(INTERCEPTS, slopes) for slopes in SLOPES])
TIGHT = {"random_state": 0, "convergence": mf.Aitken(1e-9), "max_iter": 5000}


@given(seed=st.integers(0, 2**32))
def test_one_component_is_the_categorical(seed):
    X = TRUTH.sample(80, seed)
    ordinal, categorical = (mf.MixtureModel(name, 1).fit(X) for name in ("ordinal", "categorical"))
    assert_allclose(ordinal.score_samples(X), categorical.score_samples(X), atol=1e-7)
    assert ordinal.n_parameters_ == categorical.n_parameters_


def test_two_levels_are_the_categorical():
    X = (TRUTH.sample(500, 0) > 1).astype(int)
    ordinal, categorical = (mf.MixtureModel(name, 2, **TIGHT).fit(X) for name in ("ordinal", "categorical"))
    assert ordinal.log_likelihood_ == pytest.approx(categorical.log_likelihood_, abs=1e-5)
    assert ordinal.n_parameters_ == categorical.n_parameters_ == 9


def test_the_fit_with_gaps_is_the_maximum_that_scipy_finds():
    X = TRUTH.sample(400, 1)
    X[np.random.default_rng(0).random(X.shape) < 0.1] = np.nan
    sizes = [len(own) for own in INTERCEPTS]

    def loss(theta):
        joint = log_softmax([0, theta[0]])[:, None] * np.ones(len(X))
        for x, own in zip(X.T, np.split(theta[1:], np.cumsum(sizes)[:-1]), strict=True):
            logs = log_softmax(np.r_[0, own[1:]] + np.outer([0, own[0]], np.arange(len(own))), axis=1)
            joint += np.where(np.isnan(x), 0, logs[:, np.nan_to_num(x).astype(int)])
        return -logsumexp(joint, axis=0).sum()

    best = minimize(loss, np.r_[0, np.concatenate([np.eye(size)[0] for size in sizes])])
    model = mf.MixtureModel("ordinal", 2, **TIGHT).fit(X)
    assert model.log_likelihood_ == pytest.approx(-best.fun, abs=1e-4)
    assert model.n_parameters_ == len(best.x)


def test_a_mixture_is_recovered():
    model = mf.MixtureModel("ordinal", 2, random_state=0, n_init=2).fit(TRUTH.sample(20_000, 0))
    low, high = (model.components_[g] for g in np.argsort(model.weights_))
    assert_allclose(np.sort(model.weights_), TRUTH.weights, atol=0.02)
    assert_allclose(high.slopes - low.slopes, SLOPES[1] - SLOPES[0], atol=0.1)


def test_an_ordered_categorical_keeps_its_order_and_a_coding_changes_nothing():
    X = TRUTH.sample(300, 2).astype(int)
    names = ["never", "rarely", "sometimes", "often", "always"]
    frame = pd.DataFrame(X + 1, columns=list("abcd")).assign(a=pd.Categorical.from_codes(X[:, 0], names, ordered=True))
    plain, named = (mf.MixtureModel("ordinal", 2, **TIGHT).fit(rows) for rows in (X, frame))
    assert named.log_likelihood_ == pytest.approx(plain.log_likelihood_, abs=1e-5)
    assert named.components_[0].levels[0] == tuple(names)


def test_text_has_no_order():
    with pytest.raises(ValueError, match=r"'size'.*order"):
        mf.MixtureModel("ordinal", 1).fit(pd.DataFrame({"size": ["small", "large", "medium"] * 5}))


def test_groups_that_share_no_level_keep_finite_slopes():
    X = np.repeat([[0, 0, 0], [1, 0, 1], [3, 4, 4], [4, 4, 3]], 20, axis=0)
    model = mf.MixtureModel("ordinal", 2, random_state=0).fit(X)
    assert np.isfinite([component.slopes for component in model.components_]).all()
    assert len(set(model.labels_[:40])) == 1 and model.labels_[0] != model.labels_[-1]
