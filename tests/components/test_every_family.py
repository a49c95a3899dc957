"""One suite for all families."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate

import mixframe as mf
from tests.cases import (
    LATENT,
    NAMES,
    SCALE,
    ari,
    blobs,
    brief,
    each_family,
    each_name,
    example,
    slow,
    two_of,
    unguarded_gains,
)

VARIANTS = [
    LATENT,
    mf.Noise,
    mf.Family("t", df=4),
    mf.Family("sal", structure="EVI"),
    mf.Family("skew-t", structure="VII"),
]


@pytest.mark.parametrize("n_features", [slow(1), 2, slow(3)])
@pytest.mark.parametrize("family", [*NAMES, *VARIANTS], ids=str)
def test_conforms(family, n_features):
    mf.testing.check_component(family, n_features=n_features)


@pytest.mark.slow
@each_family
def test_recovers_known_parameters(family):
    truth = two_of(family)
    X, labels = truth.sample_with_labels(40_000, 1)
    model = mf.MixtureModel(family, init=labels).fit(X)
    assert_allclose(model.weights_, truth.weights, atol=0.01)
    for fitted, known in zip(model.components_, truth.components, strict=True):
        if isinstance(known, mf.MSSAL):
            # The axes are known only up to order and sign.
            match = np.round(fitted.rotation.T @ known.rotation)
            fitted = mf.MSSAL(
                fitted.location, fitted.rotation @ match, fitted.scales @ abs(match), fitted.skewness @ match
            )
        for field in attrs.fields(type(known)):
            if not field.kw_only:
                assert_allclose(getattr(fitted, field.name), getattr(known, field.name), rtol=0.1, atol=0.07)


@pytest.mark.slow
@each_family
@pytest.mark.parametrize("p", [1, 200])
def test_fits_one_and_two_hundred_columns(family, p):
    X, labels = blobs(800, p, gap=14)
    model = brief(family, n_init=1, max_iter=2).fit(X)
    assert ari(labels, model.labels_) == 1
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())
    assert np.isfinite(model.score_samples(model.sample(5)[0])).all()


@pytest.mark.slow
@each_family
@given(seed=st.integers(0, 2**32), p=st.integers(1, 4), size=st.integers(1, 3))
@pytest.mark.filterwarnings("ignore::mixframe.FitWarning")
def test_trace_never_falls_and_ends_at_the_likelihood(family, seed, p, size):
    X = np.random.default_rng(seed).standard_t(3, (60, p)).round(seed % 3)
    seen = []
    model = brief(family, size, n_init=1, max_iter=8, random_state=seed, callback=seen.append).fit(X)
    recomputed = [state.mixture.log_density(X).sum() for state in seen]
    assert_allclose(model.trace_, recomputed, rtol=1e-9, atol=1e-9)
    assert np.diff(recomputed).min() > -1e-9 * (60 + abs(recomputed[-1]))
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum(), rel=1e-9)


@pytest.mark.parametrize("family", ["gaussian", "sal", "t", "skew-normal", "nig", "contaminated"])
def test_an_update_gains_even_where_no_driver_would_refuse_a_loss(family):
    X, labels = two_of("sal", gap=3).sample_with_labels(300, 0)
    assert unguarded_gains(mf.EM(X).initialize(family, init=labels), X).min() > 0


@each_name
def test_marginal_is_the_integral_over_the_other_column(family):
    component = example(family)
    if family == "mssal":
        assert component.marginal([1]) is None
    else:
        integral = integrate.quad(lambda u: np.exp(component.log_density([[u, 0.7]])[0]), -np.inf, np.inf)[0]
        assert np.exp(component.marginal([1]).log_density([[0.7]])[0]) == pytest.approx(integral, rel=1e-6)
    assert_allclose(component.marginal([1, 0]).log_density([[0.3, 2]]), component.log_density([[2, 0.3]]))


@each_name
def test_parameters_are_private_read_only_copies(family):
    at = np.zeros(2)
    component = example(family, at)
    at += 1
    assert component == example(family)
    location = component.mean if family == "gaussian" else component.location
    with pytest.raises(ValueError, match="read-only"):
        location[0] = 1


@each_name
@pytest.mark.parametrize(("X", "cause"), [([[1, 2, 3]], "3 columns"), ([[1, np.inf]], "infinity"), ([1, 2], "Reshape")])
def test_log_density_checks_its_rows(family, X, cause):
    with pytest.raises(ValueError, match=cause):
        example(family).log_density(X)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: mf.Gaussian([0, 0], [[1, 2], [2, 1]]), "covariance must be positive definite"),
        (lambda: mf.Gaussian([0, 0], [[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: mf.Gaussian([0, np.nan], SCALE), "mean holds NaN"),
        (lambda: mf.Gaussian([0, 0, 0], SCALE), "does not match 3 columns"),
        (lambda: mf.Gaussian([0, 0], [1, 1]), "must be a matrix"),
        (lambda: mf.SAL([0, 0], -SCALE, [0, 0]), "scale must be positive definite"),
        (lambda: mf.SAL([0, 0], SCALE, [0]), "skewness has shape"),
        (lambda: mf.MSSAL([0, 0], SCALE, [1, 1], [0, 0]), "rotation must be orthogonal"),
        (lambda: mf.MSSAL([0, 0], np.eye(2), [1, 0], [0, 0]), "scales must be positive"),
        (lambda: mf.StudentT([0, 0], SCALE, 0), "df must be"),
        (lambda: mf.Noise([0, 0], [1, 0]), "must be positive"),
    ],
)
def test_bad_parameters_are_named(build, cause):
    with pytest.raises(ValueError, match=cause):
        build()


def test_an_override_is_not_bypassed_by_an_inherited_shortcut():
    class Doubled(mf.Gaussian):
        def log_density(self, X):
            return super().log_density(X) + np.log(2)

    class Frozen(mf.Gaussian):
        def m_step(self, stats):
            return self

    X, _ = blobs(gap=2)
    assert brief(Doubled).fit(X).log_likelihood_ == pytest.approx(brief().fit(X).log_likelihood_ + len(X) * np.log(2))
    start = mf.Mixture([1], [Frozen([9, 9], SCALE)])
    assert brief(Frozen, 1, init=start).fit(X).components_[0].mean.tolist() == [9, 9]
