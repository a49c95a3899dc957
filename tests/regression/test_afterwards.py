"""What a model with covariates answers, and what it refuses."""

import pickle

import attrs
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import mixframe as mf
from mixframe import kit
from tests.regression.test_fits import ON, covariates, crossing, estimates

LINES = mf.Regression("gaussian", ON)


def table():
    frame, Z, rng = covariates()
    return frame.assign(y=Z @ [1, 2, -1] + (frame.index % 3 == 0) * (20 + frame.x) + rng.normal(size=len(Z)))


@pytest.fixture(scope="module")
def model():
    return mf.MixtureModel(LINES, 2, proportions=mf.Logit("x"), random_state=0).fit(table())


def test_given_is_the_law_of_a_row(model):
    row = table().iloc[[5]]
    plain = model.given(row.iloc[0, :2])
    assert plain.log_density(row[["y"]]) == pytest.approx(model.score_samples(row))
    assert [c.mean[0] for c in plain.components] == pytest.approx(
        estimates(model) @ [1, row.x[5], row.sex[5] == "male"]
    )
    assert model.given({0: 1.5}, sex="male") == model.given(x=1.5, sex="male")


def test_impute_predicts_an_empty_response_with_draws(model):
    new, plain = pd.DataFrame({"x": [3.0], "sex": "male", "y": np.nan}), model.given(x=3, sex="male")
    assert model.impute(new).y[0] == pytest.approx(plain.mean[0])
    draws = model.impute(new.loc[[0] * 2000], n_draws=1, random_state=0)[0].y
    assert stats.kstest(draws, plain.cdf).pvalue > 0.01


def test_impute_gives_each_row_its_likelier_answer():
    frame, _, rng = covariates()
    frame["y"] = np.where(frame.x + rng.logistic(size=300) > 1, "yes", "no")
    model = mf.MixtureModel(mf.Regression("binomial", ON), 1).fit(frame)
    assert model.impute(pd.DataFrame({"x": [-3, 5], "sex": "male", "y": None})).y.tolist() == ["no", "yes"]
    assert model.given(x=5, sex="male").components[0].levels == (("no", "yes"),)


@pytest.mark.parametrize("kind", ["standard", "log"])
def test_coefficients_undo_standardising_and_keep_a_log(kind):
    frame, Z, rng = covariates()
    y = np.exp(Z @ [1, 0.5, -1] + rng.normal(size=len(Z)))
    for family in (mf.Transformed(LINES, kind), mf.Regression(mf.Transformed("gaussian", kind), ON)):
        model = mf.MixtureModel(family, 1).fit(frame.assign(y=y))
        assert_allclose(estimates(model)[0], sm.OLS(np.log(y) if kind == "log" else y, Z).fit().params)


@pytest.mark.slow
def test_bootstrap_errors_are_those_of_least_squares(model):
    frame, Z = table(), covariates()[1]
    found = mf.bootstrap(model, frame, 150, random_state=0)
    peers = [sm.OLS(frame.y[model.labels_ == g], Z[model.labels_ == g]).fit().bse for g in range(2)]
    peers += [[0, 0], sm.Logit(model.labels_, Z[:, :2]).fit(disp=0).bse]
    assert_allclose(found.coefficients().error, np.concatenate(peers), rtol=0.25)
    assert "y: sex = male" in str(found)
    assert "proportions: x" in found.to_frame().entry.tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mixframe.FitWarning")
def test_bootstrap_test_finds_two_lines():
    frame = crossing(mf.Gaussian([0], [[1]]), 80)[0]
    found = mf.bootstrap_test(
        frame, mf.Regression("gaussian", "x"), [1, 2], 24, n_init=2, init="random", random_state=0
    )
    assert found.n_components == 2
    assert 0 < np.median(found.null_statistics[1]) < 12


