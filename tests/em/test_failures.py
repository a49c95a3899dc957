"""Which errors end one start, and which end the call."""

import signal
from itertools import count, islice

import attrs
import dask
import dask.array as da
import numpy as np
import pytest
from scipy import stats
from sklearn.exceptions import ConvergenceWarning

import mixframe as mf
from examples.spherical_gaussian import Spherical
from mixframe.data.rows.local import LocalRows
from mixframe.data.survey.findings import survey
from mixframe.em.driver import iterate
from mixframe.em.e_pass import Problem
from mixframe.em.run import Run
from tests.cases import blobs, brief


@pytest.mark.parametrize("error", [OSError, TimeoutError, MemoryError, ConnectionError])
@pytest.mark.parametrize("place", ["initialiser", "log_density", "m_step"])
def test_an_error_of_the_machine_ends_the_call(error, place):
    def fail(*_):
        raise error("not the start's fault")

    family = Spherical if place == "initialiser" else type("Failing", (Spherical,), {place: fail})
    with pytest.raises(error, match="not the start's fault"):
        mf.compare(blobs()[0], family, 2, init=[fail, "kmeans"] if place == "initialiser" else "kmeans")


@pytest.mark.skipif(not hasattr(signal, "SIGALRM"), reason="needs alarms")
def test_any_error_from_a_signal_ends_the_call():
    def time_is_up(*_):
        raise RuntimeError("soft time limit")

    before = signal.signal(signal.SIGALRM, time_is_up)
    try:
        with pytest.raises(RuntimeError, match="soft time limit"):
            brief(init=[lambda *_: signal.raise_signal(signal.SIGALRM), "kmeans"]).fit(blobs()[0])
    finally:
        signal.signal(signal.SIGALRM, before)


@pytest.mark.slow
def test_a_failed_read_of_any_kind_ends_the_call_whenever_it_comes():
    X = blobs(31_000)[0]

    def compare(failing_read):
        reads = count(1)

        def read(block):
            if next(reads) == failing_read:
                raise ValueError("corrupt page")
            return block

        rows = da.from_array(X, chunks=-1).map_blocks(read, meta=np.empty((0, 0)))
        with dask.config.set(scheduler="sync"):
            mf.compare(rows, "gaussian", [1, 2], n_init=2, max_iter=2, convergence=None, random_state=0)
        return next(reads) - 1

    for failing_read in range(1, compare(0) + 1):
        with pytest.raises(ValueError, match="corrupt page"):
            compare(failing_read)


def test_a_failure_in_a_batch_spares_the_other_runs():
    X = blobs(gap=2)[0]
    good = mf.EM(X).initialize("gaussian", 2, random_state=0)
    broken = mf.Gaussian([0, 0], np.eye(2), floor=good.components[0].floor)
    vars(broken)["covariance"] = -np.eye(2)
    problem = Problem(LocalRows(X), survey(LocalRows(X)).data)
    runs = [Run(good), Run(mf.Mixture([0.5, 0.5], [broken, broken]))]
    list(iterate(runs, problem, None, 5))
    assert "LinAlgError" in runs[1].failure
    assert runs[0].trace[1:] == [state.log_likelihood for state in islice(mf.EM(X).steps(good), 5)]


@attrs.frozen
class Weibull(mf.kit.DensityComponent):
    shape: float = mf.kit.positive(start=2.0)
    location: float = mf.kit.real(start=lambda m: (m.mean - 3 * m.sd)[0])
    scale: float = mf.kit.positive(start=lambda m: 3.3 * m.sd[0])

    def log_density(self, X):
        z = (X[:, 0] - self.location) / self.scale
        with np.errstate(all="ignore"):
            return np.where(z > 0, np.log(self.shape / self.scale * z ** (self.shape - 1)) - z**self.shape, -np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_step_that_leaves_the_support_is_shortened(seed):
    rng = np.random.default_rng(seed)
    X = np.r_[rng.weibull(3, (600, 1)), 3 + 2 * rng.weibull(3, (400, 1))]
    truth = np.log(0.6 * stats.weibull_min.pdf(X, 3) + 0.4 * stats.weibull_min.pdf(X, 3, 3, 2)).sum()
    assert mf.MixtureModel(Weibull, 2, n_init=4, random_state=0).fit(X).log_likelihood_ > truth


def test_two_losses_of_minus_infinity_do_not_end_the_backtracking():
    steps = []

    class Reckless(Spherical):
        def log_density(self, X):
            return np.where(np.abs(self.mean).max() < 5, super().log_density(X), -np.inf)

        def damped_m_step(self, stats, step):
            steps.append(step)
            return attrs.evolve(self, mean=self.mean + 64 * step * stats.offset / stats.weight)

    brief(Reckless, 1, init=mf.Mixture([1], [Reckless(np.ones(2), 1.0)]), max_iter=1).fit(blobs(gap=0)[0])
    assert steps == [1, 1 / 4, 1 / 16, 1 / 64]


def test_a_run_held_up_by_the_edge_of_its_support_is_not_converged():
    @attrs.frozen
    class Exponential(mf.kit.DensityComponent):
        location: np.ndarray = mf.kit.real(start=lambda m: m.mean - 1.2 * m.sd)
        scale: np.ndarray = mf.kit.positive(start=lambda m: 5 * m.sd)

        def log_density(self, X):
            return np.where(self.location <= X, (self.location - X) / self.scale - np.log(self.scale), -np.inf).sum(1)

    X = np.random.default_rng(0).exponential(size=(300, 1))
    with pytest.warns(ConvergenceWarning):
        model = mf.MixtureModel(Exponential, init=np.zeros(300), max_iter=200).fit(X)
    assert model.log_likelihood_ < stats.expon.logpdf(X, *stats.expon.fit(X)).sum() - 1
    assert not model.converged_


def test_a_row_that_no_component_can_produce_is_named():
    X = np.random.default_rng(0).weibull(3, (300, 1))
    X[47] = -9
    with pytest.raises(ValueError, match="no component can produce row 47"):
        mf.MixtureModel(Weibull).fit(X)
