import copy
import json
import tracemalloc
import warnings
from functools import cache
from pathlib import Path
from random import Random
from typing import Literal

import attrs
import numpy as np
import pytest

import mixframe as mf
from examples.spherical_gaussian import Spherical
from mixframe.basics.aliases import Array
from mixframe.mixture.finite import covariates_of
from mixframe.storage.codec import Encoder
from mixframe.storage.document import describe
from mixframe.storage.records import build_record
from tests.cases import NAMES, blobs, brief, two_of

X, CLASSES = blobs(40)


@cache
def documents():
    options = {"n_init": 1, "max_iter": 2, "convergence": None}
    starts = [mf.ShortEM(mf.StudentT, mf.KMeans(True), 2), "kmeans"]
    models = {
        "legacy": brief(noise=True, random_state=np.random.RandomState(1), **options).fit(X),
        "sequence": brief(mf.Family("t", df=3), random_state=np.random.SeedSequence(1), init=starts, **options).fit(X),
        "generator": brief(["mssal", Spherical], random_state=np.random.default_rng(1), **options).fit(X),
        "classifier": mf.MixtureClassifier("sal", {"a": 1, "b": 1}, **options).fit(X, np.array(["a", "b"])[CLASSES]),
        "mixture": two_of("skew-t"),
    }
    models["every family"] = brief(**options).fit(X)
    components = [two_of(name).components[0] for name in NAMES]
    models["every family"].mixture_ = mf.Mixture(np.full(len(NAMES), 1 / len(NAMES)), components)
    header = {"format": "mixframe", "format_version": mf.storage.FORMAT_VERSION}
    files = sorted((Path(__file__).parents[1] / "fixtures").glob("format-[34]/*.json"))
    stored = {f"{file.parent.name} {file.stem}": json.loads(file.read_text()) for file in files}
    return {name: header | describe(model, Encoder()) for name, model in models.items()} | stored


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "model.json"


def places(value):
    """Yield each container in a document with each of its keys, taking only the start of a list of numbers."""
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            if isinstance(key, str) or key < 2 or isinstance(value[key], dict | list):
                yield value, key
                yield from places(value[key])


def array(dtype, shape, values):
    return {"type": "array", "dtype": dtype, "shape": shape, "values": values}


REMOVED = object()
WRONG = [REMOVED, None, True, -1, 0, 3, 10**9, 10**400, 0.5, -1e308, 1e308, 5e-324, float("nan"), float("inf")]
WRONG += ["", "ab", "t", "object", "<U99999", [], [[]], [1, 2], ["a", "b"], {}, {"type": "tuple", "items": []}]
WRONG += [array("float64", [], 1.0), array("int64", [2, 1], [[0], [1]]), array("object", [10**9, 0], [])]


def load_and_use(path):
    try:
        model = mf.load(path, Spherical)
    except ValueError:
        return
    mixture = getattr(model, "mixture_", model)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        if model is not mixture:
            assert "weight" in model.summary()
        if covariates_of(mixture):
            assert len(model.coefficients())
            assert len(
                model.given(
                    {c.title: (*c.levels, np.ceil(c.center[0]))[0] for c in covariates_of(mixture).values()}
                ).sample(2)
            )
        else:
            assert len(mixture.predict(np.nan_to_num(mixture.sample(20, 0)))) == 20
            if hasattr(model, "fit_predict"):
                assert len(model.sample(2)[1]) == 2
    mf.save(model, path)
    assert getattr(mf.load(path, Spherical), "mixture_", mixture).n_parameters == mixture.n_parameters


@pytest.mark.slow
@pytest.mark.parametrize("name", documents())
def test_a_damaged_file_works_or_is_refused(path, name):
    for seed in range(40):
        write_damaged(path, name, Random(f"{name} {seed}"))
        load_and_use(path)


def write_damaged(path, name, random):
    document = copy.deepcopy(documents()[name])
    found = list(places(document))
    (holder, key), (donor, other) = random.sample(found, 2)
    value = copy.deepcopy(donor[other]) if random.random() < 0.25 else random.choice(WRONG)
    if value is REMOVED:
        del holder[key]
    else:
        holder[key] = value
    path.write_text(json.dumps(document))
    return key, value