def test_compare_ranks_covariates_and_its_winner_needs_only_its_own(tmp_path):
    frame = table().assign(w=np.random.default_rng(1).normal(size=300))[["w", "x", "sex", "y"]]
    families = [mf.Columns({"y": mf.Regression("gaussian", on)}) for on in ([], ON, ["w", *ON])]
    assert (
        mf.compare(frame, families, 2, criterion="validated", random_state=0).candidates[-1].model.family == families[0]
    )
    mf.save(best := mf.compare(frame, families, 2, random_state=0).best, tmp_path / "best.json")
    assert best.family == families[1]
    assert mf.load(tmp_path / "best.json").score(table()) * 300 == pytest.approx(best.log_likelihood_)
    with pytest.raises(ValueError, match="name the responses"):
        mf.compare(frame, ["gaussian", LINES], 2)


def test_a_fit_continues_on_other_rows_and_columns(model):
    more = table().iloc[100:, ::-1]
    stays = clone(model).set_params(init=model.mixture_, max_iter=1, convergence=None).fit(more)
    assert_allclose(estimates(stays), estimates(model), atol=0.4)
    known = mf.MixtureModel([model.components_[0], LINES], random_state=0).fit(more)
    assert_allclose(estimates(known)[0], estimates(model)[0])


def test_reports_and_copies(model):
    frame = table().assign(outcome=model.labels_ * 2.0 + np.arange(300) % 2 / 3)
    assert "sex = male" in model.summary()
    told = mf.describe(model, frame)
    assert set(told.outside.column) == {"outcome"}
    assert told.profiles["mean", "x"][0] == pytest.approx(frame.x[model.labels_ == 0].mean())
    assert "mean covariates" in mf.merge(model, frame, method="linkage").summary()
    assert pickle.loads(pickle.dumps(model)).coefficients().equals(model.coefficients())


def test_a_classifier_tells_two_lines_apart():
    frame, labels = crossing(mf.Gaussian([0], [[0.1]]))
    assert mf.MixtureClassifier(mf.Regression("gaussian", "x")).fit(frame, labels).score(frame, labels) > 0.95


def test_lines_follow_a_square_and_hold_a_category():
    frame = table().assign(square=lambda own: own.x**2)
    model = mf.MixtureModel(mf.Regression("gaussian", [*ON, "square"]), 2, random_state=0).fit(frame)
    ax, common = mf.plotting.lines(model, frame), frame.sex.mode()[0]
    for line, own in zip(ax.lines, estimates(model), strict=True):
        x, y = line.get_data()
        assert_allclose(y, own[0] + own[1] * x + own[2] * (common == "male") + own[3] * x**2, atol=0.02)
    assert ax.get_title() == f"At sex = {common}"
    assert len(mf.plotting.lines(model, frame, "sex").lines[0].get_xdata()) == 2


@pytest.mark.parametrize(
    "call",
    [
        lambda m: m.sample(),
        lambda m: m.cdf(0),
        lambda m: m.quantile(0.5),
        lambda m: m.cut_points(),
        lambda m: m.profiles(),
        lambda m: m.tail_probability(table()),
        lambda m: m.mixture_.mean,
        lambda m: m.mixture_.marginal([0]),
        lambda m: m.mixture_.log_density([[0]]),
        lambda m: mf.plotting.density(m),
        lambda m: mf.plotting.profiles(m),
        lambda m: m.given(x=1),
        lambda m: m.given(x=1, sex="male", age=2),
    ],
)
def test_a_call_without_covariates_says_to_use_given(model, call):
    with pytest.raises(ValueError, match="given"):
        call(model)


@attrs.frozen
class Centred(kit.DensityComponent):
    scale: np.ndarray = kit.positive(start=lambda moments: moments.sd)

    def log_density(self, X):
        return stats.norm.logpdf(X, 0, self.scale).sum(axis=1)


