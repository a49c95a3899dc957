import tracemalloc

import h5py
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

import mixframe as mf
from mixframe.data.rows.opening import open_rows
from tests.cases import blobs, brief


@pytest.fixture(params=["memory map", "h5py", "zarr", "masked"])
def store(request, tmp_path):
    """A function that puts rows in a container that must not be converted whole."""
    with h5py.File(tmp_path / "rows.h5", "w") as file:

        def put(rows):
            if request.param == "h5py":
                return file.create_dataset("rows", data=rows)
            if request.param == "zarr":
                return zarr.array(rows, chunks=(20_000, rows.shape[1]))
            if request.param == "masked":
                return np.ma.array(np.nan_to_num(rows, nan=-999), mask=np.isnan(rows))
            np.save(tmp_path / "rows.npy", rows)
            return np.load(tmp_path / "rows.npy", mmap_mode="r")

        yield put


def test_a_pass_holds_only_a_block_of_the_rows(store):
    rows = np.ones((500_000, 8), np.float32)
    rows[400_000, 3] = np.nan
    stored = store(rows)
    open_rows(rows).reduce(lambda block: 0)  # The first long pass of a process makes one large allocation.
    tracemalloc.start()
    try:
        # Resampling opens the rows of an earlier opening.
        totals = open_rows(open_rows(stored).X).reduce(lambda block: (block.X == 1).sum(axis=0))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert totals.tolist() == [500_000] * 3 + [499_999] + [500_000] * 4
    assert peak < rows.nbytes / 2


def test_the_fit_is_that_of_the_rows_in_memory(store):
    rows = blobs(70_000)[0].astype(np.float32)
    stored = store(rows)
    model, expected = (brief(max_iter=2, n_jobs=2).fit(form) for form in (stored, rows.astype(float)))
    assert model.mixture_ == expected.mixture_
    assert (model.score_samples(stored) == expected.score_samples(rows)).all()


def test_rows_can_be_picked_by_number(store):
    rows = blobs(200_000)[0]
    rows[199_999, 1] = np.nan
    picked = np.array([0, 7, 79_999, 80_000, 199_999])
    assert_array_equal(open_rows(store(rows)).X[picked], rows[picked])


def test_plots_draw_the_stored_rows(store):
    rows = blobs()[0]
    ax = mf.plotting.contours(mf.Gaussian([0, 0], np.eye(2)), store(rows))
    assert_array_equal(ax.collections[0].get_offsets(), rows)
