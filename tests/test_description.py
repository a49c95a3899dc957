"""`describe`, and the pictures that rest on it."""

import attrs
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

import mixframe as mf
from mixframe import kit

pytestmark = pytest.mark.filterwarnings("ignore::mixframe.FitWarning")

USED = ["a", "b", "noise"]
TRUTH = mf.Mixture([0.6, 0.4], [mf.Gaussian([0, 0, 0], np.eye(3)), mf.Gaussian([2, 0.8, 0], np.eye(3))])


def table(n=600, seed=0):
    """Overlapping clusters. The outcome is higher by one in the second, and 70% of that smoke, against 20%."""
    rng = np.random.default_rng(seed)
    X, labels = TRUTH.sample_with_labels(n, rng)
    smokes = np.where(rng.random(n) < 0.2 + 0.5 * labels, "yes", "no")
    return pd.DataFrame(X, columns=USED).assign(outcome=rng.normal(labels), smokes=smokes)


def fitted(frame, family="gaussian"):
    return mf.MixtureModel(family, 2, init=(frame.a > 1).to_numpy(int)).fit(frame[USED])


@pytest.fixture(scope="module")
def frame():
    return table()


@pytest.fixture(scope="module")
def model(frame):
    return fitted(frame, mf.Family("gaussian", structure="EEI"))


def assert_same(first, second):
    for name in ("profiles", "outside"):
        pd.testing.assert_frame_equal(getattr(first, name), getattr(second, name), rtol=1e-7)
    assert_allclose(first.classification, second.classification)


def test_the_profiles_are_the_members_own_figures(model, frame):
    profiles, members = mf.describe(model, frame).profiles, frame[USED].groupby(model.labels_)
    for block, expected in (("mean", members.mean()), ("median", members.median()), ("sd", members.std())):
        assert_allclose(profiles[block].iloc[:2], expected)
    assert_allclose(profiles["mean"].loc["all"], frame[USED].mean())


def test_the_certainty_of_the_labels_follows_its_definition(model, frame):
    told, shares = mf.describe(model, frame), model.predict_proba(frame[USED])
    assert told.relative_entropy == pytest.approx(1 - stats.entropy(shares, base=2, axis=1).mean())
    assert_allclose(told.classification, shares.T @ np.eye(2)[model.labels_] / shares.sum(axis=0)[:, None])


@pytest.mark.slow
def test_corrected_means_are_unbiased_and_their_intervals_cover():
    family, found, plain = mf.Family("gaussian", structure="EEI"), [], []
    for seed in range(100):
        model = fitted(frame := table(1000, seed), family)
        found.append(mf.describe(model, frame).outside.query("level != 'no'")[["estimate", "error"]])
        plain.append(np.diff(frame.outcome.groupby(model.labels_).mean())[0])
    estimates, errors = np.moveaxis(found, 2, 0)
    misses = estimates - [0, 1, 0.2, 0.7]
    assert np.mean(plain) < 0.8
    assert (np.abs(misses.mean(axis=0)) < 3 * misses.std(axis=0) / 10).all()
    assert np.mean(np.abs(misses) < 1.96 * errors) >= 0.9


def test_an_unrelated_column_has_a_uniform_p_value(model, frame):
    others = pd.DataFrame(np.random.default_rng(1).normal(size=(len(frame), 200))).add_prefix("z")
    tested = mf.describe(model, frame.join(others)).outside.groupby("column").p_value.first()
    assert tested["outcome"] < 1e-6
    assert stats.kstest(tested[others.columns], "uniform").pvalue > 0.01


def test_a_weight_is_so_many_rows_and_a_gap_is_none(model, frame):
    counts = np.random.default_rng(0).integers(0, 3, len(frame))
    gappy = frame.assign(outcome=frame.outcome.where(frame.index % 3 > 0), smokes=frame.smokes.where(frame.index > 50))
    told = mf.describe(model, gappy, counts)
    assert_same(told, mf.describe(model, gappy.loc[gappy.index.repeat(counts)]))
    assert told.outside.estimate[:2].diff()[1] == pytest.approx(1, abs=0.4)


def test_dask_gives_the_same_description(model, frame):
    assert_same(mf.describe(model, dd.from_pandas(frame, 3)), mf.describe(model, frame))


@attrs.frozen
class Logistic(kit.DensityComponent):
    location = kit.real()

    def log_density(self, X):
        return stats.logistic.logpdf(X, self.location, 0.6).sum(axis=1)


