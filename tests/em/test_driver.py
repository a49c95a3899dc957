import contextvars
import sys
import traceback

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning

import mixframe as mf
from examples.spherical_gaussian import Spherical
from mixframe.data.rows import block
from mixframe.em.backtracking import Verdict
from mixframe.em.run import Run
from tests.cases import blobs, brief, each_family, standardized, two_of


@pytest.mark.slow
@each_family
def test_the_size_of_blocks_does_not_matter(family, monkeypatch):
    X, labels = two_of(family, gap=4).sample_with_labels(500, 0)
    whole = mf.MixtureModel(family, init=labels).fit(X)
    monkeypatch.setattr(block, "_BLOCK_ROWS", (1, 37))
    assert_allclose(
        mf.MixtureModel(family, init=labels).fit(X).score_samples(X), whole.score_samples(X), rtol=0, atol=1e-8
    )


def test_an_overshooting_step_is_quartered_until_it_gains():
    steps = []

    class Eager(Spherical):
        def damped_m_step(self, stats, step):
            steps.append(step)
            return attrs.evolve(self, mean=self.mean + 10 * step * stats.offset / stats.weight)

    X, _ = blobs(gap=0)
    model = brief(Eager, 1, init=mf.Mixture([1], [Eager(np.ones(2), 1.0)]), max_iter=3).fit(X)
    assert steps == [1, 1 / 4, 1 / 16, 1 / 16, 1 / 8]
    assert (np.diff(model.trace_) > 0).all()


def test_a_faulty_m_step_is_refused_and_reported():
    class Faulty(Spherical):
        def m_step(self, stats):
            return attrs.evolve(self, mean=self.mean + 1)

    X, _ = blobs(gap=0)
    with pytest.warns(ConvergenceWarning, match="M-step lowered"):
        model = mf.MixtureModel(Faulty).fit(X)
    assert not model.converged_
    assert_allclose(model.components_[0].mean, X.mean(axis=0))


@pytest.mark.slow
def test_leaps_reach_the_same_maximum_sooner():
    class Plain(mf.Gaussian):
        extrapolate = mf.Component.extrapolate

    X, labels = blobs(1000, gap=1)
    fast, slow = (mf.MixtureModel(family, init=labels, max_iter=9999).fit(X) for family in ("gaussian", Plain))
    assert fast.log_likelihood_ == pytest.approx(slow.log_likelihood_, abs=0.01)
    assert fast.n_iter_ < slow.n_iter_ / 2


@pytest.mark.parametrize("load", [mf.datasets.load_banknotes, mf.datasets.load_crabs])
def test_the_degrees_of_freedom_do_not_swing_and_stall_a_skew_t_on_its_bound(load):
    table = load()
    assert mf.MixtureModel("skew-t", init=table.target, resolution=0).fit(standardized(table.data)).converged_


def test_mssal_converges_on_rounded_columns_of_unequal_spread():
    X = mf.datasets.load_faithful().data
    assert mf.MixtureModel("mssal", init=X[:, 0] > 3).fit(X).converged_


@pytest.mark.slow
def test_the_callback_sees_every_iteration_of_every_start():
    X, seen = blobs(gap=2)[0], []
    model = brief("mssal", callback=seen.append, n_jobs=2).fit(X)
    assert [(s.start, s.iteration) for s in seen] == [(start, i) for start in (0, 1) for i in range(1, 16)]
    assert_allclose([s.mixture.log_density(X).sum() for s in seen], np.concatenate([r.trace for r in model.restarts_]))
    assert model.mixture_ == brief("mssal").fit(X).mixture_


def test_an_error_in_the_callback_is_not_a_failed_start():
    with pytest.raises(ZeroDivisionError):
        brief(callback=lambda _: 1 / 0).fit(blobs()[0])


def test_a_fit_leaves_the_settings_of_numpy_alone():
    before = np.geterr()
    with np.errstate():
        np.setbufsize(4096)
        mf.MixtureModel("gaussian", 2, n_init=1, random_state=0).fit(np.random.default_rng(0).normal(size=(50, 2)))
        assert (np.getbufsize(), np.geterr()) == (4096, before)


def test_the_caller_keeps_its_settings_between_iterations_and_a_family_sees_its_context():
    label, seen = contextvars.ContextVar("label"), []

    class Noisy(Spherical):
        def m_step(self, stats):
            seen.append((label.get(), np.log(0.0)))
            return super().m_step(stats)

    em = mf.EM(blobs()[0])
    start = em.initialize(Noisy, 2, random_state=0)
    label.set("caller")
    with np.errstate(divide="raise"):
        settings = np.geterr(), np.getbufsize()
        for _ in zip(range(3), em.steps(start), strict=False):
            assert (np.geterr(), np.getbufsize()) == settings
    assert seen == [("caller", -np.inf)] * 6


@pytest.mark.parametrize("search", ["auto", None])
def test_a_users_density_is_at_most_twenty_calls_below_fit(search):
    depths = set()

    class Watched(Spherical):
        def log_density(self, X):
            depths.add(len(list(traceback.walk_stack(sys._getframe()))))
            return super().log_density(X)

    mf.MixtureModel(Watched, 2, n_init=2, search=search, random_state=0).fit(blobs(60)[0].round(1))
    depth_of_fit = len(list(traceback.walk_stack(sys._getframe()))) + 1
    assert max(depths) - depth_of_fit <= 20


def test_the_trace_holds_the_computed_value_even_if_that_is_lower(monkeypatch):
    class Faulty(Spherical):
        def m_step(self, stats):
            return attrs.evolve(self, mean=self.mean + 1)

    monkeypatch.setattr(Run, "judge", lambda *_: Verdict.ACCEPT)
    X, _ = blobs(gap=0)
    model = brief(Faulty, 1, max_iter=3).fit(X)
    assert (np.diff(model.trace_) < 0).all()
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())
