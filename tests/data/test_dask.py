import os

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, wait
from numpy.testing import assert_allclose

import mixframe as mf
from tests.cases import NAMES, blobs, brief, two_of

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(processes=True, **options) as cluster, Client(cluster) as client:
        yield client


def spread(X, chunks=5):
    array = da.from_array(X, chunks=(len(X) // chunks + 1, 1)[: X.ndim], name=False).persist()
    wait(array)
    return array


def test_fits_equal_those_in_memory(client):
    for family in NAMES:
        X, labels = two_of(family, gap=4).sample_with_labels(3000, 0)
        model, expected = (brief(family, init=labels, max_iter=5).fit(form) for form in (spread(X), X))
        assert_allclose(model.trace_, expected.trace_, rtol=1e-12)
        assert_allclose(model.score_samples(X), expected.score_samples(X), rtol=0, atol=1e-8)


def test_predictions_are_dask_arrays(client):
    X = blobs(2000, gap=3)[0].astype(np.float32)
    chunked = spread(X)
    model = brief().fit(chunked)
    assert (model.labels_.compute() == model.predict(X)).all()
    for method in (model.predict, model.predict_proba, model.score_samples):
        assert isinstance(method(chunked), da.Array)
        assert_allclose(method(chunked).compute(), method(X))
    kept = chunked[chunked[:, 0] > 0]
    assert model.bic(kept) == pytest.approx(model.bic(X[X[:, 0] > 0]))


@pytest.mark.parametrize("n", [1000, 60_000])
def test_rows_are_only_ever_evaluated_on_the_workers(client, n):
    here = os.getpid()

    class Remote(mf.Gaussian):
        def evaluate(self, X):
            assert os.getpid() != here
            return super().evaluate(X)

    X, weights = blobs(n, gap=3)[0], np.arange(n) % 3
    model = brief(Remote, max_iter=4).fit(spread(X), sample_weight=spread(weights, 3))
    assert_allclose(model.trace_, brief(max_iter=4).fit(X, sample_weight=weights).trace_, rtol=1e-10)


def test_compare_and_classifier(client):
    X, labels = blobs(600)
    options = {"families": ["gaussian", "mssal"], "n_components": [1, 2], "n_init": 2, "random_state": 0}
    for criterion in ("bic", "cv"):
        result, expected = (mf.compare(form, criterion=criterion, cv=2, **options) for form in (spread(X), X))
        assert_allclose([c.score for c in result], [c.score for c in expected], rtol=1e-8)
    names = np.array(["low", "high"])[labels]
    assert (mf.MixtureClassifier().fit(spread(X), names).predict(spread(X)).compute() == names).all()


def test_restarts_run_on_the_dask_backend_of_joblib(client):
    X = blobs(gap=2)[0]
    with joblib.parallel_config("dask"):
        model = brief("mssal", n_init=4, n_jobs=-1).fit(X)
    assert model.restarts_ == brief("mssal", n_init=4).fit(X).restarts_


def test_bad_input(client):
    X = blobs()[0]
    model = brief().fit(X)
    X[150, 1] = np.inf
    for call in (model.fit, lambda rows: model.predict(rows).compute()):
        with pytest.raises(ValueError, match="column 1; the first is in row 150"):
            call(spread(X))
    with pytest.raises(ValueError, match="Reshape"):
        model.fit(spread(X[:, 0]))


def test_a_dask_frame_keeps_its_names(client):
    frame = dd.from_pandas(mf.datasets.load_faithful().to_frame().astype({"waiting": "Int64"}), npartitions=2)
    assert brief().fit(frame).feature_names_in_.tolist() == ["eruptions", "waiting"]
    with pytest.raises(ValueError, match="column 'place' holds text"):
        brief().fit(frame.assign(place="Wyoming"))


def test_a_fit_survives_the_loss_of_a_worker(client):
    X, labels = two_of("mssal", gap=4).sample_with_labels(20_000, 0)
    # Chunks that the cluster can make again, as those read from files are.
    chunked = (da.from_array(X, chunks=(2500, 2)) * 1.0).persist()
    wait(chunked)
    lost = []

    def shut_down(state):
        if state.iteration == 3:
            lost.append(next(address for address, keys in client.has_what().items() if keys))
            client.restart_workers(lost)

    model = brief("mssal", init=labels, max_iter=8, callback=shut_down).fit(chunked)
    assert lost[0] not in client.has_what()
    assert_allclose(model.score_samples(X), brief("mssal", init=labels, max_iter=8).fit(X).score_samples(X), atol=1e-8)
