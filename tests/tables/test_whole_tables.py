"""Real frames, from the fit to new rows, and what plain families say about them."""

import io
import itertools
from pathlib import Path

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import mixframe as mf
from tests.cases import ari, blobs
from tests.tables.people import FAMILY, fitted, people

KINDS = {
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "dask": lambda frame: dd.from_pandas(frame, npartitions=3),
}


def as_pandas(table):
    return table.compute() if hasattr(table, "compute") else table.to_pandas()


@pytest.fixture(scope="module")
def model():
    return fitted(people(gaps=True)[0])


def test_a_frame_is_clustered_on_the_columns_that_are_named(model):
    assert ari(model.labels_, people()[1]) > 0.9
    assert list(model.feature_names_in_) == ["age", "region", "income", "visits", "owner", "grade"]
    assert model.components_[0].factors[2].levels == (("east", "north", "west"), (False, True), ("low", "mid", "high"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_frame_library_gives_the_same_fit_and_gets_its_own_types_back(kind, model):
    frame = people(gaps=True)[0]
    table = KINDS[kind](frame)
    other = fitted(table)
    assert other.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-2)
    filled = model.impute(table)
    assert type(filled) is type(table)
    assert list(filled.schema.types if kind == "arrow" else filled.dtypes) == list(
        table.schema.types if kind == "arrow" else table.dtypes
    )
    expected = model.impute(frame)
    for name in frame:
        ours, theirs = as_pandas(filled)[name].tolist(), expected[name].tolist()
        assert ours == (pytest.approx(theirs) if frame[name].dtype.kind == "f" else theirs)
    drawn = other.sample(30)[0]
    assert type(drawn) is (pd.DataFrame if kind == "dask" else type(table))
    assert np.isfinite(model.score_samples(drawn)).all()


def test_matrices_on_disk_or_on_dask_are_read_by_position(tmp_path):
    frame, _ = people()
    X = np.column_stack([frame.age, np.arange(len(frame)), frame.grade.cat.codes / 2, frame.visits]).astype(float)
    X[::7, 2] = np.nan
    np.save(tmp_path / "X.npy", X)
    family = mf.Columns({0: "gaussian", 2: "categorical", -1: "poisson"})
    model = fitted(X, family)
    for table in (np.load(tmp_path / "X.npy", mmap_mode="r"), da.from_array(X, (50, 2)), X.tolist()):
        assert fitted(table, family).log_likelihood_ == pytest.approx(model.log_likelihood_)
        assert np.asarray(model.impute(table), float) == pytest.approx(model.impute(X))
    assert set(model.impute(X)[:, 2]) == set(model.sample(99)[0][:, 1]) == {0, 0.5, 1}
    assert np.array_equal(model.predict(X[:, [0, 2, 3]]), model.labels_)
    with pytest.raises(ValueError, match=r"expecting 4 features.*or the 3"):
        model.predict(X[:, :2])


def test_a_shuffled_dask_frame_keeps_its_rows_together(model):
    frame = people(gaps=True)[0]
    shuffled = dd.from_pandas(frame, npartitions=3).shuffle("id")
    filled = model.impute(shuffled).compute().sort_index()
    assert filled.region.tolist() == model.impute(frame).region.tolist()
    assert np.array_equal(model.predict(shuffled).compute().sort_index(), model.labels_)


@pytest.mark.parametrize("n_draws", [None, 2])
def test_imputed_values_are_possible_and_nothing_else_changes(n_draws, model):
    frame = people(gaps=True)[0].set_axis(range(500, 380, -1))
    filled = model.impute(frame, n_draws=n_draws)
    filled = filled[1] if n_draws else filled
    assert filled.notna().all(axis=None)
    assert filled.income.min() > 0
    assert filled.visits.min() >= 0
    pd.testing.assert_frame_equal(filled.mask(frame.isna()), frame)


def test_a_missing_category_gets_its_likeliest_level_and_not_the_mean_of_its_codes():
    rows = [["a", "x"]] * 9 + [["b", "x"]] * 2 + [["c", "x"]] * 10
    model = fitted(rows, "categorical", 1)
    assert model.impute([[None, "x"]]).tolist() == [["c", "x"]]
    assert model.impute(pd.DataFrame([[np.nan, "x"]])).iloc[0, 0] == "c"


def test_samples_have_the_table_s_types_and_levels(model):
    drawn, labels = model.sample(2000)
    assert drawn.dtypes.astype(str).tolist()[2:] == ["float64", "Int64", "boolean", "category"]
    assert drawn.grade.dtype == people()[0].grade.dtype
    assert drawn.income.min() > 0
    shares = drawn.region[labels == 1].value_counts(normalize=True).sort_index()
    assert shares.to_numpy() == pytest.approx(model.components_[1].factors[2].probabilities[0], abs=0.04)


def test_new_columns_are_found_by_name_and_the_others_ignored(model):
    frame = people(gaps=True)[0]
    moved = frame.iloc[:, ::-1].drop(columns="id").assign(when=pd.Timestamp(0))
    assert np.array_equal(model.score_samples(moved), model.score_samples(frame))
    assert list(model.impute(moved)) == list(moved)
    with pytest.raises(ValueError, match=r"lacks columns.*\['age'\]"):
        model.predict(frame.drop(columns="age"))
    with pytest.raises(ValueError, match="value -5 in column 'income', row 0"):
        model.predict(frame.assign(income=-5))


@pytest.mark.parametrize("kind", [lambda frame: frame, KINDS["dask"]], ids=["pandas", "dask"])
def test_a_new_level_counts_as_missing_with_one_warning(kind, model):
    frame = people()[0].head(9)
    with pytest.warns(UserWarning, match="'south' in column 'region'") as caught:
        scores = np.asarray(model.score_samples(kind(frame.assign(region="south"))))
    assert len(caught) == 1
    assert scores == pytest.approx(model.score_samples(frame.assign(region=None)))
    with pytest.warns(UserWarning, match="never saw"):
        assert set(model.impute(frame.assign(region="south")).region) == {"south"}


def test_a_weight_counts_rows_and_a_level_without_weight_is_not_one():
    frame = people()[0]
    weights = np.where(frame.region == "north", 0, 1 + np.arange(len(frame)) % 2)
    weighted = mf.MixtureModel(FAMILY, 2, n_init=2, random_state=0).fit(frame, sample_weight=weights)
    repeated = mf.MixtureModel(FAMILY, 2, n_init=2, random_state=0).fit(frame.loc[frame.index.repeat(weights)])
    assert weighted.n_parameters_ == repeated.n_parameters_
    assert weighted.log_likelihood_ == pytest.approx(repeated.log_likelihood_)


def test_a_starting_mixture_brings_its_levels(model):
    frame = people()[0].query("region != 'east'")
    continued = fitted(frame, init=model.mixture_)
    assert continued.components_[0].factors[2].levels[0] == ("east", "north", "west")
    assert continued.components_[0].factors[2].probabilities[0][0] < 1e-6


def test_too_many_levels_are_refused_and_nearly_as_many_as_rows_are_doubted():
    frame = people(1100)[0]
    with pytest.raises(ValueError, match="column 'id' has over 1,000 different values"):
        fitted(frame, mf.Columns("gaussian"))
    with pytest.warns(mf.FitWarning, match=r"column 'id'.*60 levels in 60 rows"):
        fitted(frame.head(60), mf.Columns("gaussian"))
    with pytest.warns(mf.FitWarning, match=r"column 'age'.*looks like numbers.*'\?'"):
        fitted(pd.DataFrame({"age": ["?", *map(str, np.arange(200) % 30)]}), mf.Columns("gaussian"))


def test_compare_ranks_transforms_and_structures_of_a_table():
    frame = people()[0].drop(columns=["id", "visits"])
    logged = mf.Transformed(mf.Columns("gaussian"), {"income": "log"})
    result = mf.compare(frame, [mf.Columns("gaussian"), logged], [1, 2], structures=["EEI"], n_init=2, random_state=0)
    assert result.best is result[mf.Family(logged, structure="EEI"), 2]
    assert result.best.bic(frame) == pytest.approx(result.candidates[0].score)
    assert np.isfinite(result[mf.Columns(mf.Family("gaussian", structure="EEI")), 2].score(frame.assign(income=-1)))


def test_compare_refuses_different_columns_and_probabilities_against_densities():
    frame = people()[0].assign(half=lambda f: f.grade.cat.codes / 2)
    with pytest.raises(ValueError, match=r"different columns.*uses column 'age'"):
        mf.compare(frame, [mf.Columns({"age": "t"}), mf.Columns({"income": "t"})])
    with pytest.raises(ValueError, match=r"probability cannot be ranked against a density.*'half'"):
        mf.compare(frame[["half"]], ["gaussian", "categorical"])
    with pytest.raises(ValueError, match=r"probability cannot be ranked against a density.*resolution"):
        mf.compare(frame[["visits"]], ["gaussian", "poisson"], resolution=0)


def test_compare_ranks_a_probability_and_a_density_by_the_mass_of_each_cell():
    # In steps of ten, a density is a tenth of its cell's probability, and would lose to any category.
    X = 10 * np.round(np.random.default_rng(0).normal(50, 3, (300, 1)))
    result = mf.compare(X, ["gaussian", "categorical"], 1)
    gaussian, categorical = result.candidates
    assert (gaussian.family, categorical.family) == ("gaussian", "categorical")
    assert gaussian.score > categorical.score + 1000
    mixture = gaussian.model.mixture_
    by_cells = -2 * np.log(mixture.cdf(X + 5) - mixture.cdf(X - 5)).sum() + 2 * np.log(300)
    assert gaussian.cell_score - categorical.cell_score == pytest.approx(by_cells - categorical.score, abs=0.1)


def test_the_classifier_takes_a_table():
    frame, group = people(gaps=True)
    assert mf.MixtureClassifier(FAMILY, n_init=1).fit(frame, group).score(frame.iloc[:, ::-1], group) > 0.95


def test_the_bootstrap_test_takes_a_table():
    frame = people(gaps=True)[0]
    test = mf.bootstrap_test(frame, FAMILY, 1, 4, significance=0.2, n_init=1, random_state=0)
    assert test.statistics[1] > 5 * test.null_statistics[1].max()


def test_the_stepwise_driver_takes_a_table(model):
    driver = mf.EM(people(gaps=True)[0], family=FAMILY)
    *_, last = itertools.islice(driver.steps(driver.initialize(FAMILY, 2, random_state=0)), 30)
    assert last.log_likelihood == pytest.approx(model.log_likelihood_, abs=0.01)


def test_the_summary_gives_shares_and_means_in_the_data_s_units():
    frame = people()[0]
    model = fitted(frame)
    lines = {tuple(line.split()[:-2]): line.split()[-2:] for line in model.summary().splitlines()[::-1]}
    assert float(lines["region", "=", "west"][1]) == pytest.approx(
        (frame.region[model.labels_ == 1] == "west").mean(), abs=0.002
    )
    assert float(lines["income",][0]) == pytest.approx(frame.income[model.labels_ == 0].mean(), rel=0.03)


def test_the_profile_plot_shows_shares_and_standardised_means(model):
    numbers, levels = mf.plotting.profiles(model).axes
    assert [label.get_text() for label in numbers.get_yticklabels()] == ["age", "income", "visits", "grade"]
    assert [label.get_text() for label in levels.get_yticklabels()][2:4] == ["region = west", "owner = True"]
    first = model.components_[0]
    assert levels.lines[1].get_xdata()[:3] == pytest.approx(first.factors[2].probabilities[0])
    mixture = model.mixture_
    assert numbers.lines[1].get_xdata()[0] == pytest.approx(
        (first.mean[0] - mixture.mean[0]) / mixture.covariance[0, 0] ** 0.5
    )


def test_the_other_plots_find_a_table_s_columns(model):
    frame = people(gaps=True)[0]
    assert mf.plotting.pairs(model, frame, ["region", "age", "grade"]).axes
    assert mf.plotting.contours(model, frame, ["age", "income"]).get_ylabel() == "income"
    assert [label.get_text() for label in mf.plotting.density(model, frame, "grade").get_xticklabels()] == [
        "low",
        "mid",
        "high",
    ]


@pytest.mark.parametrize("noise", [False, True])
def test_a_saved_model_reads_tables_as_before(noise, tmp_path):
    frame = people(gaps=True)[0].assign(region=lambda f: pd.cut(f.age, 3))
    model = fitted(frame, noise=noise)
    mf.save(model, tmp_path / "model.json")
    loaded = mf.load(tmp_path / "model.json")
    assert np.array_equal(loaded.score_samples(frame.iloc[:, ::-1]), model.score_samples(frame))
    pd.testing.assert_frame_equal(loaded.sample(5)[0], model.sample(5)[0])
    assert loaded.family == FAMILY
    assert loaded.summary() == model.summary()


class TestPlainFamilies:
    def test_text_points_to_columns(self):
        with pytest.raises(ValueError, match=r"column 'region' holds text.*mixframe\.Columns"):
            mf.MixtureModel().fit(people()[0][["age", "region"]])

    def test_a_yes_no_column_and_a_row_number_are_named_in_one_warning(self):
        frame = people()[0][["age", "owner"]].reset_index()
        with pytest.warns(
            mf.FitWarning, match=r"(?s)column 'owner'.*Columns.*column 'index'.*counts the rows"
        ) as caught:
            mf.MixtureModel().fit(frame)
        assert len(caught) == 1

    def test_a_component_is_not_said_to_sit_on_a_value_that_many_of_its_rows_lack(self):
        X, _ = blobs(300, 1)
        with pytest.warns(mf.FitWarning):
            model = fitted(pd.DataFrame({"x": X[:, 0], "flag": np.arange(300) % 9 == 0}), "gaussian")
        assert "sits on" not in model.summary()

    def test_impossible_imputed_values_are_named(self):
        frame = people(gaps=True)[0][["age", "income", "visits"]]
        model = fitted(frame, "gaussian", 1)
        with pytest.warns(UserWarning, match=r"fractions in column 'visits'.*negative values in column.*'income'"):
            model.impute(frame, n_draws=3)

    @pytest.mark.parametrize("mark", [-1, ""])
    def test_a_class_that_looks_like_a_mark_points_to_unlabeled(self, mark):
        X, labels = blobs(60)
        y = np.where(np.arange(60) % 2, labels.astype(type(mark)), mark)
        with pytest.warns(mf.FitWarning, match=f"unlabeled={mark!r}"):
            mf.MixtureClassifier(n_init=1).fit(X, y)
        mf.MixtureClassifier(n_init=1).fit(X, 2 * labels - 1)  # Two classes, −1 and 1, are usual.

    @pytest.mark.parametrize(
        ("text", "advice"),
        [
            ("a;b\n1.5;2\n2.5;3\n", "sep=';'"),
            ("a\tb\n1.5\t2\n2.5\t3\n", r"sep='\\t'"),
            ('a,b\n1.5,"3,750"\n2.5,"14,675"\n', "thousands=','"),
            ('a,b\n1,"3,750"\n2,"4,67"\n', "decimal comma"),
        ],
    )
    def test_advice_on_a_misread_file(self, text, advice):
        with pytest.raises(ValueError, match=advice):
            mf.MixtureModel().fit(pd.read_csv(io.StringIO(text)))


def test_a_profile_plot_of_many_levels_draws_whole_columns_that_tell_the_clusters_apart():
    flat, peaked, levels = np.full(15, 1 / 15), np.r_[np.full(14, 0.02), 0.72], [list("abcdefghijklmno")] * 4
    pair = [mf.Categorical([flat] * 4, levels), mf.Categorical([flat, peaked, flat, peaked], levels)]
    (ax,) = mf.plotting.profiles(mf.Mixture([0.5, 0.5], pair)).axes
    assert [label.get_text()[:2] for label in ax.get_yticklabels()] == ["x1"] * 15 + ["x3"] * 15
    assert "The 2 of 4 columns" in ax.get_title() + ax.figure.get_suptitle()


@pytest.mark.parametrize("codes", [[0, 1, 2], [-5, 0, 10**9], ["a", "b", "c"]], ids=str)
def test_the_prior_gives_every_class_some_of_the_table_s_levels(codes):
    rows = [[codes[0]] * 3] * 30 + [[codes[1]] * 3] * 18 + [[codes[2], codes[1], codes[1]]] * 2
    first, _ = fitted(rows, "categorical", prior=mf.Prior(rows=2)).components_
    assert first.probabilities[0] == pytest.approx(
        (np.array([30, 0, 0]) + 2 * np.array([0.6, 0.36, 0.04])) / 32, abs=2e-3
    )


def test_the_prior_of_a_logged_family_is_that_of_the_logarithms():
    X = np.exp(blobs(30)[0])
    ours, theirs = (
        fitted(X, mf.Transformed("gaussian", "log"), prior="auto"),
        fitted(np.log(X), "gaussian", prior="auto"),
    )
    assert ours.components_[1].base.covariance == pytest.approx(theirs.components_[1].covariance, rel=1e-3)


def test_merging_and_the_bootstrap_take_a_table(model):
    frame = people(gaps=True)[0]
    assert np.array_equal(mf.merge(model, frame, 2).predict(frame), model.labels_)
    errors = mf.bootstrap(model, frame, 30, random_state=0).to_frame().set_index(["component", "parameter", "entry"])
    share, error = errors.loc[(0, "share", "owner = True"), ["estimate", "error"]]
    assert error == pytest.approx(np.sqrt(share * (1 - share) / frame.owner[model.labels_ == 0].count()), rel=0.4)
    assert (
        errors.loc[(1, "mean of age, log income", "log income"), "estimate"]
        == model.components_[1].factors[0].base.mean[1]
    )
    assert list(errors.sort_index().loc[0, "mean"].index) == ["age", "income", "visits"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("table", [-13.393124780227856, -16.23762779671213]),
        ("table-classifier", [-13.306690852063417, -16.399314843677388]),
    ],
)
def test_saved_files_of_tables_open_whole(name, expected):
    """The fixtures were fitted to `people(gaps=True)`. Never write them again."""
    loaded = mf.load(Path(__file__).parents[1] / "fixtures" / "format-3" / f"{name}.json")
    new = pd.DataFrame({"grade": ["low", "high"], "owner": [False, None], "visits": [0, 9], "income": [3e3, 2e4]})
    new = new.assign(region=["east", "west"], age=[30, 55])
    assert loaded.mixture_.log_density(loaded._open(new).X) == pytest.approx(expected, rel=1e-10)
    assert loaded.impute(new).owner.tolist() == [False, True]
    assert "region = west" in loaded.summary()


def test_a_mixture_reads_levels_from_a_frame_and_codes_from_an_array():
    mixture = mf.Mixture([1], [mf.Categorical([[0.9, 0.1], [0.3, 0.7]], [["no", "yes"], [1, 2]])])
    for rows in (pd.DataFrame({"a": ["yes"], "b": [2]}), [["yes", 2]], np.array([[1, 2]]), [[1, 2]]):
        assert np.exp(mixture.log_density(rows)) == pytest.approx([0.07])
