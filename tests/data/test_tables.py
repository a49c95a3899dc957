import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

import mixframe as mf
from tests.cases import blobs, brief, each_family

X = np.round(blobs()[0] * 30) + 10_000
NAMES = ["height", "width"]
FRAME = pd.DataFrame(X, columns=NAMES)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


FORMS = {
    "list": X.tolist(),
    "tuples": tuple(map(tuple, X)),
    "float32": X.astype(np.float32),
    "int16": X.astype(np.int16),
    "uint64": X.astype(np.uint64),
    "big-endian": X.astype(">f8"),
    "object": X.astype(object),
    "read-only": read_only(X),
    "fortran": np.asfortranarray(X),
    "strided": np.repeat(np.repeat(X, 2, axis=0), 3, axis=1)[::2, ::3],
    "unmasked": np.ma.array(X),
    "pandas": FRAME,
    "nullable": FRAME.astype({"height": "Int64", "width": "Float32"}),
    "arrow-backed": FRAME.astype({"height": "int32[pyarrow]", "width": "double[pyarrow]"}),
    "decimal": FRAME.map(Decimal),
    "mixed names": FRAME.set_axis([1, "b"], axis=1),
    "polars": pl.DataFrame(X, schema=NAMES).cast({"height": pl.Int32}),
    "arrow": pa.Table.from_pandas(FRAME),
}


@pytest.mark.slow
@each_family
def test_every_form_of_the_same_numbers_gives_the_same_fit(family):
    expected = brief(family, max_iter=3).fit(X)
    for name, form in FORMS.items():
        model = brief(family, max_iter=3).fit(form)
        assert model.mixture_ == expected.mixture_, name
        assert (model.score_samples(form) == expected.score_samples(X)).all(), name


@pytest.mark.parametrize("frame", [FRAME, FORMS["polars"]], ids=["pandas", "polars"])
def test_names_are_kept_and_checked(frame):
    model = brief().fit(frame)
    assert model.feature_names_in_.tolist() == NAMES
    assert "width" in model.summary()
    with pytest.raises(ValueError, match="same order"):
        model.predict(frame[NAMES[::-1]])
    with pytest.raises(ValueError, match="now missing:\n- width"):
        model.bic(frame[NAMES[:1]])
    assert not hasattr(model.fit(X), "feature_names_in_")


def test_default_names_are_checked_only_for_order():
    model = brief().fit(pd.DataFrame(X))
    with pytest.raises(ValueError, match="same order"):
        model.predict(pd.DataFrame(X)[[1, 0]])
    assert (model.predict(FRAME) == brief().fit(FRAME).predict(pd.DataFrame(X))).all()


COLUMNS = [
    (["a", "b"], "holds text, such as 'a' in row 0"),
    (["1,5", "2"], "holds text.*'1,5' looks like a decimal comma"),
    (["3", "-1.234,5"], "holds text.*looks like a decimal comma"),
    ([datetime.date(2020, 1, 1)] * 2, "holds dates"),
    ([datetime.datetime(2020, 1, 1)] * 2, "holds dates"),
    ([datetime.timedelta(1)] * 2, "holds dates or times"),
]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
@pytest.mark.parametrize(("values", "cause"), COLUMNS)
def test_a_column_that_is_not_numeric_is_named(kind, values, cause):
    with pytest.raises(ValueError, match=f"column 'odd' {cause}"):
        brief().fit(kind({"fine": [1.0, 2.0], "odd": values}))


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (pd.DataFrame({"kind": pd.Categorical([1, 2])}), "column 'kind' is categorical"),
        (pl.DataFrame({"kind": ["a", "b"]}).cast(pl.Categorical), "column 'kind' is categorical"),
        ([[1, "2,5"], [2, "3"]], "column 1 holds text.*decimal comma"),
        ([[1, 2], [3]], "Row 1 of X has 1 values"),
        (np.arange(5.0), r"Reshape your data with X.reshape\(-1, 1\)"),
        (np.empty((0, 2)), "no rows"),
        ([], "no rows"),
        (FRAME[:0], "no rows"),
        (np.empty((5, 0)), "0 feature"),
        (np.ones((3, 3, 3)), "dim 3"),
        (X * 1j, "Complex"),
        (sparse.eye(3).tocsr(), "[Ss]parse"),
        ("rows.csv", "got str"),
        (X * 1e200, "columns 0, 1 is too large or too small"),
        (X * 1e-200, "too large or too small"),
        ([[1, None], [2, None]], "only missing values in column 1"),
        (np.ma.masked_equal([[1, -9], [3, -9]], -9), "only missing values in column 1"),
        (pd.DataFrame({"a": [1, 2], "b": pd.array([None, None], "Int64")}), "only missing values in column 'b'"),
        (pl.DataFrame({"a": [None, None], "b": [1, 2]}), "only missing values in column 'a'"),
        ([[np.nan, None]], "none has both a value and a weight"),
        ([[np.nan, 2], [3, -np.inf]], r"1 infinite value \(infinity\) in column 1; the first is in row 1"),
        ([[1, 2], [3, np.inf]], r"1 infinite value \(infinity\) in column 1"),
    ],
)
def test_bad_input_is_named(bad, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        brief().fit(bad)


@pytest.mark.parametrize("method", ["fit", "predict", "predict_proba", "score_samples", "score", "bic"])
def test_infinite_values_are_counted_over_all_blocks(method):
    rows = blobs(100_000)[0]
    rows[[40_000, 99_999], 1] = np.inf
    with pytest.raises(ValueError, match=r"2 infinite values .* column 1; the first is in row 40000"):
        getattr(brief().fit(X), method)(rows)


def test_a_request_beyond_memory_is_refused_with_the_estimate():
    with pytest.raises(MemoryError, match=r"100,000 columns needs about 3,040 GB"):
        brief().fit(np.broadcast_to(0.0, (50, 100_000)))
    with pytest.raises(MemoryError, match="GB"):
        mf.compare(np.broadcast_to(0.0, (50, 100_000)))
