import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

import mixframe as mf
from tests.cases import blobs, brief


def trace_of(gains):
    return np.cumsum([0, *gains]).tolist()


@pytest.mark.parametrize(
    ("gains", "patience", "stops"),
    [
        ([0.008, 0.004, 0.002, 0.001], 3, True),
        ([0.0010, 0.00099, 0.00098, 0.00097], 3, False),  # Small gains, but much more to come.
        ([1e-6, 2e-6, 3e-6, 4e-6], 3, False),
        ([3, 2, 1, 1e-5], 3, False),
        ([3, 2, 1, 1e-5], 1, True),
        ([3, 0], 3, True),
        ([1e-9], 1, False),
        ([1] * 60 + [0.008, 0.004, 0.002, 0.001], 3, False),
    ],
)
def test_aitken(gains, patience, stops):
    assert mf.Aitken(0.01, patience)(trace_of(gains), 100) == stops


def test_gain_threshold():
    trace = trace_of([1, 0.1, 0.01])
    assert [mf.GainThreshold(*args)(trace, 100) for args in [(0.05,), (0.005,), (0.05, 2)]] == [True, False, False]


def test_the_default_tolerance_grows_with_the_rows():
    trace = trace_of([0.4, 0.2, 0.1, 0.05])
    assert [mf.Aitken()(trace, n) for n in (200, 1e7)] == [False, True]


def test_rules_decide_when_a_fit_stops():
    X, labels = blobs(gap=1.5)
    rules = mf.GainThreshold(1.0), "gain", "aitken", mf.Aitken(1e-8)
    counts = [mf.MixtureModel(init=labels, convergence=rule).fit(X).n_iter_ for rule in rules]
    assert counts == sorted(set(counts))
    own = mf.MixtureModel(init=labels, convergence=lambda trace, n: len(trace) > 7).fit(X)
    assert (own.n_iter_, own.converged_) == (7, True)


def test_max_iter():
    X, labels = blobs(gap=1.5)
    with pytest.warns(ConvergenceWarning, match="max_iter=3"):
        assert not mf.MixtureModel(init=labels, max_iter=3).fit(X).converged_
    assert brief(n_components=1, max_iter=40).fit(X).n_iter_ == 40


def test_the_default_tolerance_shrinks_with_a_small_total_weight():
    X, labels = blobs(gap=1.5)
    counted, shares = (mf.MixtureModel(init=labels).fit(X, sample_weight=np.full(200, w)) for w in (0.5, 1e-6))
    assert shares.n_iter_ == counted.n_iter_
    assert [mf.Aitken()(trace_of([8e-5, 4e-5, 2e-5, 1e-5]), n) for n in (200, 1)] == [True, False]


@pytest.mark.parametrize(("max_slant", "waits"), [(100, True), (10, False)])
def test_a_hard_edge_must_come_to_rest_or_stay_level_for_a_hundred_iterations(max_slant, waits):
    X = np.random.default_rng(0).exponential(size=(80, 2))
    family = mf.Family("skew-normal", max_slant=max_slant)
    model = mf.MixtureModel(family, 1, search=None, convergence=mf.Aitken(1e-3)).fit(X)
    assert model.converged_
    at_rest = model.trace_[-1] <= model.trace_[-2]
    assert (at_rest or np.ptp(model.trace_[-101:]) <= 4e-3) == waits
