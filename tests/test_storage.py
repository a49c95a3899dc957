import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import mixframe as mf
from examples.logistic import SkewLogistic
from examples.normal_inverse_gaussian import NormalInverseGaussian
from examples.spherical_gaussian import Spherical
from mixframe.em.backtracking import rounding_error
from tests.cases import LATENT, NAMES, blobs, brief, slow, two_of

FRAME = mf.datasets.load_faithful().to_frame()
OWN = [SkewLogistic, NormalInverseGaussian, Spherical]
FIXTURES = Path(__file__).parent / "fixtures"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


@pytest.mark.parametrize(
    "family", [*NAMES, LATENT, slow(OWN[0]), *OWN[1:], mf.Family("t", df=3, structure="VEV"), ["sal", "t"]], ids=str
)
def test_a_model_comes_back_to_the_last_bit(family, path):
    model = brief(family, noise=True).fit(FRAME)
    mf.save(model, path)
    loaded = mf.load(path, OWN)
    assert vars(loaded).keys() == vars(model).keys()
    assert (loaded.get_params(), loaded.restarts_, loaded.summary()) == (
        model.get_params(),
        model.restarts_,
        model.summary(),
    )
    assert (loaded.labels_ == model.labels_).all()
    assert (loaded.score_samples(FRAME) == model.score_samples(FRAME)).all()
    assert (loaded.sample(5)[0] == model.sample(5)[0]).all()
    text = path.read_text()
    mf.save(loaded, path)
    assert path.read_text() == text


@pytest.mark.parametrize(
    "options",
    [
        {"init": blobs()[1], "convergence": mf.Aitken(0.5, 2)},
        {"init": two_of("gaussian"), "convergence": mf.GainThreshold(0.5)},
        {"init": [mf.ShortEM(mf.StudentT, mf.KMeans(True), 3), mf.RandomPartition(), "kmeans"]},
        {"random_state": np.random.default_rng(1), "init": "random"},
        {"random_state": np.random.RandomState(1), "init": "random"},
        {"random_state": np.random.SeedSequence(1), "init": "random", "n_init": np.int64(2)},
    ],
)
def test_a_loaded_model_refits_as_the_original_does(options, path):
    X = blobs()[0]
    model = brief(**options).fit(X)
    mf.save(model, path)
    assert clone(mf.load(path)).fit(X).restarts_ == clone(model).fit(X).restarts_


def test_a_function_is_saved_by_name(path):
    mf.save(brief(callback=id).fit(FRAME), path)
    loaded = mf.load(path)
    assert (loaded.predict(FRAME) == loaded.labels_).all()
    with pytest.raises(ValueError, match="function id was not saved"):
        loaded.fit(FRAME)


def test_a_family_of_ones_own_must_be_passed_and_is_never_imported(path):
    mf.save(mf.Mixture([1], [Spherical(np.zeros(2), 2.0)]), path)
    assert mf.load(path, Spherical).components[0].variance == 2
    path.write_text(path.read_text().replace("Spherical", "this.s"))
    with pytest.raises(ValueError, match=r"family 'this\.s', which is not built in"):
        mf.load(path, Spherical)
    assert "this" not in sys.modules


def test_a_family_that_cannot_be_rebuilt_is_refused_when_saving(path):
    class Hidden(mf.Gaussian):
        def __init__(self, at=0.0):
            super().__init__(at, 1)

    with pytest.raises(TypeError, match="Cannot save Hidden"):
        mf.save(mf.Mixture([1], [Hidden(3.0)]), path)
    assert not path.exists()


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\n"), ("utf-8", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")]
)
def test_a_file_saved_again_by_an_editor_loads(encoding, newline, path):
    model = brief().fit(FRAME.set_axis(["Länge", "时间"], axis=1))
    mf.save(model, path)
    path.write_text(path.read_text(), encoding, newline=newline)
    assert mf.load(path).summary() == model.summary()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 2], "is truncated or damaged: it is not valid JSON .*line"),
        (lambda text: "", "not a mixframe file"),
        (lambda text: "[1, 2]", "not a mixframe file"),
        (lambda text: '{"weights": [1]}', "not a mixframe file"),
        (lambda text: text.replace('"format_version": 4', '"format_version": 5'), "version 5, which is newer"),
        (lambda text: text.replace('"restarts"', '"x"'), "damaged: it has no entry 'restarts'"),
        (lambda text: text.replace('"best": true', '"best": false'), "damaged.*'restarts'"),
        (lambda text: text.replace('"MixtureModel"', '"Popen"'), "damaged.*'kind'"),
        (lambda text: text.replace('"floor",', '"eval",'), "damaged.*unknown type 'eval'"),
        (lambda text: text.replace('"values": [0.6', '"values": [0.9'), "damaged.*sum to 1"),
    ],
)
def test_a_bad_file_is_named(damage, cause, path):
    mf.save(brief().fit(FRAME), path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=cause):
        mf.load(path)


