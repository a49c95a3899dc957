"""Verdicts on tables that have more rows than the model is chosen on."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mixframe as mf
from mixframe.auto.census import Census, Values
from mixframe.auto.choosing import choose_columns
from mixframe.data.tables.headings import Heading

N = 30_000
RNG = np.random.default_rng(0)
A = RNG.normal(size=N)
LAST = np.arange(N) == N - 1
TABLE = pd.DataFrame(
    {
        "a": A,
        "flag": LAST.astype(int),
        "serial": RNG.permutation(3 * N)[:N],
        "amount": np.where(LAST, -1, RNG.lognormal(3, 1, N)),
        "twice": 2 * A,
        "nearly": 3 * A + LAST,
        "visits": RNG.negative_binomial(1, 0.2, N) + LAST / 2,
    }
)


def roles(table, weights=None):
    excerpt, own = TABLE[:2000], None if weights is None else weights[:2000]
    return {key: use.role for key, use in choose_columns(table, weights, excerpt, own, None).choices.uses.items()}


@pytest.mark.parametrize("hold", [pd.DataFrame, pl.from_pandas, lambda table: dd.from_pandas(table, npartitions=3)])
def test_the_last_row_counts(hold):
    assert roles(hold(TABLE)) == {
        "a": "number",
        "flag": "category",
        "serial": "left out",
        "amount": "number",
        "twice": "left out",
        "nearly": "number",
        "visits": "number",
    }


def test_a_row_without_weight_does_not():
    found = roles(TABLE, 1.0 - LAST)
    assert [found[key] for key in ("flag", "amount", "nearly", "visits")] == ["left out", "log", "left out", "count"]


def test_a_column_that_the_excerpt_hardly_shows_is_in_the_last_fit():
    table = TABLE[["a", "flag"]][-5000:].assign(rare=np.where(np.arange(5000) % 250, np.nan, A[:5000]))
    model = mf.AutoMixture(1, "gaussian", random_state=0).fit(table)
    assert list(model.best_.feature_names_in_) == ["a", "flag", "rare"]


@given(seed=st.integers(0, 2**32), n_values=st.sampled_from([3, 500, 20_000]), cut=st.integers(1, 9_999))
def test_censuses_of_parts_add_up_to_that_of_the_whole(seed, n_values, cut):
    def census(x):
        return Census.of(Values.of(Heading(0, "x", "numbers"), x, np.ones(len(x))))

    x = np.random.default_rng(seed).integers(n_values, size=10_000) / 2
    whole, added = census(x), census(x[:cut]) + census(x[cut:])
    assert dict(zip(added.values, added.counts, strict=True)) == dict(zip(whole.values, whole.counts, strict=True))
    assert (added.n_values, added.lowest[0], added.most) == (len(x), x.min(), x.max())
    assert added.n_distinct == pytest.approx(len(np.unique(x)), rel=0.1)
