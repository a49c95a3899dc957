import datetime
import io
import subprocess
import sys
from decimal import Decimal

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mixframe as mf
from mixframe.data.rows.opening import open_rows
from mixframe.data.tables import mirroring
from mixframe.data.tables.labels import encode_labels
from tests.cases import blobs, brief

X = blobs()[0]
FRAME = pd.DataFrame(X, columns=["a", "b"], index=pd.Index(np.arange(200) ** 2, name="id"))


def read(table):
    return np.asarray(open_rows(table).X, dtype=float)


@given(st.lists(st.tuples(st.none() | st.integers(-(2**62), 2**62), st.none() | st.booleans()), min_size=1, max_size=6))
def test_every_container_gives_the_same_numbers_and_gaps(rows):
    expected = np.array([[np.nan if v is None else float(v) for v in row] for row in rows])
    counts, flags = map(list, zip(*rows, strict=True))
    table = pa.table({"n": pa.array(counts, pa.int64()), "flag": pa.array(flags, pa.bool_())})
    nullable = pd.DataFrame({"n": pd.array(counts, "Int64"), "flag": pd.array(flags, "boolean")})
    masked = np.ma.array([[v or 0 for v in row] for row in rows], mask=np.isnan(expected))
    forms = [rows, table, table.to_batches()[0], pl.from_arrow(table), nullable, nullable.astype(object)]
    forms += [table.to_pandas(types_mapper=pd.ArrowDtype), masked, list(masked), [list(row) for row in masked]]
    forms += [masked.astype(object), da.from_array(masked, chunks=(2, 1))]
    for form in forms:
        assert_array_equal(read(form), expected)
    for series in (table["n"], table["n"].chunk(0), nullable["n"], pl.Series(counts, dtype=pl.Int128)):
        assert_array_equal(read(series), expected[:, :1])


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        (pd.DataFrame({"a": pd.arrays.SparseArray([0.0, 1.5])}), [0, 1.5]),
        (pd.DataFrame({"a": np.array([1, 1.5], np.float16)}), [1, 1.5]),
        (pd.DataFrame({"a": np.array([1, 1.5], ">f8")}), [1, 1.5]),
        (pd.DataFrame({"a": [True, False]}), [1, 0]),
        (pa.table({"a": [Decimal("1.15"), None]}), [1.15, np.nan]),
        (pl.DataFrame({"a": [Decimal("1.15"), None]}), [1.15, np.nan]),
        (pa.table({"a": [None, None]}), [np.nan, np.nan]),
        (pl.DataFrame({"a": [None, None]}), [np.nan, np.nan]),
    ],
)
def test_rarer_numeric_types(table, expected):
    assert_array_equal(read(table)[:, 0], expected)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (pa.table({"a": pa.array([1, 2]).dictionary_encode()}), "'a' is categorical"),
        (pa.table({"a": pa.array([1, 2]).dictionary_encode()}).to_pandas(types_mapper=pd.ArrowDtype), "categorical"),
        (pa.table({"a": [[1], [2]]}), "'a' holds nested"),
        (pd.DataFrame({"a": [[1], [2]]}), "'a' holds values that are not numbers"),
        (pd.DataFrame({"a": [1j, 2]}), "'a' holds complex"),
        (pd.DataFrame({"a": pd.period_range("2020", periods=2, freq="D")}), "'a' holds dates"),
        (pd.Series([*[1.0] * 150, "2"], name="a"), "'a' holds text, such as '2' in row 150"),
        (pl.DataFrame({"a": [1.0]}).lazy(), "Collect it"),
        (pd.DataFrame(index=range(3)), "0 feature"),
        (dd.from_pandas(FRAME, npartitions=2).query("a > 1000"), "no rows"),
    ],
)
def test_what_is_not_a_table_of_numbers_is_named(table, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        open_rows(table)


@pytest.mark.parametrize("reader", [pd.read_csv, pl.read_csv])
@pytest.mark.parametrize("cell", ["#DIV/0!", "３"])
def test_the_cell_that_turned_a_column_into_text_is_shown(reader, cell):
    with pytest.raises(ValueError, match=f"'a' holds text, such as '{cell}' in row 2"):
        open_rows(reader(io.StringIO(f"a,b\n1.5,1\n2,2\n{cell},3\n")))


@pytest.mark.parametrize("separator", [";", "\t"])
def test_a_file_that_was_split_at_its_decimal_commas_is_refused(separator):
    text = "a;b\n3,6;79,5\n1,8;54,0\n".replace(";", separator)
    with pytest.raises(ValueError, match="split at its decimal commas"):
        open_rows(pd.read_csv(io.StringIO(text)))
    assert read(pd.read_csv(io.StringIO(text), sep=separator, decimal=",")).tolist() == [[3.6, 79.5], [1.8, 54]]
    assert read(pd.DataFrame({"mass; dry": [1.0]}, index=["oak; old"])).tolist() == [[1]]


def test_a_frame_of_one_type_is_not_copied_or_changed():
    frame = pd.DataFrame(X.astype(np.float32), columns=["a", "a"])
    rows = open_rows(frame)
    assert np.shares_memory(rows.X, frame.to_numpy())
    assert rows.names == tuple(frame.columns) == ("a", "a")


@pytest.mark.parametrize("frame", [FRAME, FRAME.rename_axis(None), FRAME.set_index(FRAME.index.astype(str))])
def test_the_pandas_index_in_an_arrow_table_is_not_a_column(frame):
    table = pa.Table.from_pandas(frame)
    for form in (table, table.to_batches()[0], table.select(["a", "b"])):
        assert open_rows(form).names == ("a", "b")
        assert_array_equal(read(form), X)


def test_a_series_is_one_column():
    expected = brief().fit(X[:, :1])
    for series in (FRAME["a"], pl.Series("a", X[:, 0]), dd.from_pandas(FRAME["a"], npartitions=1)):
        model = brief().fit(series)
        assert (model.mixture_, model.feature_names_in_.tolist()) == (expected.mixture_, ["a"])
    for unnamed in (pd.Series(X[:, 0]), pl.Series(X[:, 0]), pa.array(X[:, 0])):
        assert open_rows(unnamed).names is None


@pytest.mark.slow
def test_arrow_needs_no_pandas():
    script = """
import sys
class Absent:
    def find_spec(self, name, path, target=None):
        if name == "pandas":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
import mixframe as mf, pyarrow as pa
table = pa.table({"a": [1, 2, 4, 7, 8, 12], "b": [0.5, 0.1, 0.9, 0.4, 0.2, 0.8]})
model = mf.MixtureClassifier().fit(table, pa.array(list("xxxyyy")).dictionary_encode(), pa.array([2] * 6))
print(*model.feature_names_in_, *model.predict(table))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == list("abxxxyyy"), done.stderr


@pytest.mark.parametrize(
    ("column", "cause"), [(["01"] * 200, "holds text, such as '01' in row 0"), (pd.Categorical([1] * 200), "is categ")]
)
def test_a_dask_frame_is_checked_although_its_first_partition_is_empty(column, cause):
    frame = dd.from_pandas(FRAME.assign(code=column, row=range(200)), npartitions=4)
    with pytest.raises(ValueError, match=f"column 'code' {cause}"):
        open_rows(frame[frame.row >= 60])
    assert_array_equal(read(frame[frame.row >= 60][["a", "b"]]), X[60:])


def test_text_in_a_late_partition_is_found_with_its_row():
    frame = dd.from_pandas(FRAME.assign(code=[None] * 170 + ["7"] * 30), npartitions=4)
    with pytest.raises(ValueError, match="'code' holds text, such as '7' in row 170"):
        read(frame)


def test_masks_that_dask_does_not_announce_are_kept():
    chunks = da.from_array(X, chunks=50).map_blocks(np.ma.masked_equal, X[120, 1], meta=np.empty((0, 0)))
    gaps = open_rows(chunks).reduce(lambda block: block.index[np.isnan(block.X[:, 1])].tolist())
    assert gaps == [120]


def containers(values):
    arrow = pa.array(values)
    masked = np.ma.array([values[0] if v is None else v for v in values], mask=[v is None for v in values])
    yield from (values, masked, list(masked), da.from_array(masked, chunks=2), pl.Series(values), arrow)
    yield from (pa.chunked_array([arrow.dictionary_encode(null_encoding=how)]) for how in ("mask", "encode"))
    yield from (pd.Series(values, dtype=kind) for kind in (object, "category", pd.ArrowDtype(arrow.type)))
    yield dd.from_pandas(pd.Series(values, dtype=pd.ArrowDtype(arrow.type)), npartitions=2)


@pytest.mark.parametrize("pair", [("a", "b"), (2**60, 2**60 + 1), (False, True), (0.0, 1.0)])
def test_a_null_label_is_missing_in_every_container(pair):
    for labels in containers([pair[1], None, pair[0], pair[1]]):
        codes, classes = encode_labels(labels, "y", np.nan)
        assert (codes.tolist(), tuple(classes.tolist())) == ([1, -1, 0, 1], pair), labels
        with pytest.raises(ValueError, match=r"1 missing labels .* row 1"):
            encode_labels(labels, "y", -1)


def test_a_nullable_pandas_array_is_not_taken_for_a_masked_one():
    assert encode_labels(pd.array([2.0, None, 1.0], "Float64"), "y", np.nan)[0].tolist() == [1, -1, 0]


def test_dates_are_labels_in_every_container():
    days = [datetime.datetime(2020, 1, day) for day in (2, 1)]
    for form in (pa.array, pl.Series, pd.Series):
        assert encode_labels(form([*days, None]), "y", np.nan)[0].tolist() == [1, 0, -1]


def test_a_numeric_marker_matches_its_text_in_every_container():
    for labels in [*containers(["b", "-1", "a"]), np.array([b"b", b"-1", b"a"]), ["b", -1, "a"], [b"b", -1, b"a"]]:
        assert encode_labels(labels, "y", -1)[0].tolist() == [1, -1, 0], labels


def test_a_null_weight_is_an_error_in_every_container():
    for rows in (X[:3], da.from_array(X[:3], chunks=2)):
        for weights in containers([2, None, 1]):
            with pytest.raises(ValueError, match=r"sample_weight .*missing"):
                open_rows(rows, weights)
        for weights in containers([2, 3, 1]):
            assert np.asarray(open_rows(rows, weights).weights).tolist() == [2, 3, 1]
    with pytest.raises(ValueError, match="real numbers"):
        open_rows(X[:2], np.array([1, 2], "M8[D]"))


def test_null_labels_in_a_frame_of_one_column_join_no_class():
    y = pa.table({"y": pa.array(["a", "b", None, None] * 50).dictionary_encode()})
    with pytest.warns(UserWarning, match="column-vector"), pytest.raises(ValueError, match="100 missing labels"):
        mf.MixtureClassifier().fit(X, y)


WHOLE = FRAME.round().astype("Int64")
NEW = FRAME + 0.25


def table_like(values, table):
    return mirroring.table_like(values, table, mirroring.Filler.of(table, None))


def test_results_come_back_in_pandas_with_index_and_names():
    for columns in (["a", "a"], [3, "b"], pd.MultiIndex.from_tuples([("a", 1), ("a", 2)])):
        result = table_like(NEW.to_numpy(), WHOLE.set_axis(columns, axis=1))
        pd.testing.assert_frame_equal(result, NEW.set_axis(columns, axis=1))
    pd.testing.assert_series_equal(table_like(NEW[["a"]].to_numpy(), WHOLE["a"]), NEW["a"])


def test_results_come_back_in_polars_and_arrow():
    values, table = NEW.to_numpy(), pa.Table.from_pandas(WHOLE)
    for form in (table, table.to_batches()[0]):
        result = table_like(values, form)
        assert type(result) is type(form)
        pd.testing.assert_frame_equal(result.to_pandas(), NEW)
    assert table_like(values, pl.from_pandas(WHOLE)).equals(pl.from_pandas(NEW))
    assert table_like(values[:, :1], pl.from_pandas(WHOLE)["a"]).equals(pl.from_pandas(NEW)["a"], check_names=True)
    assert table_like(values[:, :1], table["a"]).equals(pa.chunked_array([values[:, 0]]))
    assert table_like(values[:, :1], table["a"].chunk(0)).equals(pa.array(values[:, 0]))


def test_results_come_back_on_dask_or_as_an_array():
    frame = dd.from_pandas(FRAME, npartitions=4)
    for table in (frame, frame[frame.a > 3], frame["a"]):
        result = table_like(open_rows(table).X + 0.25, table)
        assert (type(result), result.divisions) == (type(table), table.divisions)
        assert result.compute().equals(table.compute() + 0.25)
    assert isinstance(table_like(X, da.from_array(X)), da.Array)
    for other in (X.tolist(), np.ma.array(X)):
        assert type(table_like(X, other)) is np.ndarray
