"""AutoMixture as a user calls it."""

import contextlib
import pickle
from pathlib import Path

import attrs
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mixframe as mf
from examples.spherical_gaussian import Spherical
from mixframe.auto import model as auto_model
from mixframe.auto import tournament
from mixframe.auto.account import explicit_call
from tests.cases import ari, blobs

X, CLASSES = blobs(150, gap=5)
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "customer_id": np.arange(150) * 3,
        "age, Family(": X[:, 0] * 5 + 30,
        "income": np.exp(X[:, 1] / 1.5),
        "visits": RNG.poisson(0.7 + 4 * CLASSES),
        "region": np.where(RNG.random(150) < 0.2 + 0.6 * CLASSES, "<north>", "south"),
        "joined": pd.date_range("2020-01-01", periods=150),
    }
)
TABLE.loc[::11, "income"] = np.nan
FIXTURE = Path(__file__).parents[1] / "fixtures" / "format-3" / "auto.json"


def quick(n_components=(1, 2), families="gaussian", **options):
    return mf.AutoMixture(n_components, families, **{"random_state": 0} | options)


@pytest.fixture(scope="module")
def model():
    return mf.AutoMixture(random_state=0).fit(TABLE)


def test_a_table_as_it_comes(model):
    roles = [use.role for use in model.columns_.values()]
    assert roles == ["left out", "number", "log", "count", "category", "left out"]
    assert len(model.weights_) == 2 and ari(CLASSES, model.labels_) > 0.95
    assert model.best_ is model.comparison_.best and model.comparison_.criterion == "validated"
    assert (model.n_features_in_, model.best_.n_features_in_) == (6, 4)
    assert_array_equal(model.predict(TABLE.iloc[:, ::-1]), model.labels_)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(TABLE).sum())
    assert not model.impute(TABLE)["income"].isna().any()


def test_the_summary_explains_and_its_call_gives_the_same_model(model):
    summary = model.summary()
    assert all(use.reason in summary for use in model.columns_.values() if use.role != "number")
    assert "region = &lt;north&gt;" in summary._repr_html_() and explicit_call(model.best_) in summary
    assert eval(explicit_call(model.best_)).fit(TABLE).mixture_ == model.mixture_


def test_it_plots_merges_bootstraps_and_saves(model, tmp_path):
    assert mf.plotting.contours(model, TABLE).get_ylabel() == "income"
    assert mf.plotting.trace(model).lines and mf.plotting.criteria(model.comparison_).lines
    assert_array_equal(mf.merge(model, TABLE).predict(TABLE), model.labels_)
    assert mf.bootstrap(model, TABLE, 3, random_state=0).stability.mean() > 0.95
    mf.save(model, tmp_path / "auto.json")
    for copy in (mf.load(tmp_path / "auto.json"), pickle.loads(pickle.dumps(model))):
        assert (copy.summary(), copy.columns_, copy.get_params()) == (
            model.summary(),
            model.columns_,
            model.get_params(),
        )
        assert_array_equal(copy.score_samples(TABLE), model.score_samples(TABLE))
    (tmp_path / "auto.json").write_text((tmp_path / "auto.json").read_text().replace('"left out"', '"number"'))
    with pytest.raises(ValueError, match=r"damaged.*'auto'"):
        mf.load(tmp_path / "auto.json")


def test_the_fixture_opens_whole():
    """It was fitted to TABLE. Never write it again."""
    loaded = mf.load(FIXTURE)
    assert loaded.columns_["income"].role == "log" and loaded.comparison_ is None
    assert loaded.score_samples(TABLE).sum() == pytest.approx(loaded.log_likelihood_)
    assert "customer_id   left out" in loaded.summary()


@pytest.mark.slow
def test_labels_do_not_depend_on_units():
    geyser = mf.datasets.load_faithful().to_frame().assign(flow=np.exp(RNG.normal(size=272)))
    families = [mf.Family("gaussian", structure="VII"), "mssal"]
    first, second = (quick([3], families).fit(t) for t in (geyser, geyser * [60, 1 / 60, 1e4] + [0, -7, 0]))
    assert first.columns_ == second.columns_
    assert_array_equal(first.labels_, second.labels_)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["normal", "table"])
def test_noise_is_one_cluster(kind):
    rng = np.random.default_rng(1)
    noise = pd.DataFrame(rng.normal(size=(150, 3)))
    if kind == "table":
        noise = noise.assign(size=rng.lognormal(size=150), count=rng.poisson(2, 150), kind=rng.choice(list("abc"), 150))
    assert len(mf.AutoMixture(random_state=0).fit(noise).weights_) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_a_family_that_leads_only_on_the_rows_it_saw_does_not_keep_others_from_the_final(seed, monkeypatch):
    monkeypatch.setattr(tournament, "_FINALISTS", 1)
    rows = np.random.default_rng(seed).normal(size=(50, 10))
    model = mf.AutoMixture(1, ["mssal", "gaussian"], random_state=0).fit(rows)
    assert model.comparison_["mssal", 1].bic(rows) < model.bic(rows)
    assert model.comparison_.candidates[0].family == "gaussian"


