"""Values come back as they went in, for every type of column in every library."""

import datetime
import io
from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyarrow import csv

import mixframe as mf
from mixframe.data.tables.headings import headings_of
from mixframe.data.tables.matching import places_among

pytestmark = pytest.mark.filterwarnings("ignore::mixframe.FitWarning", "ignore:impute gave")

N = 24
CENTS = [Decimal(f"{50 + 1.37 * k:.2f}") for k in range(N)]
DAYS = [datetime.date(2024, 1, 1), datetime.date(2024, 2, 1)]
BANDS = list(pd.interval_range(0.5, 2.5, 2))
ARROW = pd.ArrowDtype
# The family of a column, its values, and its types in pandas, polars and Arrow.
KINDS = {
    "float": ("gaussian", [k / 7 for k in range(N)], ["float64", "Float64", object, pl.Float64, pa.float64()]),
    "single": (
        "gaussian",
        [k / 4 for k in range(N)],
        ["float32", "Float32", pl.Float32, pa.float32(), ARROW(pa.float32())],
    ),
    "whole": ("gaussian", list(range(N)), ["Int64", "UInt8", object, pl.UInt8, pl.Int64, pa.int8(), ARROW(pa.int16())]),
    "long": ("gaussian", [2**60 + 1 + 2**40 * k for k in range(N)], ["Int64", pl.Int64, pa.int64()]),
    "count": ("poisson", list(range(5)), ["Int32", "float64", pl.UInt16, pa.int64(), pa.float64()]),
    "decimal": (
        "gaussian",
        CENTS,
        [object, pl.Decimal(38, 18), pl.Decimal(4, 2), pa.decimal128(4, 2), ARROW(pa.decimal128(9, 3))],
    ),
    "code": (
        "categorical",
        ["007", "010", "020"],
        [
            *("string", object, "category", ARROW(pa.string()), pd.CategoricalDtype(["020", "x", "007", "010"], True)),
            *(pl.String, pl.Categorical, pl.Enum(["020", "x", "007", "010"])),
            *(pa.string(), pa.large_string(), pa.dictionary(pa.int8(), pa.string())),
        ],
    ),
    "flag": ("categorical", [False, True], ["boolean", object, "category", pl.Boolean, pa.bool_(), ARROW(pa.bool_())]),
    "grade": (
        "ordinal",
        [1, 2, 3],
        ["Int8", pd.CategoricalDtype([3, 2, 1], True), pl.Int8, pa.dictionary(pa.int32(), pa.int64())],
    ),
    "dose": ("categorical", [0.1, 0.3], ["float32", "float64", pl.Float32, pa.float32()]),
    "price": ("categorical", CENTS[:2], [object, pl.Decimal(10, 2), pa.decimal128(10, 2)]),
    "day": ("categorical", DAYS, [object, "datetime64[s]", pl.Date, pa.date32()]),
    "band": ("categorical", BANDS, ["category"]),
}


def library_of(dtype):
    return "arrow" if isinstance(dtype, pa.DataType) else "polars" if "polars" in type(dtype).__module__ else "pandas"


def in_arrow(values, dtype):
    array = pa.array(values, getattr(dtype, "value_type", dtype))
    return array.dictionary_encode().cast(dtype) if pa.types.is_dictionary(dtype) else array


def frame_of(columns, library):
    """Each column is a list, in which None is a gap, and a type."""
    if library == "polars":
        return pl.DataFrame([pl.Series(name, *column) for name, column in columns.items()])
    if library == "arrow":
        return pa.table({name: in_arrow(values, dtype) for name, (values, dtype) in columns.items()})
    frame = pd.DataFrame(
        {name: pd.Series(values, dtype=object).astype(dtype) for name, (values, dtype) in columns.items()}
    )
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(frame, 3) if library == "dask" else frame


def in_memory(frame):
    return frame.compute(scheduler="sync") if isinstance(frame, dd.DataFrame) else frame


def cells(frame, name):
    column = in_memory(frame)[name]
    return [
        None if pd.isna(v) else v for v in (column.to_pylist() if isinstance(frame, pa.Table) else column.to_list())
    ]


def types_of(frame):
    return dict(frame.dtypes) if isinstance(frame, pd.DataFrame) else frame.schema


def after_csv(frame):
    if isinstance(frame, pl.DataFrame):
        return pl.read_csv(io.StringIO(frame.write_csv()))
    if isinstance(frame, pa.Table):
        csv.write_csv(frame, file := io.BytesIO())
        return csv.read_csv(io.BytesIO(file.getvalue()), convert_options=csv.ConvertOptions(strings_can_be_null=True))
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)), skip_blank_lines=False)


