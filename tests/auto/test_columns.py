"""What AutoMixture takes each column for."""

import datetime
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixframe as mf
from mixframe.auto.choosing import choose_columns

N = 200
RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(2, N))
LEVEL = RNG.integers(0, 4, N)
BASE = pd.DataFrame({"a": A, "b": B, "level": np.array(list("pqrs"))[LEVEL]})


def uses(table, columns=None, weights=None):
    return choose_columns(table, weights, table, weights, columns).choices.uses


@pytest.mark.parametrize(
    ("name", "values", "role", "reason"),
    [
        ("x", RNG.normal(50, 5, N).round(), "number", "numbers"),
        ("price", RNG.lognormal(12, 1, N).round(), "log", "skewed"),
        ("rating", RNG.geometric(0.3, N).clip(1, 10), "ordinal", "from 1 to 10"),
        ("visits", RNG.negative_binomial(1, 0.25, N), "count", "zero"),
        ("spent", RNG.lognormal(3, 1, N) * (RNG.random(N) < 0.7), "heaped", "at 0; the rest logged"),
        ("stage", RNG.integers(1, 5, N) / 2, "category", "only 4"),
        ("flag", RNG.random(N) < 0.3, "category", "2 levels"),
        ("rare", np.where(np.arange(N) == A.argmax(), "yes", "no"), "category", "2 levels"),
        ("lipid", RNG.integers(100, 160, N), "number", "numbers"),
        ("price index", RNG.integers(90, 130, N), "number", "numbers"),
        ("x", np.nan, "left out", "empty"),
        ("x", [None] * N, "left out", "empty"),
        ("x", "same", "left out", "constant"),
        ("x", np.where(np.arange(N) < 5, A, np.nan), "left out", "nearly empty: 5"),
        ("x", RNG.permutation(N), "left out", "never repeat"),
        ("x", RNG.choice(3 * N, N, replace=False), "left out", "never repeat"),
        ("storeID", RNG.integers(1000, 1030, N), "left out", "by its name"),
        ("townid", RNG.integers(1, 20, N), "left out", "by its name"),
        ("x", [f"note {i}" for i in range(N)], "left out", "free text"),
        ("x", [f"make {i % 70}" for i in range(N)], "left out", "too many levels: 70"),
        ("x", [f"{v:.2f}" for v in A[1:]] + ["n/a"], "left out", "read as text, such as 'n/a'"),
        ("x", pd.date_range("2020", periods=N), "left out", "dates"),
        ("x", [datetime.date(2020, 1, 1 + i % 9) for i in range(N)], "left out", "dates"),
        ("x", [f"2020-01-{1 + i % 9:02}" for i in range(N)], "left out", "dates"),
        ("x", [[i] for i in range(N)], "left out", "not numbers"),
        ("x", np.exp(A), "left out", "determined by 'a'"),
        ("x", (32 - 1.8 * A).astype(np.float32), "left out", "determined by 'a'"),
        ("x", 1e9 * (A - 2 * B), "left out", "determined by 'a', 'b'"),
        ("x", np.where(B > 0.3, "high", "low"), "left out", "determined by 'b'"),
        ("x", LEVEL % 2, "left out", "determined by 'level'"),
        ("x", np.array(list("WXYZ"))[LEVEL], "left out", "determined by 'level'"),
        ("x", A + 0.01 * RNG.normal(size=N), "number", "numbers"),
        ("hours", np.where(np.arange(N) % 4, RNG.normal(38, 8, N).round(), 40), "heaped", "at 40"),
        ("score", RNG.normal(85, 15, N).round(1).clip(0, 100), "heaped", "at 100"),
        ("x", pd.Categorical(RNG.choice(["no", "so-so", "yes"], N), ordered=True), "ordinal", "3 ordered levels"),
        ("months_paid", RNG.integers(1, 25, N), "number", "numbers"),
        ("year", RNG.integers(1995, 2005, N), "left out", "calendar year"),
        ("saleMonth", RNG.integers(1, 13, N), "left out", "calendar month"),
        ("x", RNG.choice(["Jan", "Feb", "March"], N), "left out", "calendar month"),
        ("year_of_birth", RNG.normal(1975, 9, N).round(), "number", "numbers"),
        ("years", RNG.normal(20, 5, N).round(), "number", "numbers"),
    ],
)
def test_each_kind_of_column(name, values, role, reason):
    found = uses(BASE.assign(**{name: values}))
    assert [found[key].role for key in BASE] == ["number", "number", "category"]
    assert found[name].role == role and reason in found[name].reason


def test_series_that_only_rise_together_stay():
    growing = pd.DataFrame(RNG.random((N, 2)).cumsum(axis=0) - 50)
    assert {use.role for use in uses(growing).values()} == {"number"}


