import pickle
from copy import deepcopy

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from distributed.protocol import serialize
from numpy.testing import assert_array_equal

import mixframe as mf
from mixframe.data.tables import detaching
from tests.cases import blobs, brief

X, CLASSES = blobs(4000)


@pytest.fixture(params=["few", "many"])
def rows_are(request, monkeypatch):
    monkeypatch.setattr(detaching, "MOST_KEPT_LABELS", len(X) - (request.param == "many"))
    return request.param


def test_a_pickle_holds_the_labels_and_not_the_rows(rows_are):
    rows = da.from_array(X, chunks=(1000, 2))
    model = brief(max_iter=2, init=(rows[:, 0] > 3).astype(int)).fit(rows)
    labels = model.labels_
    content = pickle.dumps(model)
    assert len(content) < X.nbytes / 3
    copy = pickle.loads(content)
    assert_array_equal(copy.labels_.compute(), model.predict(X), strict=True)
    assert_array_equal(copy.init.compute(), X[:, 0] > 3)
    assert model.labels_ is labels
    # Only the labels of few rows were brought to the client by the fit.
    assert (rows.name in labels.dask.layers) == (rows_are == "many")


@pytest.mark.parametrize("carry", [dask.base.tokenize, serialize, deepcopy])
def test_passing_a_model_around_computes_nothing(carry, monkeypatch):
    """Under a client, computing at these moments deadlocks."""
    monkeypatch.setattr(detaching, "MOST_KEPT_LABELS", 0)
    model, graphs = brief(max_iter=2).fit(da.from_array(X, chunks=(2000, 2))), []

    def scheduler(graph, keys, **options):
        graphs.append(graph)
        return dask.get(graph, keys)

    with dask.config.set(scheduler=scheduler):
        carry(model.predict)
        assert not graphs
        pickle.dumps(model)
        assert len(graphs) == 1


def test_labels_beyond_one_byte_are_kept():
    labels = np.array([-1, 5, 127, 300], np.int32)
    assert_array_equal(detaching.detach_if_few(da.from_array(labels, chunks=2)).compute(), labels, strict=True)


@pytest.mark.slow
def test_a_model_outlives_its_cluster(rows_are, tmp_path):
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, **options) as cluster, Client(cluster):
        model = brief(max_iter=2, init=CLASSES).fit(da.from_array(X, chunks=(2000, 2)).persist())
        mf.save(model, tmp_path / "during.json")
    assert_array_equal(mf.load(tmp_path / "during.json").labels_, model.predict(X))

    def through_a_file():
        mf.save(model, tmp_path / "after.json")
        return mf.load(tmp_path / "after.json")

    for store in (through_a_file, lambda: pickle.loads(pickle.dumps(model))):
        if rows_are == "few":
            copy = store()
            assert_array_equal(copy.labels_, model.predict(X))
        else:
            with pytest.warns(UserWarning, match="None for labels_.*cluster has closed") as caught:
                copy = store()
            assert (copy.labels_, len(caught), caught[0].filename) == (None, 1, __file__)
        assert (copy.mixture_, copy.summary()) == (model.mixture_, model.summary())
