import os
import threading

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import mixframe as mf
from examples.spherical_gaussian import Spherical
from mixframe.data.rows.local import LocalRows
from mixframe.data.survey.findings import survey
from mixframe.data.survey.subsample import Sampler
from mixframe.em.e_pass import Problem
from mixframe.em.run import Run
from mixframe.em.search.attempt import Attempt
from mixframe.em.search.finishing import _in_order_on_all_rows
from tests.cases import ari, banknotes, blobs, brief, each_family, example, slow, two_of


@each_family
@pytest.mark.parametrize("n", [slow(300), 70_000])
def test_n_jobs_does_not_change_the_result(family, n):
    X = two_of(family).sample(n, 0)
    one, two = (brief(family, max_iter=3, n_jobs=n_jobs).fit(X) for n_jobs in (1, 2))
    assert (one.mixture_, one.restarts_) == (two.mixture_, two.restarts_)
    assert (one.labels_ == two.predict(X)).all()


@pytest.mark.parametrize("backend", ["threading", "multiprocessing"])
def test_other_backends_agree_and_leave_thread_limits_alone(backend):
    X = banknotes()[0]
    expected = brief(n_init=6).fit(X)
    with threadpool_limits(2), joblib.parallel_config(backend):
        assert brief(n_init=6, n_jobs=2).fit(X).restarts_ == expected.restarts_
        assert {pool["num_threads"] for pool in threadpool_info()} == {2}


def test_n_jobs_sends_runs_to_other_processes_and_blocks_to_other_threads():
    here, threads = os.getpid(), set()

    class Elsewhere(Spherical):
        def m_step(self, stats):
            assert os.getpid() != here
            return super().m_step(stats)

    class Threaded(Spherical):
        def e_step_stats(self, X, weights):
            threads.add(threading.get_ident())
            return super().e_step_stats(X, weights)

    assert not any(r.failure for r in brief(Elsewhere, n_jobs=2).fit(blobs()[0]).restarts_)
    brief(Threaded, 1, max_iter=1, n_jobs=2).fit(blobs(70_000)[0])
    assert threads and threading.get_ident() not in threads


