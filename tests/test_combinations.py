"""What must hold for any combination of a family, features and a container.

To add a family, a feature or a container, add a line to its table.
"""

import tempfile

import attrs
import dask
import dask.array as da
import dask.dataframe as dd
import h5py
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mixframe as mf
from examples.spherical_gaussian import Spherical
from tests.cases import slow

pytestmark = pytest.mark.filterwarnings("ignore::mixframe.FitWarning")

N = 60
OWN = [Spherical]


def numbers(rng, labels):
    return pd.DataFrame(rng.standard_normal((N, 3)) + 6 * labels[:, None], columns=["a", "b", "c"])


def counts(rng, labels):
    return pd.DataFrame(rng.poisson(2 + 12 * labels[:, None], (N, 3)), columns=["a", "b", "c"])


def amounts(rng, labels):
    return np.exp(numbers(rng, labels) / 4 + 3)


def with_zeros(rng, labels):
    return amounts(rng, labels).mask(rng.random((N, 3)) < [0.3, 0.2, 0], 0.0)


def mixed(rng, labels):
    levels = np.array(["x", "y", "z"])[rng.binomial(2, 0.2 + 0.6 * labels)]
    return amounts(rng, labels).assign(c=counts(rng, labels).c, d=levels)


def doses(rng, labels):
    n = rng.integers(5, 30, N)
    return pd.DataFrame({"a": rng.binomial(n, 0.2 + 0.6 * labels), "n": n, "z": rng.normal(size=N)})


