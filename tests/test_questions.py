"""What an analyst asks of a fitted model: profiles, outliers, and columns by name."""

from pathlib import Path

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mixframe as mf
from examples.spherical_gaussian import Spherical
from mixframe.data.rows.block import Block
from mixframe.reports.outliers import TailProbability
from tests.cases import blobs, brief, two_of

X, CLASSES = blobs(200, gap=12)
TABLE = pd.DataFrame({"size": X[:, 0], "weight": np.exp(X[:, 1] / 4), "kind": np.where(np.arange(200) % 4, "a", "b")})
GEYSER = mf.datasets.load_faithful().to_frame()
FIXTURES = Path(__file__).parent / "fixtures"


def tails(mixture, rows):
    mixture = mixture if isinstance(mixture, mf.Mixture) else mf.Mixture([1], [mixture])
    with np.errstate(all="ignore"):
        return TailProbability.of(mixture)(Block.of(np.array(rows, dtype=float)))


def assert_describes(profiles, groups):
    expected = TABLE.groupby(groups)
    assert_allclose(profiles["size"], expected.size())
    assert_allclose(profiles["mean"], expected[["size", "weight"]].mean(), atol=1e-3)
    assert_allclose(profiles["sd"], expected[["size", "weight"]].std(ddof=0), rtol=1e-3)
    assert_allclose(profiles["share", "kind = b"], (TABLE["kind"] == "b").groupby(groups).mean(), atol=1e-3)


def test_profiles_of_clusters_classes_and_merged_clusters():
    assert_describes(brief(mf.Columns(), init=CLASSES).fit(TABLE).profiles(), CLASSES)
    names = np.array(["low", "high"])[CLASSES]
    classifier = mf.MixtureClassifier(mf.Columns(), random_state=0).fit(TABLE, names)
    assert classifier.profiles().index.tolist() == ["high", "low"]
    assert_describes(classifier.profiles(), names)
    merged = mf.merge(brief(mf.Columns(), 3, init=np.where(CLASSES, 2, X[:, 0] > 0)).fit(TABLE), TABLE, 2)
    assert_describes(merged.profiles(), CLASSES)
    assert "0+1, 2" in merged.summary() and "120.0" in merged.summary() and "kind = b" in merged.summary()


