import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import mixframe as mf
from tests.cases import NAMES, brief, each_name, example, two_of
from tests.inference.laws import ANGLE, COUNTS, POSITIVE, Heavy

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


@pytest.mark.filterwarnings("ignore:No component can produce")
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
        (lambda: two_of("t").cdf(0, 2), "position below 2"),
        (lambda: two_of("t").quantile([0.5, 95]), "from 0 to 1; got 95"),
        (lambda: two_of("t").quantile(np.nan), "from 0 to 1"),
        (lambda: mf.Mixture([0.5, 0.5], [PARTS[0], Heavy([0, 0], np.eye(2))]).covariance, "component 1 does"),
    ],
)
def test_errors(build, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        build()


@each_name
def test_moments_and_margins_are_those_of_samples(family):
    mixture = two_of(family, gap=4)
    X = mixture.sample(200_000, 1)
    assert_allclose(mixture.mean, X.mean(axis=0), atol=0.03)
    assert_allclose(mixture.covariance, np.cov(X.T), rtol=0.04)
    q = np.array([0.001, 0.2, 0.6, 0.99])
    for column in (0, 1):
        assert_allclose((X[:, column, None] <= mixture.quantile(q, column)).mean(axis=0), q, atol=0.004)


@given(center=st.floats(-1e6, 1e6), scale=st.floats(1e-3, 1e6), df=st.floats(1, 30), q=st.floats(1e-9, 1 - 1e-6))
def test_cdf_and_quantile_are_scipys_at_any_scale(center, scale, df, q):
    mixture = mf.Mixture([0.3, 0.7], [mf.StudentT(center, scale**2, df), mf.Gaussian(center + scale, scale**2)])
    x = mixture.quantile(q)
    expected = 0.3 * stats.t.cdf(x, df, center, scale) + 0.7 * stats.norm.cdf(x, center + scale, scale)
    assert_allclose([mixture.cdf(x), expected], q, rtol=1e-5)


def test_cdf_and_quantile_keep_shapes_and_handle_the_ends():
    mixture = two_of("gaussian")
    assert_allclose(mixture.cdf([[-np.inf, np.nan, np.inf]], 1), [[0, np.nan, 1]], rtol=0)
    assert mixture.quantile([0, 1]).tolist() == [-np.inf, np.inf]
    assert isinstance(mixture.cdf(0), float)
    assert isinstance(mixture.quantile(0.5), float)


def test_a_pickle_leaves_out_the_tables_behind_the_cdf():
    mixture = two_of("mssal")
    value = mixture.cdf(1)
    assert len(stored := pickle.dumps(mixture)) < 10_000
    assert pickle.loads(stored).cdf(1) == value


def test_the_cdf_of_mssal_is_the_convolution_of_its_axes():
    mssal = example("mssal", at=(3, -2))
    gamma = np.sqrt(mssal.skewness**2 + 2 * mssal.scales)
    right, left = (gamma + mssal.skewness) / 2, (gamma - mssal.skewness) / 2
    first, second = map(stats.laplace_asymmetric, np.sqrt(left / right), [0, 0], np.sqrt(left * right))
    a, b = mssal.rotation[1]
    for x in (-5, -2, 1):
        expected = integrate.quad(
            lambda y, x=x: first.pdf(y) * second.cdf((x + 2 - a * y) / b), -40, 40, points=[0, (x + 2) / a]
        )[0]
        assert mf.Mixture([1], [mssal]).cdf(x, 1) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("n_columns", "error"), [(1, 1e-7), (2, 0.003)])
def test_margins_respect_the_support_of_a_users_family(n_columns, error):
    counts, positive, angle = (mf.Mixture([1], [law.first(n_columns)]) for law in (COUNTS, POSITIVE, ANGLE))
    x, q = [-1, 0, 0.5, 1, 2.999, 3, 6], [0.05, 0.3, 0.6, 0.99]
    assert_allclose(counts.cdf(x), stats.poisson.cdf(x, 2.5), atol=error)
    assert counts.quantile(q).tolist() == stats.poisson.ppf(q, 2.5).tolist()
    assert counts.quantile(counts.cdf(3)) == 3
    assert_allclose(positive.cdf(x), stats.expon.cdf(x), atol=error)
    assert positive.quantile(0) == 0
    assert_allclose(angle.cdf([1, 6]), ANGLE.laws[0].cdf([1, 6]) - ANGLE.laws[0].cdf(0), atol=error)


def test_a_pole_on_a_bound_is_integrated():
    mixture = mf.Mixture([1], [type(POSITIVE)(POSITIVE.column_support, stats.gamma(0.4))])
    assert_allclose(mixture.quantile([0.001, 0.5, 0.999]), stats.gamma.ppf([0.001, 0.5, 0.999], 0.4), rtol=1e-5)


def lines_of(summary):
    return [line.split() for line in summary.splitlines()]


def test_the_summary_gives_sizes_and_moments_before_parameters():
    model = brief("mssal").fit(two_of("mssal").sample(300, 0) + np.array([1e9, 0]))
    lines = lines_of(model.summary())
    at = {line[0]: i for i, line in enumerate(lines) if line}
    assert at["size"] < at["mean"] < at["sd"] < at["location"]
    draws = np.array([component.sample(100_000, 1)[:, 0] for component in model.components_])
    assert_allclose(np.double(lines[at["size"]][-2:]), np.bincount(model.labels_), atol=1)
    assert_allclose(np.double(lines[at["mean"]][-2:]), draws.mean(axis=1), rtol=0, atol=0.1)
    assert_allclose(np.double(lines[at["sd"]][-2:]), draws.std(axis=1), rtol=0.03)


def test_the_summary_says_which_moments_do_not_exist_and_averages_angles_on_the_circle():
    summary = brief(Heavy, 1).fit(PARTS[0].sample(50, 0)).summary()
    assert [line[0] for line in lines_of(summary) if line[1:2] == ["x0"]][:3] == ["mean", "median", "IQR"]
    assert "Component 0 has no standard deviation. Its tails are too heavy." in summary
    law = ANGLE.first(1)
    summary = brief(mf.Family(type(law), law=law), 1).fit(law.sample(50, 0) % 6).summary()
    assert float(next(line[-1] for line in lines_of(summary) if "mean" in line)) == pytest.approx(0.3, abs=0.02)
    assert "estimated from samples" in summary


def test_a_family_that_cannot_sample_still_has_a_summary():
    class Unfinished(mf.StudentT):
        def sample(self, n, rng=None):
            raise NotImplementedError

    assert "location" in brief(Unfinished, 1).fit(PARTS[0].sample(50, 0)).summary()