# A family, and what makes a frame for it from a generator and the rows' clusters. Each frame has a numeric "a".
# The columns "n", "w" and "z" are covariates, which get no gaps.
FAMILIES = {
    "gaussian": ("gaussian", numbers),
    "counts as gaussian": ("gaussian", counts),
    "shared diagonal": (mf.Family("gaussian", structure="EEI"), numbers),
    "factors": (mf.Family("gaussian", factors=1), numbers),
    "t": ("t", numbers),
    "sal": ("sal", numbers),
    "mssal": ("mssal", numbers),
    "nig": ("nig", numbers),
    "skew-normal": ("skew-normal", numbers),
    "contaminated": (mf.Family("contaminated", structure="VEE"), numbers),
    "contaminated axes": ("multiple-scaled-contaminated", numbers),
    "hyperbolic axes": ("multiple-scaled-gh", numbers),
    "known means": ([mf.Family("gaussian", mean=0), mf.Family("t", location=6)], numbers),
    "two families": (["gaussian", "t"], numbers),
    "one's own": (Spherical, numbers),
    "poisson": ("poisson", counts),
    "negative-binomial": ("negative-binomial", counts),
    "categorical": ("categorical", lambda rng, labels: counts(rng, labels) // 6 * 3 - 3),
    "text": ("categorical", lambda rng, labels: mixed(rng, labels).assign(a=labels / 2)[["a", "d"]]),
    "ordinal": ("ordinal", lambda rng, labels: counts(rng, labels).clip(0, 14) // 3 + 1),
    "hurdle": (mf.Heaped(mf.Transformed("t", "log"), {(0, 1): 0}), with_zeros),
    "heaps beside axes": (mf.Heaped("mssal", {0: 0, 1: [0, 1]}), with_zeros),
    "zero inflation": (mf.Heaped("poisson", 0), lambda rng, labels: counts(rng, labels) * (rng.random((N, 3)) > 0.3)),
    "standardised": (mf.Transformed("mssal", "standard"), numbers),
    "logged": (mf.Transformed("t", {0: "log"}), amounts),
    "columns by type": (mf.Columns(mf.Family("sal", structure="EEE")), mixed),
    "columns by position": (mf.Columns({2: "poisson", 0: Spherical}), counts),
    "nested": (mf.Transformed(mf.Columns({("b", "a"): "nig", "c": "poisson", "d": "categorical"}), "log"), mixed),
    "regression": (mf.Regression("gaussian", 2), lambda *given: numbers(*given).rename(columns={"c": "z"})),
    "regression of axes": (
        mf.Regression("mssal", 2, shared=2),
        lambda *given: numbers(*given).rename(columns={"c": "z"}),
    ),
    "regression of one's own": (mf.Regression(Spherical, 1), lambda *given: numbers(*given).rename(columns={"b": "z"})),
    "hurdle regression": (
        mf.Regression(mf.Heaped(mf.Transformed("t", "log"), {(0, 1): 0}), 2),
        lambda *given: with_zeros(*given).rename(columns={"c": "z"}),
    ),
    "rates": (mf.Heaped(mf.Regression("negative-binomial", 2, exposure=1), 0), doses),
    "successes": (mf.Regression("binomial", 2, trials=1), doses),
    "regressions by column": (
        mf.Columns({"a": mf.Regression("sal", "z"), "b": mf.Regression("binomial", "z"), "c": "poisson"}),
        lambda rng, labels: mixed(rng, labels).rename(columns={"d": "z"}).assign(b=rng.choice(["no", "yes"], N)),
    ),
    "binomial": (mf.Family("binomial", trials=40), counts),
}

# Each returns the case with the feature.
FEATURES = {
    "gaps": lambda case: case.with_responses(case.frame.mask(np.arange(case.frame.size).reshape(N, -1) % 17 == 0)),
    "an empty row": lambda case: case.with_responses(
        case.frame.reindex(case.frame.index[:-1]).reindex(case.frame.index)
    ),
    "rounding": lambda case: case.with_frame(case.frame.round(1)),
    "weights of zero": lambda case: attrs.evolve(case, weights=case.weights * (np.arange(N) % 9 > 0)),
    "noise": lambda case: case.with_options(noise=True),
    "equal proportions": lambda case: case.with_options(proportions="equal"),
    "modelled proportions": lambda case: case.with_logit(),
    "a prior": lambda case: case.with_options(prior="auto"),
    "a given resolution": lambda case: case.with_options(resolution=0.5),
}


def memory_map(frame, folder):
    path = folder / f"{len(list(folder.iterdir()))}.npy"
    np.save(path, np.ascontiguousarray(frame.to_numpy(float).T))
    return np.load(path, mmap_mode="r").T


def hdf5(frame, _):
    file = h5py.File(tempfile.TemporaryFile(), "w")  # noqa: SIM115
    return file.create_dataset("X", data=frame.to_numpy(float))


def shuffled(frame, _):
    table = dd.from_pandas(frame.assign(key=np.arange(len(frame)) % 5), npartitions=2).shuffle("key")
    # Dask's own order changes only by chance.
    return table.map_partitions(lambda part: part.sample(frac=1), meta=table._meta)


# These hold any frame, and the weights and starting labels are columns of the same one.
TABLES = {
    "pandas": lambda frame, _: frame,
    "polars": lambda frame, _: pl.from_pandas(frame),
    "dask frame": lambda frame, _: dd.from_pandas(frame, npartitions=2),
    "shuffled dask frame": shuffled,
}
# These hold the columns of X alone, and all but Arrow only numbers.
MATRICES = {
    "array": lambda frame, _: frame.to_numpy(float),
    "masked array": lambda frame, _: np.ma.masked_invalid(frame.to_numpy(float)),
    "memory map": memory_map,
    "hdf5": hdf5,
    "arrow": lambda frame, _: pa.Table.from_pandas(frame, preserve_index=False),
    "dask array": lambda frame, _: da.from_array(frame.to_numpy(float), chunks=(35, 2)),
}


@attrs.frozen
class Case:
    frame: pd.DataFrame
    weights: np.ndarray
    labels: np.ndarray
    options: dict

    def with_frame(self, frame):
        return attrs.evolve(self, frame=frame)

    def with_responses(self, frame):
        return self.with_frame(frame.assign(**{name: self.frame[name] for name in "nwz" if name in frame}))

    def with_logit(self):
        w = self.labels + np.random.default_rng(0).normal(size=N)
        return self.with_frame(self.frame.assign(w=w)).with_options(proportions=mf.Logit(self.frame.shape[1]))

    def with_options(self, **options):
        return attrs.evolve(self, options=self.options | options)

    def repeated(self):
        rows = np.repeat(np.arange(N), self.weights)
        return Case(self.frame.iloc[rows], np.ones(len(rows), int), self.labels[rows], self.options)

    def held_in(self, container, folder):
        """Return X, the weights and the starting labels."""
        if container in TABLES:
            table = TABLES[container](self.frame.assign(weight=self.weights, start=self.labels), folder)
            return table[list(self.frame)], table["weight"], table["start"]
        return MATRICES[container](self.frame, folder), self.weights, self.labels

    def fit(self, X, weights, init, **options):
        model = mf.MixtureModel(n_components=2, init=init, max_iter=2, convergence=None, **self.options | options)
        return model.fit(X, sample_weight=weights)


def case_of(family, features, seed):
    rng, labels = np.random.default_rng(seed), (np.arange(N) % 5 >= 3).astype(int)
    family, make = FAMILIES[family]
    case = Case(make(rng, labels), rng.integers(1, 3, N), labels, {"family": family, "random_state": seed})
    for name in sorted(features):
        case = FEATURES[name](case)
    return case


def check(case, container, folder):
    if container in MATRICES and len(case.frame.select_dtypes("number").columns) < case.frame.shape[1]:
        container = "pandas"
    X, weights, labels = case.held_in(container, folder)
    model = case.fit(X, weights, labels)
    scores = model.score_samples(case.frame)

    # The likelihood is the sum of the scores, which are the same in the container.
    assert model.log_likelihood_ == pytest.approx(scores @ case.weights, rel=1e-9)
    assert_allclose(np.sort(np.asarray(model.score_samples(X))), np.sort(scores), rtol=1e-9, atol=1e-12)

    # A weight of 2 is the row twice, and the container changes nothing.
    twice = case.repeated()
    repeated, rounding = case.fit(twice.frame, None, twice.labels).score_samples(case.frame), 0.0
    if case.options["family"] == "multiple-scaled-gh" and "prior" in case.options:
        # Its numerical derivatives magnify rounding through the prior's stages. The rows in reverse show by how much.
        backward = case.fit(twice.frame[::-1], None, twice.labels[::-1]).score_samples(case.frame)
        rounding = np.abs(repeated - backward).max()
        assert rounding < 0.01
    assert_allclose(repeated, scores, rtol=1e-5, atol=1e-5 + 10 * rounding)

    # A saved model predicts the same.
    mf.save(model, folder / "model.json")
    loaded = mf.load(folder / "model.json", OWN)
    assert_array_equal(loaded.score_samples(case.frame), scores)
    assert_array_equal(loaded.predict_proba(case.frame), model.predict_proba(case.frame))

    # n_jobs changes nothing. Dask does not use it.
    if "dask" not in container:
        with joblib.parallel_config("threading"):
            one, two = (case.fit(X, weights, "random", n_init=2, n_jobs=n_jobs) for n_jobs in (1, 2))
        assert one.restarts_ == two.restarts_


# Every entry of every table leads two cases, whose other choices are drawn from a seed of their own.
ENTRIES = {"family": FAMILIES, "feature": FEATURES, "container": MATRICES | TABLES}


@pytest.mark.parametrize("turn", [0, slow(1)])
@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, name) if kind == "feature" else slow(kind, name) for kind, table in ENTRIES.items() for name in table],
)
def test_combination(kind, name, turn, tmp_path):
    rng = np.random.default_rng([turn, *name.encode()])
    chosen = {key: str(rng.choice(list(table))) for key, table in ENTRIES.items()} | {kind: name}
    features = {chosen["feature"], *rng.choice(list(FEATURES), rng.integers(3)).tolist()}
    print(chosen, features)
    with dask.config.set(scheduler="sync"):
        check(case_of(chosen["family"], features, int(rng.integers(1000))), chosen["container"], tmp_path)