@pytest.mark.slow
def test_workers_run_blas_on_one_thread():
    def report(*_):
        raise RuntimeError({pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"})

    with (
        joblib.parallel_config("loky", inner_max_num_threads=2),
        pytest.raises(ValueError, match=r"RuntimeError: \{1\}"),
    ):
        brief(init=report, n_jobs=2).fit(blobs()[0])


def test_seeds():
    X = banknotes()[0]
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    for seed in (lambda: 3, lambda: np.random.default_rng(3), lambda: np.random.RandomState(3)):
        assert len({brief(init="random", random_state=seed()).fit(X).log_likelihood_ for _ in range(2)}) == 1
    assert len({brief(init="random", random_state=seed).fit(X).trace_[0] for seed in (0, 1, None, None)}) == 4
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_a_failed_start_is_recorded_and_the_winner_supplies_every_figure():
    def broken(*_):
        raise RuntimeError("no partition today")

    X = banknotes()[0]
    model = mf.MixtureModel("mssal", 2, init=[broken, "random", "kmeans"], n_init=6, random_state=0).fit(X)
    assert ["no partition today" in (r.failure or "") for r in model.restarts_] == [True, False, False] * 2
    assert [r.initializer for r in model.restarts_] == ["broken", "random", "kmeans"] * 2
    (best,) = (r for r in model.restarts_ if r.best)
    assert f"log_likelihood={best.log_likelihood}" in repr(best)
    assert best.log_likelihood == max(r.log_likelihood for r in model.restarts_ if not r.failure)
    assert (model.log_likelihood_, model.n_iter_, model.converged_) == (
        best.log_likelihood,
        best.n_iter,
        best.converged,
    )
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())


def test_a_family_that_gives_nan_fails_with_the_reason():
    class Undefined(Spherical):
        def log_density(self, X):
            return np.full(len(X), np.nan)

    with pytest.raises(ValueError, match=r"Every start failed.*log-likelihood of nan"):
        brief(Undefined).fit(blobs()[0])


@pytest.mark.parametrize(
    ("init", "recorded"),
    [
        ("kmeans", "kmeans"),
        ("kmeans-whitened", "kmeans-whitened"),
        ("short-em", "short-em after kmeans"),
        ("random", "random"),
        (mf.ShortEM(mf.StudentT, mf.RandomPartition(), n_iter=3), "short-em after random"),
        (lambda X, *_: (X[:, 0] > 4).astype(int), "<lambda>"),
        (lambda X, *_: np.c_[X[:, 0] > 4, X[:, 0] <= 4] + 0.1, "<lambda>"),
        (lambda *_: two_of("mssal"), "<lambda>"),
    ],
)
def test_each_kind_of_start_finds_plain_clusters(init, recorded):
    X, labels = blobs()
    model = mf.MixtureModel("gaussian", 2, init=init, random_state=0).fit(X)
    assert (model.labels_ == labels).all()
    assert model.restarts_[0].initializer == recorded


def test_short_em_runs_its_iterations():
    X, _ = blobs(gap=3)
    few, many = (brief(init=mf.ShortEM(mf.Gaussian, n_iter=n), n_init=1).fit(X).trace_[0] for n in (1, 20))
    assert few < many


def test_a_malformed_proposal_is_named():
    with pytest.raises(ValueError, match="must give 200 labels from 0 to 1"):
        brief(init=lambda X, *_: np.full(len(X), 2)).fit(blobs()[0])


def test_labels_fix_the_order_and_otherwise_the_heaviest_is_first():
    X, labels = blobs()
    assert_allclose(brief(init=np.where(labels, "a", "b")).fit(X).weights_, [0.4, 0.6])
    assert_allclose(brief(init=np.where(np.arange(200) < 50, 1 - labels, -1)).fit(X).weights_, [0.4, 0.6])
    for seed in range(4):
        assert_allclose(brief(n_init=1, random_state=seed).fit(X).weights_, [0.6, 0.4])


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "sal", "mssal"])
def test_screening_keeps_a_cluster_of_one_row_in_five_thousand(family):
    parts = [example(family), example(family, (25, 0)), example(family, (10, 45))]
    X, labels = mf.Mixture([0.5998, 0.4, 0.0002], parts).sample_with_labels(200_000, 0)
    model = mf.MixtureModel(family, 3, random_state=0).fit(X)
    assert (model.labels_[labels == 2] == 2).all()
    assert ari(labels, model.labels_) > 0.99
    assert [r.screened for r in model.restarts_] == [not r.best for r in model.restarts_]
    assert model.log_likelihood_ == pytest.approx(model.score_samples(X).sum())


def test_the_subsample_is_small_and_its_weights_are_unbiased():
    rows = LocalRows(np.random.default_rng(0).standard_normal((300_000, 3)))
    sampler = Sampler.design(rows, 300_000, survey(rows).data, 2, seed=0)
    drawn = rows.gather(sampler)
    weights = 1 / sampler.chances(drawn)
    assert len(drawn.X) < 10_000
    assert weights.sum() == pytest.approx(300_000, rel=0.05)
    assert_allclose(np.average(drawn.X**2, axis=0, weights=weights), 1, atol=0.08)
    assert (drawn.X**2).mean() > 1.1


def test_finalists_near_the_lead_are_ordered_on_all_rows_and_far_ones_are_not_scored():
    rows = LocalRows(np.random.default_rng(0).standard_normal((1000, 1)))
    means_and_scores = [(1.0, -1400.0), (0.5, -1410.0), (0.0, -2400.0)]
    runs = [Attempt(Run(mf.Mixture([1], [mf.Gaussian([mean], [[1]])]), [score])) for mean, score in means_and_scores]
    assert _in_order_on_all_rows(runs, Problem(rows, survey(rows).data)) == [runs[1], runs[0], runs[2]]