def check(library, types, seed, folder):
    rng, columns = np.random.default_rng(seed), {}
    for name, dtype in types.items():
        values, first = list(np.resize(np.array(KINDS[name][1], dtype=object), N)), int(rng.integers(N // 2))
        gaps = [*range(first), *rng.integers(N, size=2).tolist()]
        columns[name] = [None if k in gaps else value for k, value in enumerate(values)], dtype
    floats = {"polars": pl.Float64, "arrow": pa.float64()}.get(library, "float64")
    columns["x"] = rng.normal(size=N).tolist(), floats
    frame, family = frame_of(columns, library), mf.Columns({name: KINDS[name][0] for name in types} | {"x": "gaussian"})
    fitted = mf.MixtureModel(family, 2, init=np.arange(N) % 2, max_iter=1, convergence=None, random_state=seed).fit(
        frame
    )
    mf.save(fitted, folder / "model.json")
    model, whole = mf.load(folder / "model.json"), in_memory(frame)

    filled = in_memory(model.impute(frame))
    assert types_of(filled) == types_of(whole)
    for name in columns:
        pairs = list(zip(cells(frame, name), cells(filled, name), strict=True))
        assert all(new is not None if old is None else (new, type(new)) == (old, type(old)) for old, new in pairs)

    # A column that is left empty, with no type or its own, gets the model's values.
    name = str(rng.choice(list(types)))
    for dtype in (floats, types[name]) if types[name] != "category" else (floats,):
        found = cells(model.impute(frame_of(columns | {name: ([None] * N, dtype)}, library)), name)
        if KINDS[name][0] == "gaussian":
            assert np.mean(np.array(found, float)) == pytest.approx(
                np.nanmean(np.array(cells(frame, name), float)), abs=1, rel=0.05
            )
        else:
            assert set(found) <= (set(KINDS[name][1]) if name == "count" else set(cells(frame, name)) - {None})

    drawn = model.sample(200)[0]
    assert types_of(drawn) == types_of(whole)
    joined = {"polars": pl.concat, "arrow": pa.concat_tables}.get(library, pd.concat)([whole, drawn])
    assert (joined.shape, types_of(joined)) == ((N + 200, len(columns)), types_of(whole))

    backward = frame_of({name: (values[::-1], dtype) for name, (values, dtype) in columns.items()}, library)
    assert headings_of(backward) == headings_of(frame)
    assert_allclose(model.score_samples(after_csv(whole)), model.score_samples(whole), rtol=1e-6, atol=1e-6)
    again = model.impute(after_csv(whole))
    for name in (name for name in types if KINDS[name][0] == "categorical"):
        assert cells(after_csv(again), name) == cells(after_csv(filled), name)


@pytest.mark.parametrize(
    ("name", "dtype"), [(name, dtype) for name, kind in KINDS.items() for dtype in kind[2]], ids=lambda v: str(v)[:30]
)
def test_each_type(name, dtype, tmp_path):
    check(library_of(dtype), {name: dtype}, 0, tmp_path)


@pytest.mark.slow
@settings(max_examples=40, phases=[Phase.generate])
@given(st.data(), st.sampled_from(["pandas", "polars", "arrow", "dask"]), st.integers(0, 10**6))
def test_any_table(tmp_path_factory, data, library, seed):
    offered = {
        name: [t for t in kind[2] if library_of(t) == library.replace("dask", "pandas")] for name, kind in KINDS.items()
    }
    names = data.draw(
        st.lists(st.sampled_from([name for name in offered if offered[name]]), min_size=1, max_size=4, unique=True)
    )
    with dask.config.set(scheduler="sync"):
        check(
            library,
            {name: data.draw(st.sampled_from(offered[name])) for name in names},
            seed,
            tmp_path_factory.mktemp("values"),
        )


@pytest.mark.parametrize("name", ["decimal", "long"])
def test_a_plain_family_changes_no_value_that_a_float_cannot_hold(name):
    values = [None, *KINDS[name][1]]
    for dtype in KINDS[name][2]:
        frame = frame_of({name: (values, dtype)}, library_of(dtype))
        first, *rest = cells(mf.MixtureModel().fit(frame).impute(frame), name)
        assert (float(first), rest) == (pytest.approx(np.mean(np.array(rest, float)), rel=1e-3), values[1:])


@pytest.mark.parametrize("dtype", ["Int64", pl.Int64, pa.int64(), pl.Null, pa.null(), pl.String, "string"], ids=str)
def test_an_empty_column_gets_whole_means_whatever_its_type(dtype):
    model = mf.MixtureModel(mf.Columns()).fit(pd.DataFrame({"y": [1.0, 2.0, 1.25, 2.75]}))
    empty = frame_of({"y": ([None], dtype)}, library_of(dtype))
    assert cells(model.impute(empty), "y") == pytest.approx([1.75])


def test_a_type_that_is_too_narrow_for_a_mean_is_widened():
    model = mf.MixtureModel(mf.Columns()).fit(pd.DataFrame({"y": [290, 300, 310]}))
    for dtype in ("Int8", pl.Int8, pa.int8()):
        assert cells(model.impute(frame_of({"y": ([1, None], dtype)}, library_of(dtype))), "y") == [1, 300]


@pytest.mark.parametrize("labels", [[2020, 2021], [0.5, "a"], pd.MultiIndex.from_tuples([("a", 1), ("a", 2)])], ids=str)
def test_a_sample_has_the_labels_of_the_columns(labels, tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2)), columns=labels)
    mf.save(mf.MixtureModel(mf.Columns()).fit(frame), tmp_path / "model.json")
    pd.testing.assert_index_equal(mf.load(tmp_path / "model.json").sample(3)[0].columns, frame.columns)