@pytest.mark.slow
@pytest.mark.parametrize("drop_first", [False, True])
@pytest.mark.parametrize("dtype", [int, bool])
def test_dummies_give_the_fit_of_their_category(drop_first, dtype):
    table = BASE.assign(a=A + 5 * (LEVEL > 1))
    spread = pd.get_dummies(table, columns=["level"], drop_first=drop_first, dtype=dtype)
    one, many = (mf.AutoMixture(2, "gaussian", random_state=0).fit(X) for X in (table, spread))
    assert many.n_parameters_ == one.n_parameters_
    assert many.log_likelihood_ == pytest.approx(one.log_likelihood_, abs=0.5)
    assert many.sample(200)[0].filter(like="level").sum(axis=1).max() == 1


@pytest.mark.slow
@given(seed=st.integers(0, 2**32), n_levels=st.integers(3, 11), lean=st.floats(0.2, 0.8))
def test_the_coding_of_a_scale_does_not_change_its_role(seed, n_levels, lean):
    answers = np.random.default_rng(seed).binomial(n_levels - 1, lean, N)
    assert len({uses(BASE.assign(q=answers + first))["q"].role for first in (0, 1, -3)}) == 1


def test_a_heaped_column_that_is_asked_for_has_a_heap_at_its_commonest_value():
    table = BASE.assign(x=np.where(np.arange(N) < 6, 0.25, RNG.normal(size=N)))
    assert uses(table)["x"].role == "number"
    assert uses(table, {"x": "heaped"})["x"] == ("heaped", "as asked: 3% at 0.25")
    with pytest.raises(ValueError, match="'level' cannot be heaped"):
        uses(table, {"level": "heaped"})


def test_a_mask_picks_columns():
    assert [use.role for use in uses(BASE, np.array([False, True, True])).values()] == [
        "left out",
        "number",
        "category",
    ]
    with pytest.raises(ValueError, match="each of the 3 columns"):
        uses(BASE, [True, False])


@pytest.mark.parametrize(
    ("table", "warning"),
    [
        (BASE.assign(x=[f"{v:.2f}" for v in A[1:]] + ["?"]), r"'x' is left out.*'\?'"),
        (BASE.assign(x=[str(k) for k in LEVEL[1:] % 3 + RNG.integers(0, 2, N - 1)] + ["?"]), "'x' is taken for a"),
        (BASE.assign(x=RNG.choice(["yes", "Yes ", "no"], N)), "only by case or spaces, such as 'Yes ' and 'yes'"),
    ],
)
def test_what_looks_like_misread_data_is_warned_of(table, warning):
    with pytest.warns(mf.FitWarning, match=warning):
        mf.AutoMixture(1, "gaussian", random_state=0).fit(table)


def test_a_file_that_was_split_at_the_wrong_separator_is_recognised():
    with pytest.raises(ValueError, match="sep=';'"):
        mf.AutoMixture().fit(pd.read_csv(io.StringIO(BASE.to_csv(sep=";", index=False))))


@given(seed=st.integers(0, 2**32), n=st.integers(30, 200))
def test_independent_columns_are_never_taken_for_determined(seed, n):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "a": rng.normal(size=n).round(1),
            "b": rng.poisson(1, n),
            "c": rng.random(n) < 0.05,
            "d": rng.integers(0, 5, n),
        }
    )
    assert not [use for use in uses(table).values() if "determined" in use.reason]


def test_columns_overrides_any_choice():
    table = BASE.assign(twice=2 * A, row=range(N), share=RNG.random(N))
    found = uses(table, {"twice": "number", ("row", 1): "count", "level": None, -1: "logit"})
    assert [use.role for use in found.values()] == ["left out", "count", "left out", "number", "count", "logit"]
    assert found["a"].reason == "determined by 'twice'"
    listed = uses(table, ["row", "level"])
    assert [key for key, use in listed.items() if use.role != "left out"] == ["level", "row"]


def test_a_table_of_frequencies_is_judged_by_its_weights():
    table = pd.DataFrame({"deck": list("abcdefgh"), "size": [1, 2, 3, 4] * 2})
    assert [use.role for use in uses(table).values()] == ["left out", "number"]
    assert [use.role for use in uses(table, ["deck", "size"], np.full(8, 30.0)).values()] == ["category", "ordinal"]
    ages = pd.DataFrame({"age": np.arange(18, 80)})
    assert uses(ages, weights=np.r_[np.arange(2.0, 33), np.arange(33.0, 2, -1)])["age"].role == "number"


def test_columns_without_names_of_their_own_go_by_position():
    table = pd.DataFrame(np.c_[np.ones(N), A, np.exp(B)], columns=["c", "x", "x"])
    model = mf.AutoMixture(1, "gaussian", random_state=0).fit(table)
    assert {key: use.role for key, use in model.columns_.items()} == {"c": "left out", 1: "number", 2: "log"}
    assert model.predict(table).shape == (N,)


@pytest.mark.parametrize("hold", [pd.DataFrame, pl.DataFrame])
def test_a_table_with_nothing_to_model_says_what_each_column_was(hold):
    table = hold({"id": list(range(50)), "name": [f"n{i}" for i in range(50)], "year": [2020] * 50})
    with pytest.raises(ValueError, match=r"(?s)nothing to model.*'id': an id.*'name': an id or free.*'year': constant"):
        mf.AutoMixture().fit(table)