@pytest.mark.slow
def test_a_finalist_tries_more_components_than_its_quick_fits_asked_for(monkeypatch):
    monkeypatch.setattr(tournament.Contender, "next_sizes", lambda *_: [])
    monkeypatch.setattr(tournament.Contender, "far_sizes", lambda *_: [])
    rows = np.random.default_rng(0).normal(size=(200, 2)) + 10 * np.eye(2)[0] * (np.arange(200) % 5)[:, None]
    assert len(mf.AutoMixture(families="gaussian", random_state=0).fit(rows).weights_) == 5


@pytest.mark.slow
def test_components_are_added_while_they_help_and_the_hopeless_are_dropped():
    centres = 12 * np.array([(i, j) for i in range(4) for j in range(3)])
    rows = np.repeat(centres, 25, axis=0) + np.random.default_rng(0).normal(size=(300, 2))
    model = quick(None, mf.Family("gaussian", structure="EEI")).fit(rows)
    assert len(model.weights_) == 12 and len(model.comparison_) < 20
    needle = X @ [[1, 1], [0, 0.001]]
    tried = quick(None, ["gaussian", Spherical]).fit(needle).comparison_
    assert max(c.n_components for c in tried if "Spherical" in c.family) < 10


def test_logarithms_are_kept_only_if_they_help():
    # Two normal clusters of unequal size look skewed as a whole.
    rng = np.random.default_rng(0)
    model = quick().fit(np.r_[rng.normal(4, 1, 800).clip(0.5), rng.normal(40, 4, 80)][:, None])
    assert model.columns_[0] == ("number", "skewed, but the logarithms fitted worse")


@pytest.mark.slow
@pytest.mark.parametrize(
    "hold",
    [
        pl.from_pandas,
        lambda frame: pa.Table.from_pandas(frame),
        lambda frame: dd.from_pandas(frame, npartitions=3),
        lambda frame: frame.to_numpy(),
    ],
    ids=["polars", "arrow", "dask", "objects"],
)
def test_large_data_are_chosen_on_an_excerpt_and_fitted_whole(hold, monkeypatch):
    monkeypatch.setattr(auto_model, "_EXCERPT", 80)
    model = quick([1, 2]).fit(hold(TABLE))
    assert [use.role for use in model.columns_.values()].count("left out") == 2
    assert len(model.comparison_.best.labels_) == 80 and "on 80 of the rows" in model.summary()
    assert ari(CLASSES, np.asarray(model.labels_)) > 0.95


@pytest.mark.parametrize("on_dask", [False, True])
def test_one_value_outside_the_excerpt_rules_out_the_logarithm(on_dask, monkeypatch):
    monkeypatch.setattr(auto_model, "_EXCERPT", 80)
    rows = np.exp(X[:, :1] / 1.5)
    assert quick([1]).fit(rows).columns_[0].role == "log"
    rows[np.setdiff1d(np.arange(150), auto_model._excerpt(150, None, 0)[0])[0]] = 0
    assert quick([1]).fit(da.from_array(rows, 100) if on_dask else rows).columns_[0] == ("number", "numbers")


@pytest.mark.slow
def test_weights_count_rows_and_cores_change_nothing():
    weights = np.arange(150) % 3
    model = quick().fit(TABLE, sample_weight=weights)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(TABLE) @ weights)
    with joblib.parallel_config("threading"):
        assert quick(n_jobs=2).fit(TABLE, sample_weight=weights).mixture_ == model.mixture_
    repeated = quick().fit(TABLE.iloc[np.repeat(np.arange(150), weights)])
    assert_allclose(repeated.score_samples(TABLE), model.score_samples(TABLE), atol=0.01)


def test_a_table_of_categories_gets_latent_classes():
    rng = np.random.default_rng(0)
    answers = pd.DataFrame(np.where(rng.random((150, 6)) < 0.1 + 0.8 * CLASSES[:, None], "yes", "no"))
    assert ari(CLASSES, mf.AutoMixture(random_state=0).fit_predict(answers)) > 0.9


