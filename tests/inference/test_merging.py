import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import entr
from sklearn.datasets import load_iris

import mixframe as mf
from examples.logistic import SkewLogistic
from tests.cases import ari, blobs, brief

FAITHFUL = mf.datasets.load_faithful().data
MEANS = [(1.9, 52), (2.2, 57), (3.3, 68), (4, 78), (4.5, 80), (4.4, 87)]
SDS = [(0.15, 5), (0.25, 6), (0.4, 6), (0.3, 4), (0.3, 4), (0.4, 4)]
SIX = mf.Mixture(
    [0.2, 0.15, 0.05, 0.2, 0.25, 0.15], [mf.Gaussian(m, np.diag(s) ** 2) for m, s in zip(MEANS, SDS, strict=True)]
)
# From clustCombi of mclust 6.0.0, given the probabilities of SIX: entropy, groups and cluster sizes.
MCLUST = {
    6: (150.96811747, ((0,), (1,), (2,), (3,), (4,), (5,)), [62, 34, 9, 53, 83, 31]),
    5: (97.86903776, ((0,), (1,), (2,), (3, 4), (5,)), [62, 34, 9, 138, 29]),
    4: (49.43003098, ((0,), (1,), (2,), (3, 4, 5)), [62, 34, 9, 167]),
    3: (12.92743493, ((0, 1), (2,), (3, 4, 5)), [96, 9, 167]),
    2: (3.57424542, ((0, 1), (2, 3, 4, 5)), [96, 176]),
    1: (0.0, ((0, 1, 2, 3, 4, 5),), [272]),
}


def on_a_line(*means):
    return mf.Mixture(np.full(len(means), 1 / len(means)), [mf.Gaussian(mean, 1) for mean in means])


def test_every_level_and_the_elbow_agree_with_mclust():
    merged = mf.merge(SIX, FAITHFUL)
    assert merged.n_clusters == 3
    assert [level.n_clusters for level in merged] == list(MCLUST)
    for k, (entropy, groups, sizes) in MCLUST.items():
        assert merged.entropies[k] == pytest.approx(entropy, abs=1e-7)
        assert merged.levels[k] == merged[k].groups == mf.merge(SIX, FAITHFUL, k).groups == groups
        assert np.bincount(merged[k].predict(FAITHFUL)).tolist() == sizes


@pytest.mark.parametrize(
    ("means", "expected"),
    [
        ((0,), 1),
        ((0, 1), 2),
        ((0, 7, 14), 3),
        ((0, 1, 14), 2),
        ((0, 4, 14), 3),
        ((0, 7, 14, 21, 28), 5),
        ((0, 1, 9, 10, 18, 19), 3),
    ],
)
def test_the_default_joins_overlapping_components_and_no_others(means, expected):
    mixture = on_a_line(*means)
    assert mf.merge(mixture, mixture.sample(900, 0)).n_clusters == expected


def test_three_species_stay_apart():
    iris = load_iris()
    assert mf.merge(brief(n_components=3, init=iris.target).fit(iris.data), iris.data).n_clusters == 3


@given(seed=st.integers(0, 2**32), size=st.integers(1, 5))
def test_weights_count_rows_and_noise_is_never_merged(seed, size):
    rng = np.random.default_rng(seed)
    components = [mf.Noise(-9, 9), *(mf.Gaussian(mean, 1) for mean in rng.normal(0, 2, size))]
    mixture = mf.Mixture(rng.dirichlet(np.full(size + 1, 5)), components)
    X, counts = mixture.sample(40, rng), rng.integers(0, 4, 40)
    merged, repeated = mf.merge(mixture, X, sample_weight=counts), mf.merge(mixture, np.repeat(X, counts, axis=0))
    for level in merged:
        probabilities = level.predict_proba(X)
        assert sorted(g for group in level.groups for g in group) == list(range(1, size + 1))
        assert_allclose(probabilities[:, -1], mixture.responsibilities(X)[:, 0])
        assert_allclose(probabilities.sum(axis=1), 1)
        assert_allclose(merged.entropies[level.n_clusters], counts @ entr(probabilities).sum(axis=1))
        assert_allclose(merged.entropies[level.n_clusters], repeated.entropies[level.n_clusters])
        assert level.predict([[100.0]]).tolist() == [-1]