def test_a_value_gets_a_level_only_if_that_is_unambiguous():
    assert places_among(("01", "1", "2", "true"), [1, 2.0, "1", "02", None]).tolist() == [-1, 2, 1, -1, -1]
    assert places_among((0.1, 7), [float(np.float32(0.1)), "7.0", 0.1000001, "7_0"]).tolist() == [0, 1, -1, -1]


def frame_xy():
    return pd.DataFrame(np.random.default_rng(0).normal([0, 10], [1, 3], (60, 2)), columns=["x", "y"])


def test_fixed_values_are_matched_by_name(tmp_path):
    frame = frame_xy()
    family = mf.Family("gaussian", mean=frame.mean()[::-1], covariance=frame[["y", "x"]].cov())
    for own in (family, mf.Columns({("y", "x"): family}), mf.Columns({"x": family, "y": family})):
        mf.save(mf.MixtureModel(own).fit(frame), tmp_path / "model.json")
        mixture = mf.load(tmp_path / "model.json").fit(frame).mixture_
        assert_allclose([mixture.mean, np.diag(mixture.covariance)], [frame.mean(), frame.var()])
    by_order = mf.MixtureModel(mf.Family("gaussian", mean=pd.Series([1.0, 2.0]))).fit(frame)
    assert by_order.mixture_.mean.tolist() == [1, 2]
    with pytest.raises(ValueError, match=r"no single value for \['x'\]"):
        mf.MixtureModel(mf.Family("gaussian", mean=pd.Series({"y": 1.0, "z": 2.0}))).fit(frame)


@pytest.mark.parametrize("family", ["gaussian", mf.Columns()], ids=str)
def test_a_fitted_mixture_refuses_its_columns_in_another_order(family, tmp_path):
    mf.save(mf.MixtureModel(family).fit(frame := frame_xy()).mixture_, tmp_path / "mixture.json")
    mixture = mf.load(tmp_path / "mixture.json")
    for options in ({"init": mixture}, {"prior": mf.Prior(mixture=mixture)}):
        with pytest.raises(ValueError, match=r"in the order \['x', 'y'\]"):
            mf.MixtureModel(family, **options).fit(frame[["y", "x"]])
        assert mf.MixtureModel(family, **options).fit(frame.add_prefix("new ")).converged_


@pytest.mark.slow
@pytest.mark.parametrize("collection", [set, frozenset, lambda names: dict.fromkeys(names).keys(), pd.Index, np.array])
def test_any_collection_of_columns_and_sizes_can_be_saved(collection, tmp_path):
    model = mf.AutoMixture(collection([1]), "gaussian", collection(["x", "y"])).fit(frame_xy())
    mf.save(model, tmp_path / "model.json")
    assert list(mf.load(tmp_path / "model.json").fit(frame_xy()).columns_) == ["x", "y"]


def test_a_spent_iterator_does_not_stop_a_save(tmp_path):
    model = mf.AutoMixture(iter([1]), "gaussian").fit(frame_xy())
    mf.save(model, tmp_path / "model.json")
    assert mf.load(tmp_path / "model.json").score(frame_xy()) == model.score(frame_xy())


@pytest.mark.parametrize("dtype", ["uint8", pl.UInt8, pa.uint8(), pl.Decimal(2, 0), pa.decimal128(2, 0)], ids=str)
def test_a_draw_beyond_its_type_gets_the_nearest_value(dtype):
    frame = frame_of({"y": ([0, 1, 2, 97, 98, 99], dtype)}, library_of(dtype))
    model = mf.MixtureModel(mf.Columns(), random_state=0).fit(frame)
    lower, upper = (-99, 99) if "ecimal" in str(dtype) else (0, 255)
    expected = model.mixture_.sample(200, 0)[:, 0].clip(lower, upper).round()
    assert_allclose(np.array(cells(model.sample(200)[0], "y"), float), expected)