def test_profiles_of_noise_repeated_names_and_ones_own_family():
    profiles = brief(Spherical, noise=True).fit(pd.DataFrame(X, columns=["a", "a"])).profiles()
    assert profiles.index.tolist() == [0, 1, -1] and profiles["mean"].loc[-1].isna().all()
    assert_allclose(profiles["mean"][:2], [[0, 0], [12, 12]], atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("p", [1, 3, 20])
def test_a_gaussian_has_chi_squared_tails_far_out(p):
    shares = np.array([0.9, 0.5, 0.05, 1e-4, 1e-10, 1e-20])
    rows = np.sqrt(stats.chi2.isf(shares, p))[:, None] * np.eye(p)[0]
    found = tails(mf.Gaussian(np.zeros(p), np.eye(p)), rows)
    assert_allclose(found, shares, atol=0.005)
    assert_allclose(found, shares, rtol=0.15)  # At 1e-20 the sampling error is about 4%.


def test_a_t_has_f_tails_and_a_row_with_gaps_those_of_its_margin():
    t = mf.StudentT([0, 0], np.eye(2), 4)
    assert_allclose(tails(t, [[1, 1], [30, 0]]), stats.f.sf([1, 450], 2, 4), rtol=0.1)
    found = tails(t, [[np.nan, 2], [1, np.nan], [np.nan, np.nan]])
    assert_allclose(found, [2 * stats.t.sf(2, 4), 2 * stats.t.sf(1, 4), 1], atol=0.015)


def test_counts_include_their_own_mass_and_impossible_rows_get_none():
    masses = stats.poisson.pmf(np.arange(60), 3.5)
    expected = [masses[masses <= masses[k]].sum() for k in (0, 3, 9)]
    assert_allclose(tails(mf.Poisson([3.5]), [[0], [3], [9], [-1]]), [*expected, 0], atol=0.005)


def test_a_bound_that_is_not_declared_does_not_mislead():
    class Careless(mf.Gaussian):
        """An exponential law, whose formula goes on below zero."""

        def log_density(self, X):
            return -X[:, 0]

        def sample(self, n, rng=None):
            return rng.exponential(size=(n, 1))

    assert_allclose(tails(Careless(0, 1), [[0.5], [3]]), np.exp([-0.5, -3]), atol=0.005)


@pytest.mark.parametrize(
    "family", ["mssal", Spherical, mf.Columns({"weight": mf.Transformed("t", "log"), "kind": "categorical"})], ids=str
)
def test_the_model_s_own_rows_get_uniform_tails(family):
    model = brief(family, max_iter=5).fit(TABLE if isinstance(family, mf.Columns) else two_of("sal", 4).sample(200, 0))
    assert stats.kstest(model.tail_probability(model.sample(4000, 1)[0]), "uniform").statistic < 0.03


def test_tails_do_not_depend_on_the_chunks():
    rows = np.where(np.arange(400).reshape(200, 2) % 7, X, np.nan)
    model = brief().fit(X)
    assert_array_equal(model.tail_probability(da.from_array(rows, (70, 2))).compute(), model.tail_probability(rows))


def test_columns_by_name():
    model = brief().fit(GEYSER)
    assert model.cdf(60, "waiting") == model.cdf(60, 1) == model.mixture_.cdf(60, 1) > 0.1
    assert model.quantile(model.cdf(60, "waiting"), "waiting") == pytest.approx(60)
    (cut,) = model.cut_points("waiting")
    heights = model.weights_ * [stats.norm.pdf(cut, c.mean[1], c.covariance[1, 1] ** 0.5) for c in model.components_]
    assert heights[0] == pytest.approx(heights[1])
    assert model.resolution_[1] == 1
    with pytest.raises(ValueError, match=r"named 'wait'\. Give one of \['eruptions', 'waiting'\]"):
        model.cdf(60, "wait")


def test_a_classifier_s_criteria_use_the_known_labels():
    rows, y = blobs(100, gap=1)
    weights = 1 + np.arange(100) % 3
    y = np.where(np.arange(100) % 3, y, -1)
    model = mf.MixtureClassifier(unlabeled=-1, random_state=0).fit(rows, y, weights)
    pairs = zip(model.weights_, model.components_, strict=True)
    joint = np.array([w * stats.multivariate_normal(c.mean, c.covariance).pdf(rows) for w, c in pairs]).T
    deviance = -2 * weights @ np.log(np.where(y < 0, joint.sum(axis=1), joint[np.arange(100), y]))
    doubt = -(weights * (y < 0)) @ np.log(joint.max(axis=1) / joint.sum(axis=1))
    bic = deviance + 11 * np.log(weights.sum())
    found = [criterion(rows, y, weights) for criterion in (model.bic, model.icl, model.aic, model.aic3)]
    assert_allclose(found, [bic, bic + 2 * doubt, deviance + 22, deviance + 33])
    assert f"BIC {bic:.2f}" in model.summary() and model.log_likelihood_ == pytest.approx(-deviance / 2)
    assert model.aic(rows[y == 1], y[y == 1]) == pytest.approx(22 - 2 * np.log(joint[y == 1, 1]).sum())
    with pytest.raises(ValueError, match="class 7, which the fit never saw"):
        model.bic(rows, np.full(100, 7))


def merged_geyser():
    return mf.merge(brief(n_components=3, n_init=1, noise=True).fit(GEYSER), GEYSER, 2)


@pytest.mark.parametrize("bare", [False, True])
def test_a_merged_model_is_saved_with_every_level(bare, tmp_path):
    merged = mf.merge(merged_geyser().mixture_, GEYSER) if bare else merged_geyser()
    mf.save(merged, path := tmp_path / "merged.json")
    loaded = mf.load(path)
    assert (loaded.summary(), loaded.levels, loaded.entropies) == (merged.summary(), merged.levels, merged.entropies)
    assert_array_equal(loaded[1].predict(GEYSER), merged[1].predict(GEYSER))
    path.write_text(path.read_text().replace('"n_clusters": ', '"n_clusters": 9'))
    with pytest.raises(ValueError, match=r"damaged.*'merged'"):
        mf.load(path)


def test_files_of_merged_models_and_classifiers_open_whole():
    """The fixtures were fitted to Old Faithful. Never write them again."""
    merged = mf.load(FIXTURES / "format-3" / "merged.json")
    assert merged.n_clusters == 2 and merged.profiles()["size"].sum() == pytest.approx(272)
    assert len(set(merged.predict(GEYSER[:2]))) == 2
    classifier = mf.load(FIXTURES / "format-3" / "classifier.json")
    assert f"BIC {classifier.bic(GEYSER, GEYSER['eruptions'] > 3):.2f}" in classifier.summary()
    assert mf.load(FIXTURES / "format-2" / "classifier.json").profiles()["size"].isna().all()
