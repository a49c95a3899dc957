import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import mixframe as mf
from tests.cases import NAMES, example, two_of

PARTS = [example(name, (k, -k)) for k, name in enumerate(NAMES)]


@given(seed=st.integers(0, 2**32), reach=st.floats(0, 6))
def test_density_and_responsibilities_follow_from_the_components(seed, reach):
    rng = np.random.default_rng(seed)
    weights, X = rng.dirichlet(np.ones(len(PARTS))), rng.standard_normal((20, 2)) * 10**reach
    joint = np.log(weights) + np.transpose([part.log_density(X) for part in PARTS])
    mixture = mf.Mixture(weights, PARTS)
    assert_allclose(mixture.log_density(X), special.logsumexp(joint, axis=1))
    assert_allclose(mixture.responsibilities(X), special.softmax(joint, axis=1), atol=1e-12)
    assert (mixture.predict(X) == joint.argmax(axis=1)).all()


def test_samples_follow_weights_and_labels():
    X, labels = two_of("gaussian").sample_with_labels(20_000, 0)
    assert labels.mean() == pytest.approx(0.4, abs=0.015)
    assert_allclose(X[labels == 1].mean(axis=0), [5, 10], atol=0.05)
    assert (two_of("gaussian").sample(20_000, 0) == X).all()


def test_rows_of_infinite_or_vanishing_density_get_probabilities():
    assert two_of("sal").responsibilities([[5, 10]]).tolist() == [[0, 1]]
    assert_allclose(two_of("gaussian").responsibilities([[1e200, 0]]), [[0.6, 0.4]])


def test_a_mixture_of_mixtures_is_flattened():
    nested = mf.Mixture([0.5, 0.5], [two_of("t"), PARTS[0]])
    assert_allclose(nested.weights, [0.3, 0.2, 0.5])
    assert nested.n_parameters == 2 + 6 + 6 + 5


def test_marginal():
    assert two_of("gaussian").marginal([1]) == mf.Mixture([0.6, 0.4], [mf.Gaussian(0, 0.7), mf.Gaussian(10, 0.7)])
    assert two_of("mssal").marginal([1]) is None


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: mf.Mixture([0.5, 0.6], PARTS[:2]), "sum to 1"),
        (lambda: mf.Mixture([1.5, -0.5], PARTS[:2]), "not be negative"),
        (lambda: mf.Mixture([1], PARTS[:2]), "one weight for each"),
        (lambda: mf.Mixture([0.5, 0.5], [PARTS[0], mf.Gaussian(0, 1)]), "same number of columns"),
        (lambda: mf.Mixture([1], ["gaussian"]), "must be an instance"),
        (lambda: two_of("t").log_density([[1, 2, 3]]), "3 columns"),
        (lambda: two_of("t").marginal([2]), "positions below 2"),
    ],
)
def test_errors(build, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        build()
