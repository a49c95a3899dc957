"""Runs give the same result stacked, alone, paused, or looped over."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.mixture import GaussianMixture

import mixframe as mf
from mixframe.data.rows.local import LocalRows
from mixframe.em.driver import iterate
from mixframe.em.e_pass import Problem
from mixframe.em.run import Run
from mixframe.numerics.complete import Centred, Expanded
from mixframe.numerics.geometry import Ellipsoids, Latent
from mixframe.numerics.structures import STRUCTURES
from tests.cases import NAMES, ari, banknotes, blobs, brief


@pytest.mark.parametrize("family", [*NAMES, *(mf.Family("gaussian", structure=s) for s in STRUCTURES)], ids=str)
def test_a_run_is_the_same_in_a_batch_as_alone_with_pauses(family):
    X = banknotes()[0]
    em = mf.EM(X)
    problem = Problem(LocalRows(X), em.data)
    starts = [em.initialize(family, 3, init="random", random_state=seed) for seed in range(3)]
    together = [Run(start) for start in starts]
    list(iterate(together, problem, None, 60))
    alone = Run(starts[1])
    for limit in (7, 48, 49, 60):
        list(iterate([alone], problem, None, limit))
        alone = pickle.loads(pickle.dumps(alone))
    assert_allclose(alone.trace, together[1].trace, rtol=1e-9)


@given(seed=st.integers(0, 2**32), p=st.integers(1, 5), diagonal=st.booleans(), narrowness=st.floats(0, 7))
def test_expanded_squares_do_not_cancel_for_a_narrow_far_component(seed, p, diagonal, narrowness):
    rng = np.random.default_rng(seed)
    location, factors = rng.normal(0, 10, (1, 2, p)), rng.normal(size=(1, 2, p, 2 * p))
    factors[0, 1] *= 10**-narrowness
    scale = factors @ factors.mT
    columns = np.hstack([location[0, g, :, None] + factors[0, g] @ rng.normal(size=(2 * p, 20)) for g in (0, 1)])
    ellipsoids = Ellipsoids(location, scale.diagonal(0, 2, 3) if diagonal else scale, factors[..., 0])
    weights = np.repeat(np.eye(2), 20, axis=1)[None]
    expanded, exact = Expanded(ellipsoids, columns), Centred(ellipsoids, columns)
    assert_allclose(expanded.distances, exact.distances, rtol=1e-9, atol=1e-9)
    assert_allclose(expanded.projections, exact.projections, rtol=1e-9, atol=1e-9)
    for ours, theirs in zip(*(g.sums(weights, Latent(weights, weights)) for g in (expanded, exact)), strict=True):
        for g in (0, 1):
            assert_allclose(ours[0, g], theirs[0, g], atol=1e-8 * np.abs(theirs[0, g]).max())


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "sal", "skew-t"])
def test_a_wide_diagonal_fit_forms_no_square_matrix(family, tmp_path):
    X, labels = blobs(40, 3000, gap=2)
    brief(family).fit(X[:, :2])
    tracemalloc.start()
    model = brief(mf.Family(family, structure="diag"), n_init=5, max_iter=3).fit(X)
    mf.save(model, tmp_path / "model.json")
    loaded = mf.load(tmp_path / "model.json")
    assert ari(labels, loaded.predict(X)) == 1
    loaded.summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000**2 / 3
    assert (tmp_path / "model.json").stat().st_size < 400 * 3000


def test_a_diagonal_scale_is_given_in_full_and_a_wide_fit_is_not_called_inflated():
    X, labels = blobs(60, 80, gap=3)
    model = mf.MixtureModel(mf.Family("gaussian", structure="diag"), 2, random_state=0).fit(X)
    assert_allclose(model.components_[0].covariance, np.diag(X[labels == 0].var(axis=0)))
    assert model.score(X) == pytest.approx(GaussianMixture(2, covariance_type="diag", random_state=0).fit(X).score(X))
    assert mf.Gaussian([0, 0], [1, 2], structure="VVI") == mf.Gaussian([0, 0], np.diag([1, 2]), structure="VVI")
    with pytest.warns(mf.FitWarning, match="constant column 80"):
        model.fit(np.c_[X, np.ones(60)])


@pytest.mark.slow
def test_the_memory_guard_counts_every_cell_of_a_comparison(monkeypatch):
    asked = []
    monkeypatch.setattr("mixframe.fitting.reading.require_memory", lambda n_floats, _: asked.append(8 * n_floats))
    X = blobs(700, 60)[0]
    brief().fit(X)
    tracemalloc.start()
    mf.compare(X, ["gaussian", "t"], range(1, 7), init="random", max_iter=1, convergence=None, random_state=0)
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert used / 1.5 < asked[-1] < 3 * used