@pytest.mark.parametrize("family", ["gaussian", "t", "mssal", Logistic])
def test_noise_ranks_last(family, frame):
    assert mf.describe(fitted(frame, family), frame).importance.index.tolist() == USED


def test_the_importance_of_a_lone_informative_column_is_its_mutual_information():
    truth = mf.Mixture([0.5, 0.5], [mf.Gaussian([x, 0], np.eye(2)) for x in (-1, 1)])
    doubt = stats.norm(1).expect(lambda x: stats.bernoulli.entropy(special.expit(2 * x)), lb=-9, ub=9) / np.log(2)
    assert_allclose(mf.describe(truth, truth.sample(2000, 0)).importance, [[1 - doubt] * 2, [0, 0]], atol=0.02)


def test_a_planted_dependence_ranks_first():
    rng = np.random.default_rng(0)
    items = pd.DataFrame(rng.random((1500, 8)) < rng.choice([0.25, 0.75], (1500, 1))).add_prefix("q")
    items["q5"] = items.q5.where(rng.random(1500) < 0.7, items.q2)
    told = mf.describe(mf.MixtureModel("categorical", 2, random_state=0).fit(items), items)
    assert told.residuals.iloc[0, :2].tolist() == ["q2", "q5"]
    assert "q2 with q5" in str(told)
    assert mf.describe(fitted(table()), table()).residuals.empty


def test_ids_are_passed_over_and_text_stays_text(model, frame):
    told = mf.describe(model, frame.assign(id=[f"r{k}" for k in frame.index]).rename(columns={"outcome": "<b>y"}))
    assert set(told.outside.column) == {"<b>y", "smokes"}
    assert "the like: id." in str(told)
    assert "&lt;b&gt;y" in told._repr_html_()


def test_clusters_that_overlap_too_much_are_not_related_to_other_columns(frame):
    model = mf.MixtureModel("gaussian", 2, init=frame.index % 2, max_iter=1, convergence=None).fit(frame[["noise"]])
    told = mf.describe(model, frame)
    assert "overlap too much" in str(told)
    assert told.outside.estimate.isna().all()


def test_every_kind_of_model_is_described(frame):
    X, options = frame[USED], {"random_state": 0, "n_init": 2}
    merged = mf.merge(mf.MixtureModel("gaussian", 3, **options).fit(X), X, 2)
    for model, clusters in [
        (merged, [0, 1]),
        (mf.MixtureModel("gaussian", 1).fit(X), [0]),
        (mf.MixtureModel("gaussian", 2, noise=True, **options).fit(X), [0, 1, -1]),
        (mf.MixtureClassifier(**options).fit(X, frame.smokes), ["no", "yes"]),
    ]:
        told = mf.describe(model, frame)
        assert told.profiles["size"].to_dict() == {c: np.sum(model.predict(X) == c) for c in clusters} | {"all": 600}
        assert "outcome" in str(told)


@pytest.mark.slow
def test_a_wide_table_fits_on_a_screen_and_pairs_finds_its_defining_column():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 60))).add_prefix("v")
    X["v41"] += 8 * (labels := X.index % 2)
    model = mf.MixtureModel(mf.Family("gaussian", structure="VVI"), 2, init=labels).fit(X)
    lines = str(mf.describe(model, X)).splitlines()
    assert len(lines) < 35
    assert "low v41" in lines[1]
    assert "v41" in {ax.get_xlabel() or ax.get_ylabel() for ax in mf.plotting.pairs(model, X).axes}


def test_the_projection_shows_the_four_groups_of_crabs():
    crabs = mf.datasets.load_crabs()
    groups = 2 * crabs.target + (crabs.extra["sex"] == "M")
    ax = mf.plotting.projection(mf.MixtureModel("gaussian", 4, init=groups).fit(crabs.data), crabs.data)
    drawn = [points.get_offsets().data for points in ax.collections]
    places, labels = np.concatenate(drawn), np.repeat(range(4), list(map(len, drawn)))
    assert LinearDiscriminantAnalysis().fit(places, labels).score(places, labels) > 0.93
    assert "x" in ax.get_xlabel()


def test_an_outside_category_shows_each_of_a_few_levels(model, frame):
    text = str(mf.describe(model, frame.assign(town=np.resize(["Ayr", "Ely", "Rye"], len(frame)))))
    assert all(f"town = {town}" in text for town in ("Ayr", "Ely", "Rye"))
