"""What summaries say of the fit itself: criteria, the table of categories, floors and edges."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import mixframe as mf
from mixframe.auto.account import _adjusted_rand_index
from tests.cases import blobs

# Stouffer and Toby (1951), with the counts from 2222 down to 1111. Goodman (1974) has G² = 2.72 for two classes.
PATTERNS = np.array([[2 - (k >> bit & 1) for bit in (3, 2, 1, 0)] for k in range(16)])
COUNTS = np.array([42, 23, 6, 25, 6, 24, 7, 38, 1, 4, 1, 6, 2, 9, 2, 20])


def test_two_classes_have_goodmans_g_squared(tmp_path):
    model = mf.MixtureModel("categorical", 2, random_state=0).fit(PATTERNS, sample_weight=COUNTS)
    mf.save(model, tmp_path / "classes.json")
    assert "G² 2.72 on 6 degrees of freedom, p = 0.84" in mf.load(tmp_path / "classes.json").summary()


def test_one_class_has_the_g_squared_of_independence_on_the_complete_rows():
    X = np.repeat(PATTERNS[:, :2], COUNTS, axis=0).astype(float)
    expected = stats.chi2_contingency(pd.crosstab(*X.T), correction=False, lambda_="log-likelihood").statistic
    assert f"G² {expected:.2f} on 1 degrees" in mf.MixtureModel("categorical", 1).fit(X).summary()
    X[0, 0] = np.nan
    assert "of the complete rows" in mf.MixtureModel("categorical", 1).fit(X).summary()


@pytest.mark.parametrize(("name", "cost"), [("sabic", np.log(152 / 24)), ("caic", np.log(150) + 1)])
def test_the_further_criteria(name, cost):
    X, classes = blobs(150)
    result = mf.compare(X, "gaussian", [1, 2, 3], criterion=name, random_state=0)
    best = result.best
    assert getattr(best, name)(X) == pytest.approx(-2 * best.log_likelihood_ + cost * best.n_parameters_)
    assert result.candidates[0].score == pytest.approx(result.to_frame()[name].min())
    classifier = mf.MixtureClassifier().fit(X, classes)
    extra = getattr(classifier, name)(X, classes) - classifier.aic(X, classes)
    assert extra == pytest.approx((cost - 2) * classifier.n_parameters_)


@pytest.mark.parametrize("origin", [0, 1.5])
def test_a_component_sits_on_a_value_that_was_recorded(origin, tmp_path):
    rng = np.random.default_rng(0)
    months = origin + np.r_[np.full(95, 60), np.full(5, 54), rng.choice([6, 12, 18, 24, 30], 100)]
    X = pd.DataFrame({"months": months, "age": rng.normal(40, 10, 200)})
    model = mf.AutoMixture(2, mf.Family("gaussian", structure="VVI"), {"months": "number"}, random_state=0).fit(X)
    plain = mf.MixtureModel(mf.Family("gaussian", structure="VVI"), 2, random_state=0).fit(X)
    mf.save(plain, tmp_path / "model.json")
    assert f"sits on months = {60 + origin:g}," in mf.load(tmp_path / "model.json").summary()
    assert ("resolution allows" in model.summary()) == ("resolution allows" in model.best_.summary())


def test_an_automatic_summary_has_the_notes_of_its_winner():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.normal(45, 10, 200), "debt": np.r_[np.zeros(70), rng.normal(600, 150, 130).round()]})
    assert "sits on debt = 0" in mf.AutoMixture(2, "gaussian", {"debt": "number"}, random_state=0).fit(X).summary()


def test_a_combination_on_the_floor_names_the_column_whose_step_holds_it():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"limit": rng.normal(5000, 2000, 300).round(), "cards": rng.integers(1, 7, 300)})
    X["balance"] = (0.33 * X["limit"] + 25 * X["cards"] + rng.normal(0, 8, 300)).round()
    assert "combination of limit, cards, balance" in mf.MixtureModel(resolution=1).fit(X).summary()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mixframe.FitWarning")
def test_a_comparison_says_if_its_winner_rests_on_a_hard_edge():
    """An exponential sample has maxima on the bound of 100 for the slant, and some have one short of it."""
    told, rests = [], []
    for seed in range(4):
        for draw in (np.random.default_rng(seed).exponential, np.random.default_rng(seed).laplace):
            comparison = mf.compare(draw(size=(200, 1)), ["gaussian", "sal"], 1, random_state=seed)
            (winner,) = comparison.best.components_
            told.append("hard edge" in str(comparison))
            rests.append(bool(winner.skewness[0] ** 2 / winner.scale[0, 0] > 99**2))
    assert told == rests
    assert any(told)


@pytest.mark.slow
def test_finalists_that_tell_other_stories_are_named():
    """Four clusters cut a round cloud anywhere, and two groups far apart leave no choice."""
    families = [mf.Family("gaussian", structure=name) for name in ("VVV", "EEE", "VII")]
    cloud = np.random.default_rng(0).normal(size=(300, 3))
    assert "disagree about the groups" in mf.AutoMixture(4, families, random_state=0).fit(cloud).summary()
    assert "disagree" not in mf.AutoMixture(2, families, random_state=0).fit(blobs(150, gap=8)[0]).summary()


def test_the_agreement_is_scikit_learns_on_repeated_rows():
    first, second, weights = np.random.default_rng(0).integers([[-1], [0], [1]], 4, (3, 50))
    expected = adjusted_rand_score(first.repeat(weights), (first + second // 3).repeat(weights))
    assert _adjusted_rand_index(first, first + second // 3, weights) == pytest.approx(expected)