@pytest.mark.parametrize(
    ("family", "change", "cause"),
    [
        (LINES, {"x": lambda f: f.x.mask(f.index == 7)}, "column 'x', row 7.*drop those rows"),
        (LINES, {"sex": lambda f: f.sex.mask(f.index == 7)}, "column 'sex', row 7"),
        (LINES, {"x": 3.0}, "column 'x' is constant. Leave it out"),
        (LINES, {"sex": "male"}, "column 'sex' is constant"),
        (mf.Regression("t", [*ON, "w"]), {"w": lambda f: 2 * f.x + (f.sex == "male")}, "'w' repeats .* 'x', 'sex'"),
        (mf.Regression("t", ["x", "x"]), {}, "lists column 'x' twice"),
        (mf.Regression("t", "age"), {}, "no column 'age'"),
        (mf.Regression("t", [*ON, "y"]), {}, "none to be a response"),
        (mf.Regression("t", "sex", shared="x"), {}, "shared lists column 'x'"),
        (mf.Regression("t", "sex", exposure="x"), {}, "exposure is for"),
        (mf.Regression("poisson", "sex", trials="x"), {}, "trials is for"),
        (mf.Regression("poisson", "sex", exposure="x"), {"y": 1}, "exposure -.* in column 'x'"),
        (mf.Regression("poisson", ON), {}, "column 'y'.*whole numbers"),
        (mf.Regression("binomial", ON, trials="n"), {"y": 3, "n": 2}, "3 successes in column 'y', but only 2 .* 'n'"),
        (mf.Regression("binomial", ON), {"y": np.arange(300) % 3}, "column 'y' has 3 different"),
        (mf.Regression("categorical", ON), {"y": 1}, "no location or link"),
        (mf.Regression(Centred, ON), {}, "no free location"),
        (mf.Regression(mf.Family("gaussian", mean=0), ON), {}, "no free location"),
        (mf.Regression(LINES, "x"), {}, "inside another"),
        (mf.Columns({"y": LINES, "x": "t"}), {}, "column 'x', which is a covariate"),
    ],
)
def test_bad_input(family, change, cause):
    with pytest.raises(ValueError, match=cause):
        mf.MixtureModel(family, 2, n_init=1).fit(table().assign(**change))


def test_later_rows_need_known_covariates(model):
    with pytest.raises(ValueError, match=r"level 'other' in column 'sex'.*one of \['female', 'male'\]"):
        model.predict(table().assign(sex="other"))
    with pytest.raises(ValueError, match=r"column 'x'.*no gaps"):
        model.impute(table().assign(x=np.nan, y=np.nan))
    with pytest.raises(ValueError, match="level 'other'"):
        model.given(x=1, sex="other")


def test_a_row_without_weight_may_lack_its_covariates():
    frame, weights = table(), (np.arange(300) >= 2) * 1.0
    frame.loc[0, "x"], frame.loc[1, "sex"] = np.nan, "other"
    fits = [mf.MixtureModel(LINES, 1).fit(X, sample_weight=w) for X, w in ((frame, weights), (frame[2:], None))]
    assert_allclose(*map(estimates, fits))
    assert fits[0].score(frame, sample_weight=weights) == pytest.approx(fits[1].score(frame[2:]))


@pytest.mark.parametrize(
    ("options", "y", "named"),
    [
        ({"family": mf.Regression("binomial", ON)}, lambda f: f.x > 1, "'x' for y"),
        ({"family": mf.Regression("poisson", ON)}, lambda f: (f.sex == "female") * (1 + f.index % 4), "'sex = male'"),
        ({"n_components": 2, "proportions": mf.Logit(ON)}, lambda f: f.y % 1 + 9 * (f.x > 1), "'x' for proportions"),
    ],
)
@pytest.mark.parametrize("convergence", ["aitken", None])
def test_coefficients_that_run_away_stay_finite_and_are_named(options, y, named, convergence):
    with pytest.warns(mf.FitWarning, match=f"infinity.*{named}"):
        model = mf.MixtureModel(**options, n_init=2, convergence=convergence, max_iter=300, random_state=0).fit(
            table().assign(y=y)
        )
    assert np.abs(model.coefficients().estimate).max() < 1e7


def test_a_component_with_no_more_rows_than_coefficients_is_degenerate(model):
    counts = mf.MixtureModel(mf.Regression("poisson", ON), 1).fit(table().assign(y=np.arange(300) % 4))
    for component in (model.components_[0], counts.components_[0]):
        assert "no more rows than coefficients" in component.degeneracy(3)
        assert component.degeneracy(20) is None


def test_what_takes_no_covariates_says_so(model):
    with pytest.raises(ValueError, match="takes no covariates"):
        mf.AutoMixture(families=LINES).fit(table())
    with pytest.raises(ValueError, match="cannot be adapted"):
        mf.MixtureModel(LINES, prior=mf.Prior(mixture=model.mixture_)).fit(table())