def write_changed(path, name, key, value):
    """Write a document in which the first entry with this key, in an object or a saved dict, has a new value."""
    document = copy.deepcopy(documents()[name])
    holder, found = next((holder, k) for holder, k in places(document) if k == key or (k, holder[k]) == (0, key))
    holder[found or 1] = value
    path.write_text(json.dumps(document))


@pytest.mark.parametrize(
    ("name", "key", "value", "cause"),
    [
        ("legacy", "pos", 625, "impossible 'pos'"),
        ("legacy", "pos", -1, "impossible 'pos'"),
        ("legacy", "key", array("uint32", [624], [0] * 624), "impossible 'key'"),
        ("generator", "inc", 0, "impossible 'inc'"),
        ("sequence", "pool_size", 5000, "impossible 'pool_size'"),
        ("sequence", "entropy", None, "impossible 'entropy'"),
        ("legacy", "total_weight", "x", "total_weight of a"),
        ("legacy", "total_weight", 0, "'evidence'"),
        ("legacy", "converged", "no", "converged of a"),
        ("legacy", "spread", array("float64", [2], [1.0, -1.0]), "'floor'"),
        ("legacy", "spread", array("float64", [1], [1.0]), "floor"),
        ("legacy", "feature_names", "ab", "'feature_names'"),
        ("legacy", "labels", array("<U9", [1], [0]), "values of another type"),
        ("legacy", "labels", array("int32", [1], [0.5]), "values of another type"),
        ("legacy", "labels", array("(9999,9999)i4", [1], [0]), "unsupported type"),
        ("legacy", "components", array("object", [10**6, 0], []), "do not fill its shape"),
        ("legacy", "random_state", "x", "random_state must be"),
        ("legacy", "n_jobs", 0, "n_jobs must be"),
        ("legacy", "init", json.loads("[" * 50 + "]" * 50), "nested"),
        ("legacy", "init", {"type": "dict", "items": [[i * (2**61 - 1), 0] for i in range(200)]}, "collide"),
        ("classifier", "classes", array("<U1", [2], ["ab", "ac"]), "too long"),
        ("classifier", "component_classes", array("int64", [2], [0, 0]), "'component_classes'"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_damage_is_named(name, key, value, cause, path):
    write_changed(path, name, key, value)
    with pytest.raises(ValueError, match=f"is damaged: .*{cause}"):
        mf.load(path, Spherical)


def load_with_peak(path):
    mf.load(path)  # Imports and caches are no part of it.
    tracemalloc.start()
    try:
        return mf.load(path), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("texts", [["a"] * 500, ["a" * 20_000] + ["a"] * 499])
def test_padding_in_an_array_of_text_takes_no_memory(texts, path):
    write_changed(path, "legacy", "init", array("<U20000", [500], texts))
    model, peak = load_with_peak(path)
    assert model.init.tolist() == texts
    assert peak < 100 * path.stat().st_size


def test_a_diagonal_is_not_expanded_by_loading(path):
    ones = np.ones(2000)
    mixture = mf.Mixture([1], [mf.MSSAL(ones, ones, ones, ones, axes="columns")])
    mf.save(mixture, path)
    loaded, peak = load_with_peak(path)
    assert (loaded.components[0].scales == ones).all()
    assert peak < 100 * path.stat().st_size


@attrs.frozen
class Record:
    flags: tuple[bool, ...] = ()
    pair: tuple[int, str] = (0, "")
    values: "Array | None" = None
    mode: Literal["auto"] | float = "auto"
    start: mf.Initializer = print
    family: type[mf.Component] = mf.Gaussian


@pytest.mark.parametrize(
    ("field", "right", "wrong"),
    [
        ("flags", (True, False), (True, 2)),
        ("pair", (1, "a"), (1, 2)),
        ("values", np.ones(2), np.array(["a"])),
        ("mode", 2, "manual"),
        ("start", mf.KMeans(), "kmeans"),
        ("family", mf.SAL, dict),
    ],
)
def test_any_record_is_held_to_its_annotations(field, right, wrong):
    assert getattr(build_record(Record, {field: right}), field) is right
    with pytest.raises(ValueError, match=f"the {field} of a Record cannot be"):
        build_record(Record, {field: wrong})