def test_a_failed_save_leaves_the_earlier_file_whole(path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    mf.save(two_of("sal"), path)
    with pytest.raises(NotFittedError):
        mf.save(brief(), path)
    with pytest.raises(TypeError, match="got dict"):
        mf.save({}, path)
    with pytest.raises(FileNotFoundError, match="folder"):
        mf.save(two_of("t"), path.parent / "missing" / "model.json")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        mf.save(two_of("t"), path)
    assert mf.load(path) == two_of("sal")
    assert list(path.parent.iterdir()) == [path]


def test_saving_keeps_a_link_and_the_permissions(path):
    path.touch(0o600)
    (link := path.with_name("latest.json")).symlink_to(path)
    mf.save(two_of("t"), link)
    assert (mf.load(path), path.stat().st_mode & 0o777) == (two_of("t"), 0o600)


def test_saving_keeps_the_owner_and_group_where_it_may(path, monkeypatch):
    if not hasattr(os, "geteuid") or os.geteuid():
        pytest.skip("Only root can give a file away.")
    path.touch()
    os.chown(path, 1234, 5678)
    mf.save(two_of("t"), path)
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)

    def as_a_member_of_the_group(file, owner, group, chown=os.chown):
        if owner != -1:
            raise PermissionError
        chown(file, owner, group)

    monkeypatch.setattr(os, "chown", as_a_member_of_the_group)
    mf.save(two_of("sal"), path)
    assert (mf.load(path), path.stat().st_uid, path.stat().st_gid) == (two_of("sal"), 0, 5678)


@pytest.mark.parametrize(
    "change",
    [
        {"feature_names_in_": np.array(["a", "b", "c"], dtype=object)},
        {"labels_": np.array([7])},
        {"random_state": np.random.SeedSequence(0, pool_size=2000)},
        {"family": "none such"},
    ],
)
def test_what_would_not_load_is_not_saved(change, path):
    model = brief().fit(FRAME)
    vars(model).update(change)
    with pytest.raises(ValueError, match=r"Cannot save .* would not load"):
        mf.save(model, path)
    assert not path.exists()


def test_two_families_of_one_name_are_not_saved(path):
    twins = [type("Twin", (mf.Gaussian,), {})(0, 1) for _ in range(2)]
    with pytest.raises(ValueError, match="two different families named Twin"):
        mf.save(mf.Mixture([0.5, 0.5], twins), path)


@pytest.mark.parametrize("bits", ["MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64"])
@pytest.mark.parametrize("kind", [np.random.Generator, np.random.RandomState])
def test_a_generator_goes_on_where_it_stopped(bits, kind, path):
    model = brief(max_iter=1, n_init=1, random_state=kind(getattr(np.random, bits)(1))).fit(FRAME)
    model.random_state.standard_normal(3)
    mf.save(model, path)
    assert (mf.load(path).random_state.standard_normal(5) == model.random_state.standard_normal(5)).all()


@pytest.mark.filterwarnings("ignore:EM did not converge")
@pytest.mark.parametrize("file", sorted(FIXTURES.glob("format-[12]/*.json")), ids=lambda f: f"{f.parent.name}-{f.stem}")
def test_files_of_released_formats_open_whole(file):
    """The fixtures were fitted to Old Faithful by the release that wrote them. Never write them again."""
    expected = json.loads((FIXTURES / f"{file.parent.name}-log-densities.json").read_text())[file.stem]
    loaded = mf.load(file, OWN)
    assert_allclose(getattr(loaded, "mixture_", loaded).log_density(FRAME[:3]), expected, rtol=1e-10)
    if isinstance(loaded, mf.MixtureModel):
        assert (loaded.predict(FRAME) == loaded.labels_).all()
        assert f"BIC {loaded.bic(FRAME):.2f}" in loaded.summary()
        assert loaded.log_likelihood_ == pytest.approx(loaded.score_samples(FRAME).sum())
        continued = clone(loaded).set_params(init=loaded.mixture_).fit(FRAME)
        assert continued.log_likelihood_ >= loaded.log_likelihood_ - rounding_error(loaded.log_likelihood_, len(FRAME))
    if isinstance(loaded, mf.MixtureClassifier):
        assert loaded.predict(FRAME[:2]).tolist() == ["long", "short"]


def test_a_released_file_with_factors_opens_whole():
    """Factors need a third column, which was waiting/eruptions. Never write the fixture again."""
    loaded = mf.load(FIXTURES / "format-2-factors.json")
    rows = FRAME.assign(ratio=np.round(FRAME.waiting / FRAME.eruptions, 1))[:3]
    assert_allclose(loaded.log_density(rows), [-6.957798913039206, -5.249906262194822, -9.09888747221434], rtol=1e-10)
    for c in loaded.components:
        assert_allclose(c.factor_loadings @ c.factor_loadings.T + np.diag(c.unique_variances), c.scale)