@pytest.mark.slow
def test_progress_rises_to_its_total(monkeypatch):
    shares = []

    class Bar:
        n = total = 0

        def update(self, amount):
            self.n += amount
            shares.append(self.n / self.total)

    monkeypatch.setattr(auto_model, "progress_bar", lambda *_: contextlib.nullcontext(Bar()))
    quick(None, ["gaussian", "t"]).fit(X)
    assert shares[0] < 0.2 and max(shares) <= 1 + 1e-9 and shares[-1] > 0.9


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_components": []}, "n_components is empty"),
        ({"n_components": 0}, "at least 1"),
        ({"families": []}, "one or more families"),
        ({"families": mf.Columns()}, "roles in columns"),
        ({"columns": {"incme": "log"}}, "no column 'incme'"),
        ({"columns": {"income": "rank"}}, "Unknown role"),
        ({"columns": {"region": "number"}}, "'region' holds text"),
        ({"columns": {"visits": "log"}}, "log transform needs values above 0"),
    ],
)
def test_a_bad_argument_is_named_and_the_earlier_fit_stays(options, cause):
    model = quick([1]).fit(X)
    with pytest.raises(ValueError, match=cause):
        model.set_params(**options).fit(TABLE)
    assert model.predict(X).shape == (150,) and len(model.columns_) == 2


@attrs.frozen
class WrappedCauchy(mf.kit.DensityComponent):
    direction: np.ndarray = mf.kit.real()
    rho: np.ndarray = mf.kit.interval(0, 1)
    column_support = mf.kit.Support.angle(0, 24)

    def log_density(self, X):
        cosine = np.cos((X - self.direction) * np.pi / 12)
        return np.log((1 - self.rho**2) / (1 + self.rho**2 - 2 * self.rho * cosine) / 24).sum(axis=1)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("own", [WrappedCauchy, "poisson"])
def test_families_with_a_support_get_the_columns_as_they_are_in_any_order(own, order):
    hours = np.random.default_rng(0).lognormal(1, 0.7, (200, 1)) % 24
    hours = hours.round() if own == "poisson" else hours
    fits = quick(1, [own, "gaussian"][::order]).fit(hours).comparison_
    assert len(fits) == 2 and all(candidate.status != "failed" for candidate in fits)
    alone = mf.MixtureModel(own, 1, prior="auto").fit(hours).log_likelihood_
    assert alone in [pytest.approx(candidate.model.log_likelihood_, abs=0.1) for candidate in fits]


def test_a_fixed_parameter_is_in_the_units_of_the_data():
    model = quick(1, mf.Family("gaussian", mean=[1, 20])).fit(np.exp(X))
    assert_allclose(model.mixture_.mean, [1, 20])


def test_a_position_means_the_users_own_column():
    wider = np.c_[np.arange(150), X]
    model = quick(2).fit(wider)
    assert_array_equal(model.cut_points(1), model.best_.cut_points(0))
    assert model.quantile(0.5, "x2") == model.best_.quantile(0.5, 1)
    assert list(model.profiles()["mean"]) == ["x1", "x2"]
    with pytest.raises(ValueError, match=r"does not use.*an id"):
        model.cdf(0.0, 0)


def test_a_stray_row_that_takes_a_cluster_is_named():
    table = pd.DataFrame(X, columns=["x", "y"])
    table.loc[100, "y"] = -999
    with pytest.warns(mf.FitWarning, match="100"):
        quick(2).fit(table)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mixframe.FitWarning", "ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_sound_fit_is_preferred_to_a_degenerate_one():
    rng = np.random.default_rng(0)
    answers = (rng.random((500, 6)) < rng.choice([0.85, 0.2], (500, 1))).astype(int)
    assert not quick(None, None).fit(answers, sample_weight=rng.uniform(1000, 3000, 500)).degenerate_


@pytest.mark.slow
def test_unrelated_heaps_draw_no_cluster():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(X, columns=["x", "y"]).assign(
        spend=rng.lognormal(4, 1, 150).round(2) * (rng.random(150) < 0.6),
        rating=rng.choice(np.arange(1, 11), 150, p=np.r_[[0.06] * 9, 0.46]),
        hours=np.where(rng.random(150) < 0.4, 40, rng.normal(38, 9, 150).round()),
    )
    model = quick((1, 2, 3, 4)).fit(table)
    assert [use.role for use in model.columns_.values()][2:] == ["heaped", "ordinal", "heaped"]
    assert ari(CLASSES, model.labels_) > 0.9


@pytest.mark.slow
def test_families_gain_by_the_partitions_that_others_have_found(monkeypatch):
    share, gains = tournament.Tournament._share_partitions, []

    def spy(self, contenders):
        before = [contender.score() for contender in contenders]
        share(self, contenders)
        gains.extend(np.subtract(before, [contender.score() for contender in contenders]))

    monkeypatch.setattr(tournament.Tournament, "_share_partitions", spy)
    monkeypatch.setitem(tournament._QUICK, "n_init", 1)
    quick(range(3, 7), [mf.Family("gaussian", structure=s) for s in ("VVV", "VEV", "EEV", "EEE")]).fit(
        mf.datasets.load_crabs().data
    )
    assert min(gains) >= 0 and max(gains) > 2
