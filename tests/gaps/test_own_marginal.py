"""A user's family that defines `marginal` has an exact likelihood with gaps."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import mixframe as mf
from examples.logistic import SkewLogistic
from mixframe.gaps.any_family import NumericalGaps
from tests.cases import blobs, brief


@attrs.frozen
class WithMarginal(SkewLogistic):
    def marginal(self, columns):
        return WithMarginal(self.location[columns], self.scale[columns], self.shape[columns])


def exact(mixture, X):
    laws = [stats.genlogistic(c.shape, c.location, c.scale) for c in mixture.components]
    return np.log(mixture.weights @ np.exp([np.nansum(law.logpdf(X), axis=1) for law in laws]))


@pytest.fixture(scope="module")
def fit():
    X, labels = blobs(60, 3)
    X[::4, 0] = X[::6, 1] = np.nan
    return brief(WithMarginal, init=labels, max_iter=3).fit(X), X


def test_the_likelihood_of_a_fit_is_exact(fit):
    model, X = fit
    assert model.log_likelihood_ == pytest.approx(exact(model.mixture_, X).sum(), rel=1e-12)


def test_scoring_needs_no_quadrature(fit, monkeypatch):
    model, X = fit
    monkeypatch.setattr(NumericalGaps, "nodes", lambda *_: pytest.fail("the gaps were integrated numerically"))
    assert_allclose(model.score_samples(X), exact(model.mixture_, X), rtol=1e-12)
    assert model.predict_proba(X).shape == (60, 2)

    without = mf.Mixture([1], [SkewLogistic([0, 0, 0], [1, 1, 1], [1, 1, 1])])
    with pytest.raises(pytest.fail.Exception, match="integrated numerically"):
        without.log_density(X)
