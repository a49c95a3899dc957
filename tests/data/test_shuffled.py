"""Dask frames whose partitions come in another order each time that they are computed."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from numpy.testing import assert_allclose, assert_array_equal

import mixframe as mf
from mixframe.data.tables.row_order import is_shuffled
from tests.cases import blobs, brief

X, CLASSES = blobs(120, gap=4)
LOCAL = pd.DataFrame(X, columns=["a", "b"]).assign(
    row=range(120), key=np.arange(120) % 7, w=1.0 + 3 * (X[:, 0] > 1), y=np.array(["low", "high"])[CLASSES]
)
AB = ["a", "b"]
MODEL = brief(init=CLASSES, max_iter=3).fit(LOCAL[AB])


def scrambled(local=LOCAL):
    """Dask's own order changes only by chance, so make sure that it does."""
    table = dd.from_pandas(local, npartitions=3).shuffle("key")
    return table.map_partitions(lambda part: part.sample(frac=1), meta=table._meta)


def merged():
    left, right = LOCAL[[*AB, "row"]], LOCAL[["row", "w", "y"]][::-1].reset_index(drop=True)
    return dd.from_pandas(left, npartitions=3).merge(dd.from_pandas(right, npartitions=3), on="row", broadcast=False)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["disk", "tasks", "p2p"])
def test_every_shuffle_is_recognised_until_it_is_persisted(method):
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=1, **options), dask.config.set({"dataframe.shuffle.method": method}):
        plain = dd.from_pandas(LOCAL, npartitions=3)
        assert not is_shuffled(plain[plain.a > 0][AB])
        for table in (merged(), plain.sort_values("key"), plain.set_index("key")):
            assert is_shuffled(table[AB]) and is_shuffled(table["w"]) and is_shuffled(table[AB].values)
        table = merged()
        model = brief(n_components=1, max_iter=1).fit(table[AB], sample_weight=table["w"])
    assert_allclose(model.components_[0].mean, np.average(X, axis=0, weights=LOCAL["w"]))
    # Under a client, `persist` returns while the scheduler's thread still reads Dask's cached properties.
    # In Python 3.11 those share locks, so reading them here too can deadlock.
    for table in (merged(), plain.sort_values("key"), plain.set_index("key")):
        assert not is_shuffled(table.persist(scheduler="sync")[AB])


@pytest.mark.slow
@pytest.mark.parametrize("make", [scrambled, merged])
def test_weights_and_classes_stay_with_their_rows(make):
    table = make()
    model, expected = (mf.MixtureClassifier(n_init=1).fit(t[AB], t["y"], t["w"]) for t in (table, LOCAL))
    assert model.log_likelihood_ == pytest.approx(expected.log_likelihood_)
    assert model.score(table[AB], table["y"], table["w"]) == expected.score(LOCAL[AB], LOCAL["y"], LOCAL["w"])
    found, expected = (mf.merge(MODEL, t[AB], sample_weight=t["w"]).entropies for t in (table, LOCAL))
    assert found == pytest.approx(expected)


def test_starting_labels_stay_with_their_rows():
    table = scrambled()
    for fit in (
        lambda t: brief(init=t["y"], max_iter=1).fit(t[AB]),
        lambda t: mf.compare(t[AB], "gaussian", 2, init=t["y"], max_iter=1, convergence=None).best,
    ):
        assert_allclose(fit(table).trace_, fit(LOCAL).trace_)


@pytest.mark.slow
@pytest.mark.parametrize("make", [scrambled, merged])
def test_results_can_be_assigned_to_the_frame(make):
    table = make()
    model = brief(init=MODEL.mixture_, max_iter=1).fit(table[AB])
    found = table.assign(
        fitted=model.labels_,
        label=model.predict(table[AB]),
        share=mf.merge(model, X, 2).predict_proba(table[AB])[1],
        density=model.score_samples(table[AB]),
    ).compute()
    for name in ("fitted", "label"):
        assert_array_equal(found[name], model.predict(found[AB]))
    assert_allclose(found["share"], model.predict_proba(found[AB])[:, 1])
    assert_allclose(found["density"], model.score_samples(found[AB]))
    assert pickle.loads(pickle.dumps(model)).labels_ is None


def test_imputed_values_stay_under_their_index_and_follow_the_seed():
    gappy = LOCAL.assign(b=LOCAL["b"].where(LOCAL["row"] % 5 > 0))
    table = scrambled(gappy)
    pd.testing.assert_frame_equal(MODEL.impute(table[AB]).compute().sort_index(), MODEL.impute(gappy[AB]))
    first, second = MODEL.impute(table[AB], n_draws=2, random_state=0)
    first, again, second = (draw.compute().sort_index() for draw in (first, first, second))
    assert first.equals(again) and first["a"].equals(gappy["a"])
    assert_array_equal(first["b"] != second["b"], gappy["b"].isna())


@pytest.mark.slow
def test_every_pass_sees_one_order_so_folds_and_seeds_hold():
    options = {"criterion": "cv", "cv": 2, "n_init": 1, "max_iter": 1, "convergence": None, "random_state": 0}
    first, second = (next(iter(mf.compare(scrambled()[AB], "gaussian", 1, **options))).score for _ in range(2))
    assert first == second


def test_an_array_from_a_shuffled_frame_is_predicted_in_its_own_tasks():
    array = scrambled()[AB].to_dask_array(lengths=True)
    model = brief(init=MODEL.mixture_, max_iter=1).fit(array)
    rows, labels = dask.compute(array, model.labels_)
    assert_array_equal(labels, model.predict(rows))


def test_what_can_only_be_matched_by_position_is_refused():
    table, model = scrambled(), brief(n_components=1, max_iter=1)
    cases = [
        (table[AB], LOCAL["w"]),
        (table[AB], merged()["w"]),
        (table[AB], table[table.a > 0]["w"]),
        (table[AB].values, table["w"].values),
        (X, table["w"]),
        (dd.from_pandas(LOCAL[AB], npartitions=3), table["w"]),
    ]
    for rows, weights in cases:
        with pytest.raises(ValueError, match=r"sample_weight .*persist\(\)"):
            model.fit(rows, sample_weight=weights)
    for rows, y in [(table[AB], CLASSES), (X, table["y"])]:
        with pytest.raises(ValueError, match=r"\by .*persist\(\)"):
            mf.MixtureClassifier().fit(rows, y)
    for call in (brief(init=CLASSES).fit, MODEL.components_[0].log_density, lambda rows: mf.bootstrap(MODEL, rows)):
        with pytest.raises(ValueError, match=r"persist\(\)"):
            call(table[AB])
    fixed = table.persist()
    model.fit(fixed[AB], sample_weight=fixed["w"].compute())
    assert_allclose(model.components_[0].mean, np.average(X, axis=0, weights=LOCAL["w"]))


def test_partitions_that_change_their_rows_are_refused():
    with pytest.raises(ValueError, match="held other rows"):
        brief().fit(scrambled().repartition(npartitions=6)[AB])
