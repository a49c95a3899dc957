"""The bootstrap reaches its rows as a fit does, and leaves the process as it found it."""

import warnings

import dask.array as da
import h5py
import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_allclose

import mixframe as mf
from mixframe.inference import standard_errors
from tests.cases import blobs, brief

X = blobs(120, gap=4)[0] * [1, 10]
X[7] = np.nan
MODEL = brief(max_iter=4).fit(X)


def errors(rows, n_jobs=None):
    return mf.bootstrap(MODEL, rows, 3, n_jobs, 0).errors["mean"]


@pytest.mark.slow
@pytest.mark.parametrize("large", [False, True])
def test_every_container_gives_the_same_errors_on_two_cores(large, tmp_path, monkeypatch):
    expected = errors(X)
    if large:
        monkeypatch.setattr(standard_errors, "LARGE", 0)

    def mapped(name, values, mode="r"):
        np.save(tmp_path / name, np.ascontiguousarray(values))
        return np.load(tmp_path / name, mmap_mode=mode)

    changed = mapped("changed.npy", X / 2, "c")
    changed *= 2
    with h5py.File(tmp_path / "rows.h5", "w") as file:
        stored = file.create_dataset("X", data=X)
        for rows in (mapped("t.npy", X.T).T, mapped("r.npy", X[:, ::-1])[:, ::-1], changed, stored):
            assert_allclose(errors(rows, 2), expected)
    with Client(n_workers=1, processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        assert_allclose(errors(da.from_array(X, chunks=(120, 2)).persist(), 2), expected)


def test_an_error_in_reading_is_not_a_failed_resample(monkeypatch):
    class Failing:
        dtype, shape, __array__, broken = X.dtype, X.shape, None, False

        def __getitem__(self, rows):
            if self.broken:
                raise ValueError("The disk is gone.")
            return X[rows]

    def break_then(*arguments, each=standard_errors._each_resample):
        Failing.broken = True
        return each(*arguments)

    monkeypatch.setattr(standard_errors, "LARGE", 0)
    monkeypatch.setattr(standard_errors, "_each_resample", break_then)
    with pytest.raises(ValueError, match=r"^The disk is gone"):
        errors(Failing())


def test_an_array_serves_after_a_resolution_by_name():
    frame = mf.datasets.load_faithful().to_frame()
    model = brief(resolution={"waiting": 30}).fit(frame)
    assert model.resolution_[1] == 30
    named, plain = (mf.bootstrap(model, rows, 2, random_state=0) for rows in (frame, frame.to_numpy()))
    assert named.mixtures == plain.mixtures


def test_refits_neither_warn_nor_touch_the_warning_filters():
    seen = []

    class Watching(mf.Gaussian):
        def evaluate(self, X):
            seen.append(list(warnings.filters))
            return super().evaluate(X)

    rows = np.c_[X[8:], np.ones(112)]  # Every fit to a constant column would warn.
    with pytest.warns(mf.FitWarning):
        model = brief(Watching, init=MODEL.labels_[8:], max_iter=2).fit(rows)
    seen.clear()
    mf.bootstrap(model, rows, 2, random_state=0)
    mf.bootstrap_test(rows, Watching, 1, 1, significance=0.6, n_init=1, init="random", max_iter=2, random_state=0)
    assert seen and all(filters == warnings.filters for filters in seen)
