"""`Columns` and `Transformed` as distributions and as families."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import mixframe as mf
from examples.logistic import SkewLogistic
from examples.spherical_gaussian import Spherical
from mixframe.data.rows.opening import open_rows
from mixframe.data.survey.column_maps import Transform
from mixframe.data.survey.findings import survey
from mixframe.data.survey.overview import of_columns, table_facts
from mixframe.protocol.base import law_of
from mixframe.wrappers.product import Product
from mixframe.wrappers.transformed import TransformedComponent
from tests.cases import ari, blobs
from tests.tables.people import FAMILY, fitted, people

TIGHT = {"convergence": mf.Aitken(1e-8)}


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("joint", ["gaussian", "t", Spherical], ids=str)
def test_one_product_is_the_sum_of_its_separate_fits(joint, gaps):
    frame = people(gaps=gaps)[0].assign(income=lambda f: 5 * np.log(f.income))
    groups = {("income", "age"): joint, ("visits",): "negative-binomial", ("region", "owner"): "categorical"}
    whole = fitted(frame, mf.Columns(groups), 1, **TIGHT)
    parts = [fitted(frame[list(columns)], family, 1, **TIGHT) for columns, family in groups.items()]
    assert whole.log_likelihood_ == pytest.approx(sum(part.log_likelihood_ for part in parts), abs=2e-3)
    assert whole.n_parameters_ == sum(part.n_parameters_ for part in parts)


def test_a_logged_gaussian_is_the_log_normal():
    x = np.random.default_rng(0).lognormal(1, 0.7, 200)
    law, model = stats.lognorm(*stats.lognorm.fit(x, floc=0)), fitted(x[:, None], mf.Transformed("gaussian", "log"), 1)
    assert model.score_samples(x[:, None]) == pytest.approx(law.logpdf(x))
    assert model.mixture_.mean == pytest.approx([law.mean()])
    assert model.mixture_.covariance == pytest.approx(np.array([[law.var()]]))
    assert model.mixture_.cdf([1, 5]) == pytest.approx(law.cdf([1, 5]), abs=1e-6)


@given(st.lists(st.sampled_from(["standard", "log", "logit"]), min_size=2, max_size=2), st.booleans())
def test_a_transformed_fit_is_the_fit_to_transformed_columns_with_the_jacobian(kinds, gaps):
    X = special.expit(blobs(40)[0] / 4)
    X[::4, 0] = np.nan if gaps else X[::4, 0]
    maps = {"standard": (lambda x: x, np.ones_like), "log": (np.log, np.reciprocal)}
    maps["logit"] = special.logit, lambda x: 1 / (x * (1 - x))
    Z, slopes = (np.column_stack([maps[kind][k](x) for kind, x in zip(kinds, X.T, strict=True)]) for k in (0, 1))
    options = {"init": blobs(40)[1], "resolution": 0, **TIGHT}
    ours, theirs = (
        fitted(X, mf.Transformed("gaussian", dict(enumerate(kinds))), **options),
        fitted(Z, "gaussian", **options),
    )
    assert ours.log_likelihood_ == pytest.approx(theirs.log_likelihood_ + np.nansum(np.log(slopes)), abs=1e-5)


def test_standardising_frees_mssal_from_the_units():
    X, units = mf.datasets.load_faithful().data, np.array([1000, 0.01])
    first, second = (
        fitted(rows, mf.Transformed("mssal", "standard"), max_iter=20, convergence=None) for rows in (X, X * units)
    )
    assert second.log_likelihood_ == pytest.approx(first.log_likelihood_ - len(X) * np.log(units).sum(), abs=1e-3)
    assert np.array_equal(first.labels_, second.labels_)


def test_the_moments_of_logged_and_plain_columns_match_samples():
    (component,) = fitted(people()[0], FAMILY, 1).components_
    component = component.factors[0].marginal([1, 0])
    draws = component.sample(400_000, 0)
    assert component.mean == pytest.approx(draws.mean(axis=0), rel=0.01)
    assert component.covariance == pytest.approx(np.cov(draws.T), rel=0.06)


def test_a_logged_heavy_tail_has_no_mean_but_still_a_summary():
    model = fitted(np.exp(np.random.default_rng(0).standard_t(2, (200, 1))), mf.Transformed("t", "log"), 1)
    with pytest.raises(ValueError, match="tail is so heavy"):
        _ = model.mixture_.mean
    profiles, center = model.profiles(), model.components_[0].base.location
    assert profiles[["mean", "sd"]].isna().all(axis=None) and profiles["median"].iloc[0, 0] == pytest.approx(
        np.exp(center[0])
    )
    assert "median" in model.summary()
    assert "none" not in model.summary()


@pytest.mark.parametrize(("variance", "n_moments"), [(0.02, 2), (0.55, 1), (3, 0)])
def test_a_logged_exponential_tail_has_the_moments_below_its_rate(variance, n_moments):
    """A Laplace law of this variance falls at the rate √(2 / variance), and E exp(z) is 1 / (1 − variance / 2)."""
    logged = Transform(["log", "none"], [0, 0], [1, 1])
    law = law_of(TransformedComponent(mf.SAL([0, 5], np.diag([variance, 1]), [0, 0]), logged))
    assert np.isfinite([law.mean()[0], law.variances()[0]]).sum() == n_moments
    assert (law.mean()[1], law.variances()[1]) == (5, 1)
    if n_moments:
        assert law.mean()[0] == pytest.approx(1 / (1 - variance / 2), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    [
        mf.Columns({0: mf.Family("gaussian", structure="EII"), 1: "poisson"}),
        mf.Columns({1: Spherical, 0: "categorical"}),
        mf.Transformed("gaussian", {0: "logit", 1: "standard"}),
        mf.Transformed(mf.Columns({0: "t", 1: "negative-binomial"}), "log"),
    ],
    ids=str,
)
def test_the_conformance_suite(family):
    mf.testing.check_component(family)


def test_a_factor_keeps_its_structure_and_shares_it_between_components():
    frame, group = people()
    model = fitted(
        frame.drop(columns=["id", "visits"]), mf.Columns(mf.Transformed(mf.Family("gaussian", structure="EEE"), "log"))
    )
    first, second = (component.factors[0].base for component in model.components_)
    assert first.covariance == pytest.approx(second.covariance)
    assert model.n_parameters_ == 1 + 3 + 2 * (2 + 2 + 1 + 2)
    assert ari(model.labels_, group) == 1


def test_an_option_reaches_the_factors_that_take_it():
    assert mf.Family(FAMILY, structure="VVI") == mf.Columns(
        {
            ("age", "income"): mf.Transformed(mf.Family("gaussian", structure="VVI"), {"income": "log"}),
            "visits": "poisson",
            ("region", "owner", "grade"): "categorical",
        }
    )
    with pytest.raises(ValueError, match="Unknown option 'df'"):
        mf.Family(FAMILY, df=3)


def test_a_factor_keeps_its_floor():
    frame, group = people()
    frame["dose"] = np.where(group, 0, np.round(frame.age))
    model = fitted(frame, mf.Columns({"dose": "gaussian", "region": "categorical"}))
    assert min(c.factors[0].covariance[0, 0] for c in model.components_) == pytest.approx(1 / (2 * np.pi))
    assert "sits on dose = 0" in model.summary()


@pytest.mark.parametrize("structure", ["VVV", "EEE"])
def test_a_cluster_may_lack_all_the_columns_of_a_factor(structure):
    frame, group = people()
    frame.loc[group == 1, "income"] = np.nan
    family = mf.Columns({"income": mf.Family("gaussian", structure=structure), "age": "gaussian"})
    model = mf.MixtureClassifier(family, n_init=1).fit(frame, group)
    assert model.components_[0].factors[0].mean == pytest.approx([frame.income.mean()])
    assert model.score(frame, group) == 1


def test_a_density_only_family_can_be_a_factor_and_be_transformed():
    frame, group = people(60, gaps=True)
    family = mf.Columns({"income": mf.Transformed(SkewLogistic, "log"), "region": "categorical", "age": "gaussian"})
    model = fitted(frame, family, max_iter=10, convergence=None)
    assert ari(model.labels_, group) > 0.9
    assert (model.impute(frame).income > 0).all()


def test_a_product_s_draws_for_gaps_follow_each_factor_and_are_independent():
    component = Product([mf.Poisson([3]), mf.Gaussian([0, 0], [[1, 0.8], [0.8, 1]])], [[1], [2, 0]])
    (drawn,) = mf.Mixture([1], [component]).impute(np.tile([np.nan, np.nan, 1], (3000, 1)), n_draws=1, random_state=0)
    assert stats.kstest(drawn[:, 0], stats.norm(0.8, 0.6).cdf).pvalue > 0.01
    assert (drawn[:, 1].mean(), drawn[:, 1].var()) == pytest.approx((3, 3), rel=0.08)
    assert abs(np.corrcoef(drawn[:, :2].T)[0, 1]) < 0.06


def test_a_group_of_columns_knows_only_its_own_dependences():
    X = blobs(50, 3)[0]
    data = survey(open_rows(np.c_[X, X[:, 0] + X[:, 1]])).data
    assert [of_columns(data, group).floor.flat.shape[1] for group in [(3, 0, 1), (0, 2, 3)]] == [1, 0]


def test_the_order_of_a_category_s_levels_does_not_steer_a_start():
    seen = []

    def spy(X, weights, n_components, data, rng):
        seen.append(table_facts(data).embedding(X))
        return mf.KMeans()(X, weights, n_components, data, rng)

    with pytest.warns(mf.FitWarning, match="not identified"):
        fitted([["a"], ["b"], ["c"], ["d"]], "categorical", init=spy, n_init=1)
    distances = np.linalg.norm(seen[0][:, None] - seen[0], axis=-1)
    assert distances == pytest.approx(np.sqrt(2) * (1 - np.eye(4)))
    # As numbers, the levels 0 and 9 would be the farthest apart.
    X = np.repeat([[0, 0, 0], [9, 0, 0], [1, 1, 1], [8, 1, 1]], 10, axis=0)
    model = fitted(np.c_[X, X[:, 0], X[:, 1]], "categorical", init="kmeans", n_init=1, max_iter=1, convergence=None)
    assert ari(model.labels_, X[:, 1]) == 1


def test_noise_on_a_table_is_a_distribution():
    frame, _ = people()
    model = fitted(frame[["region", "visits"]], mf.Columns("poisson"), noise=True)
    noise = model.components_[-1]
    grid = np.array([(level, count) for level in range(3) for count in range(200)], float)
    assert np.exp(noise.log_density(grid)).sum() == pytest.approx(1, abs=0.01)
    assert model.n_parameters_ == 2 + 2 * 3
    assert model.sample(500)[0].visits.min() >= 0
    assert model.impute(people(gaps=True)[0]).region.notna().all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mf.Columns({}), "is empty"),
        (lambda: mf.Columns({1.5: "t"}), "name or position"),
        (lambda: mf.Columns(["t", "poisson"]), "Unknown family"),
        (lambda: mf.Transformed("t", "sqrt"), "Unknown transform"),
        (lambda: mf.Columns({"agee": "t"}), "no column 'agee'.*'age'"),
        (lambda: mf.Columns({"age": "t", ("income", "age"): "t"}), "lists column 'age' twice"),
        (lambda: mf.Columns({"region": "t"}), "column 'region' holds text"),
        (lambda: mf.Columns({"age": "poisson"}), r"value [\d.]+ in column 'age', row 0.*whole numbers"),
        (lambda: mf.Columns({"visits": mf.Transformed("t", "log")}), "value 0 in column 'visits'.*above 0"),
        (lambda: mf.Columns({"age": mf.Transformed("t", "logit")}), "in column 'age'.*between 0 and 1"),
        (lambda: mf.Transformed(FAMILY, {"visits": "log"}), "not take for a measurement"),
        (lambda: mf.Transformed("categorical", "log"), "no column of unbounded numbers"),
        (lambda: [mf.Columns({"age": "t"}), mf.Columns({"income": "t"})], "same columns"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        fitted(people()[0], make())