@pytest.mark.parametrize("family", ["mssal", SkewLogistic])
def test_a_fit_of_any_family_is_merged_and_outlives_a_refit(family):
    X, labels = blobs()
    frame = pd.DataFrame(X, columns=["a", "b"])
    model = brief(family, 3, init=np.where(labels, 2, X[:, 0] > 0), max_iter=2).fit(frame)
    merged = mf.merge(model, frame)
    model.fit(X + 100)
    assert ari(labels, merged.predict(frame)) == 1
    with pytest.raises(ValueError, match="same order"):
        merged.predict(frame[["b", "a"]])


def test_dask_rows_give_the_same_hierarchy_and_lazy_labels():
    lazy = da.from_array(FAITHFUL, (100, 2))
    merged = mf.merge(SIX, lazy)
    assert_allclose(list(merged.entropies.values()), [level[0] for level in MCLUST.values()], atol=1e-7)
    assert (merged.predict(lazy).compute() == merged.predict(FAITHFUL)).all()


def test_the_table_shows_every_level():
    merged = mf.merge(SIX, FAITHFUL)
    (chosen,) = (line for line in str(merged).splitlines() if "chosen" in line)
    assert "12.93" in chosen
    assert "0+1, 2, 3+4+5" in chosen
    assert merged._repr_html_().count("<tr>") == 7


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mf.merge(SIX, FAITHFUL, 7), "only 6 to merge"),
        (lambda: mf.merge(SIX, FAITHFUL)[0], "at least 1"),
        (lambda: mf.merge(brief(), FAITHFUL), "not fitted"),
        (lambda: mf.merge(FAITHFUL, SIX), "needs a fitted MixtureModel"),
        (lambda: mf.merge(mf.Mixture([1], [mf.Noise(0, 1)]), [[0.5]]), "nothing but noise"),
    ],
)
def test_errors(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


def rings(*radii):
    angles = np.arange(12) * np.pi / 6
    parts = [mf.Gaussian([r * np.cos(a), r * np.sin(a)], np.eye(2) * (r / 7) ** 2) for r in radii for a in angles]
    return mf.Mixture(np.full(len(parts), 1 / len(parts)), parts)


def test_linkage_follows_each_ring_and_survives_a_file(tmp_path):
    mixture = rings(1, 4)
    X = mixture.sample(600, 0)
    merged = mf.merge(mixture, X, method="linkage")
    assert merged.groups == (tuple(range(12)), tuple(range(12, 24)))
    assert mf.merge(mixture, X).groups != merged.groups
    assert mf.merge(mixture, X, 5, method="linkage").n_clusters == 5
    mf.save(merged, tmp_path / "rings.json")
    loaded = mf.load(tmp_path / "rings.json")
    assert (loaded.method, loaded.levels) == ("linkage", merged.levels)


@pytest.mark.parametrize(("means", "expected"), [((0, 10, 20, 30, 40), 5), ((0, 2, 4, 20, 22, 40), 3), ((0, 1, 9), 3)])
def test_linkage_cuts_at_the_gaps_and_leaves_few_components_alone(means, expected):
    mixture = on_a_line(*means)
    assert mf.merge(mixture, mixture.sample(200, 0), method="linkage").n_clusters == expected


@pytest.mark.slow
def test_an_automatic_summary_points_to_linkage_only_if_it_would_join_some():
    ring = mf.AutoMixture(8, "gaussian", random_state=0).fit(rings(1).sample(500, 0))
    assert 'method="linkage"' in str(ring.summary())
    apart = mf.AutoMixture(5, "gaussian", random_state=0).fit(on_a_line(0, 10, 20, 30, 40).sample(300, 0))
    assert "linkage" not in str(apart.summary())
