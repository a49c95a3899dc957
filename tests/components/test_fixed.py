"""Built-in families with a known location or scale."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import mixframe as mf
from mixframe.family import CONTINUOUS
from tests.cases import LATENT, SCALE, blobs, brief, example, turned

X = example("skew-t").sample(150, 0)


def names_of(family):
    fields = attrs.fields_dict(mf.Family(family).component)
    return [name for name in ("mean", "location", "covariance", "scale", "scales") if name in fields]


@pytest.mark.parametrize("which", [0, 1], ids=["location", "scale"])
@pytest.mark.parametrize("family", [*CONTINUOUS, LATENT], ids=str)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_fixed_parameter_stays_and_is_not_counted(family, which):
    name = names_of(family)[which]
    value, count = ([0.3, -0.2], 2) if which == 0 else ([2, 0.4], 2) if name == "scales" else (SCALE, 3)
    rows = np.where(np.arange(300).reshape(-1, 2) % 71 == 0, np.nan, X)
    # Leaps begin at iteration 50.
    model = brief(mf.Family(family, **{name: value}), 1, n_init=1, max_iter=55, search=None).fit(rows)
    assert_array_equal(getattr(model.components_[0], name), value)
    assert model.n_parameters_ == brief(family, 1, n_init=1, max_iter=1).fit(X).n_parameters_ - count


def vectorized(component, names):
    """Return the named parameters as one vector, and the function from such a vector to a component."""
    parts = {name: np.asarray(getattr(component, name)) for name in names}

    def build(change):
        fields, used = {}, 0
        for name, value in parts.items():
            size = {"rotation": 1, "scale": 3, "covariance": 3}.get(name, value.size)
            own, used = change[used : used + size], used + size
            if name == "rotation":
                fields[name] = value @ turned(10 * own[0])
            elif value.ndim == 2:
                root = np.linalg.cholesky(value) @ [[np.exp(own[0]), 0], [own[1], np.exp(own[2])]]
                fields[name] = root @ root.T
            else:
                own = own.reshape(value.shape)
                fields[name] = value * np.exp(own) if name in ("df", "scales") else value + own
        return attrs.evolve(component, **fields)

    return sum({"rotation": 1, "scale": 3, "covariance": 3}.get(n, v.size) for n, v in parts.items()), build


@pytest.mark.parametrize(
    ("family", "free", "tolerance"),
    [
        (mf.Family("t", location=0.5), ["scale", "df"], 0.01),
        (mf.Family("t", scale=2), ["location", "df"], 0.01),
        (mf.Family("skew-normal", location=0.5), ["scale", "skewness"], 0.01),
        (mf.Family("skew-t", scale=SCALE), ["location", "skewness", "df"], 0.01),
        (mf.Family("nig", location=0.5), ["scale", "skewness"], 0.01),
        (mf.Family("sal", scale=SCALE), ["location", "skewness"], 0.01),
        (mf.Family("multiple-scaled-t", location=0.5, df=4), ["rotation", "scales"], 0.01),
        (mf.Family("multiple-scaled-t", scales=[2, 0.4], df=4), ["location", "rotation"], 0.01),
        # MSSAL's likelihood has many small local maxima.
        (mf.Family("mssal", location=0.5), ["rotation", "scales", "skewness"], 0.2),
        (mf.Family("mssal", scales=[2, 0.4]), ["location", "rotation", "skewness"], 0.2),
        (mf.Family(LATENT, location=0.5), ["rotation", "scales", "skewness"], 0.2),
        (mf.Family(LATENT, scales=[2, 0.4]), ["location", "rotation", "skewness"], 0.2),
    ],
    ids=str,
)
def test_scipy_cannot_improve_the_other_parameters(family, free, tolerance):
    model = mf.MixtureModel(family, search=None, n_init=1).fit(X)
    size, build = vectorized(model.components_[0], free)
    best = optimize.minimize(
        lambda change: -build(change).log_density(X).sum(), np.zeros(size), bounds=[(-1, 1)] * size
    )
    assert -best.fun < model.log_likelihood_ + tolerance


def test_known_means_with_free_variances():
    rows, labels = blobs(gap=30)
    means = [[0.5, 0], [29, 30]]
    model = mf.MixtureModel([mf.Family("gaussian", mean=mean) for mean in means], random_state=0).fit(rows)
    assert model.n_parameters_ == 7
    for g, component in enumerate(model.components_):
        offsets = rows[labels == g] - means[g]
        assert_array_equal(component.mean, means[g])
        assert_allclose(component.covariance, offsets.T @ offsets / len(offsets))


def test_a_component_with_a_known_mean_shares_its_structure_with_a_free_one():
    rows, labels = blobs(gap=30)
    tied = mf.Family("gaussian", structure="EEE")
    model = mf.MixtureModel([mf.Family(tied, mean=1), tied], init=labels).fit(rows)
    offsets = rows - np.array([[1, 1], rows[labels == 1].mean(axis=0)])[labels]
    assert model.n_parameters_ == 1 + 2 + 3
    assert_allclose([c.covariance for c in model.components_], [offsets.T @ offsets / len(rows)] * 2)


@pytest.mark.parametrize("family", [mf.Family("gaussian", covariance=1e-3), mf.Family("mssal", scales=1e-3)], ids=str)
def test_a_fixed_scale_may_lie_under_the_floor(family):
    (component,) = brief(family, 1).fit(X.round()).components_
    assert np.max(getattr(component, names_of(family)[1])) == 1e-3


@pytest.mark.parametrize("name", ["t", "mssal"])
def test_fixing_survives_saving_and_a_continued_fit_fixes_what_its_family_does(name, tmp_path):
    family = mf.Family(name, location=[0, 1])
    mf.save(brief(family, 1).fit(X), tmp_path / "model.json")
    loaded = mf.load(tmp_path / "model.json")
    assert loaded.family == family
    kept, freed = (brief(f, 1, init=loaded.mixture_).fit(X) for f in (family, name))
    assert loaded.mixture_.n_parameters == kept.n_parameters_ == freed.n_parameters_ - 2
    assert [m.components_[0].location.tolist() == [0, 1] for m in (kept, freed)] == [True, False]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"location": 0}, "Its options are: structure, factors, mean, covariance"),
        ({"mean": "0"}, "mean can be fixed only at a number"),
        ({"mean": [0, 0, 0]}, r"mean has shape \(2,\), and cannot be fixed"),
        ({"covariance": -SCALE}, "covariance must be positive definite"),
        ({"covariance": 1, "structure": "EEE"}, "cannot be combined with a structure"),
        ({"covariance": 1, "factors": 1}, "cannot be combined with a structure or with factors"),
    ],
)
def test_bad_values_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        brief(mf.Family("gaussian", **options)).fit(X)
