"""The families with rotated axes: their laws, stacks, floors and constraints."""

import re

import attrs
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import mixframe as mf
from mixframe.basics.fields import constructor_arguments
from mixframe.components.multiple_scaled_t import MultipleScaledT
from mixframe.kit import DataSummary, Floor
from mixframe.kit.rotated import rotated_component
from mixframe.kit.rotated.multiple_scaled import MultipleScaled
from mixframe.protocol.base import aligned, estimates_of, footing_of, law_of, workload_of
from mixframe.testing import check_component
from tests.cases import banknotes, turned

FORMS = ["free", "shared", "columns"]
SOLVERS = {
    "scoring": mf.Family("mssal"),
    "latent": mf.Family("mssal", solver="latent"),
    "t": mf.Family(MultipleScaledT),
}
each_solver = pytest.mark.parametrize("family", SOLVERS.values(), ids=SOLVERS)
each_law = pytest.mark.parametrize("kind", [mf.MSSAL, MultipleScaledT])
each_form = pytest.mark.parametrize("axes", FORMS)
FRAME = stats.ortho_group.rvs(3, random_state=0)


@attrs.frozen(slots=False)
class SkewLogistic(MultipleScaled):
    """A lopsided law, with a parameter on the whole line."""

    tilt: np.ndarray = MultipleScaled.parameter(start=0, within=(-2, 2))  # noqa: RUF009

    @staticmethod
    def axis_log_density(z, tilt):
        return tilt - z - (np.exp(tilt) + 1) * np.logaddexp(0, -z)

    @staticmethod
    def axis_sample(rng, size, tilt):
        return -np.log(np.expm1(rng.standard_exponential(size) * np.exp(-tilt)))


def known(kind, location=(1, -2, 0), rotation=FRAME, scales=(4, 1, 0.2), **options):
    return kind(location, rotation, scales, [1, -0.5, 0.2] if kind is mf.MSSAL else [3, 6, 12], **options)


def summary(X, resolution=0.0):
    p = X.shape[1]
    floor = Floor(X.std(axis=0), np.empty((p, 0)), resolution=np.broadcast_to(resolution, p))
    return DataSummary(len(X), 1.0, X.mean(axis=0), X.min(axis=0), X.max(axis=0), floor)


def starts(family, X, n_mixtures, seed=0, resolution=0.0):
    weights = np.random.default_rng(seed).uniform(size=(n_mixtures, 2, len(X))) ** 4
    rows = [[family.initialize(X, w, summary(X, resolution)) for w in own] for own in weights]
    return [family.component.tie(row, np.ones(2)) for row in rows], weights


def arrays(components):
    return np.concatenate([value.ravel() for c in components for value in estimates_of(c).values.values()])


def fit(family, X, **options):
    return mf.MixtureModel(family, n_init=1, random_state=0, **options).fit(X)


def test_the_t_matches_scipy():
    t, X = known(MultipleScaledT), np.array([[0, 0, 0], [3, -1, 2], [1e6, 5, -1e9]])
    expected = stats.t.logpdf((X - t.location) @ FRAME, t.df, scale=np.sqrt(t.scales)).sum(axis=1)
    assert_allclose(t.log_density(X), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "family",
    [
        mf.Family(MultipleScaledT),
        mf.Family(MultipleScaledT, df=4, axes="columns"),
        mf.Family("mssal", axes="columns"),
        mf.Family(SkewLogistic),
    ],
    ids=str,
)
def test_the_contract_is_kept(family):
    check_component(family)


def test_the_t_reaches_scipys_maximum_and_can_fix_df():
    X = np.random.default_rng(0).standard_t([3, 1], (1000, 2)) * [1, 50]
    for options, fixed in [({}, {}), ({"df": 8}, {"fdf": 8})]:
        model = fit(mf.Family(MultipleScaledT, axes="columns", **options), X)
        best = [stats.t.fit(x, **fixed) for x in X.T]
        assert model.log_likelihood_ == pytest.approx(
            sum(stats.t.logpdf(x, *b).sum() for x, b in zip(X.T, best, strict=True)), abs=2e-3
        )
        assert_allclose(model.components_[0].df, [b[0] for b in best], rtol=0.01)
        assert model.n_parameters_ == 6 - 2 * len(fixed)


def test_df_stays_within_its_bounds():
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.uniform(size=300), np.clip(rng.standard_t(0.3, 300), -1e4, 1e4)])
    component = MultipleScaledT([0.5, 0], np.eye(2), [0.1, 1], 10, axes="columns")
    for _ in range(40):
        component = component.damped_m_step(component.e_step_stats(X, np.ones(300)), 0.5)
    assert_allclose(component.df, [200, 0.5], rtol=1e-3)


@each_law
def test_known_parameters_are_recovered(kind):
    truth = known(kind)
    fitted = aligned(fit(kind, truth.sample(20_000, 0)).components_[0], truth)
    assert_allclose(fitted.rotation, truth.rotation, atol=0.03)
    assert_allclose(fitted.location, truth.location, atol=0.06)
    assert_allclose(fitted.scales, truth.scales, rtol=0.1)
    if kind is mf.MSSAL:
        assert_allclose(fitted.skewness, truth.skewness, atol=0.06)
    else:
        assert_allclose(1 / fitted.df, 1 / truth.df, atol=0.025)


@pytest.mark.parametrize(("axes", "resolution"), [("free", 0), ("shared", 0), ("free", [4, 0.5]), ("free", [0.1, 2])])
def test_a_general_optimiser_cannot_improve_the_t(axes, resolution):
    parts = [MultipleScaledT([0, 0], turned(d), [4, 0.2], 4).sample(150, d) for d in (20, 50)]
    data, family = summary(np.concatenate(parts), resolution), mf.Family(MultipleScaledT, df=4, axes=axes)
    components = MultipleScaledT.tie([family.initialize(X, np.ones(150), data) for X in parts], np.ones(2))
    for _ in range(60):
        sums = [c.e_step_stats(X, np.ones(150)) for c, X in zip(components, parts, strict=True)]
        components = MultipleScaledT.joint_m_step(components, sums, 0.5)

    def loss(change):
        total = 0
        for c, X, own in zip(components, parts, change.reshape(2, 5), strict=True):
            frame = c.rotation @ turned(change[0] if axes == "shared" else own[0])
            sds = np.maximum(np.sqrt(c.scales) * np.exp(own[3:]), data.floor.along(frame))
            total -= stats.t.logpdf((X - c.location - own[1:3]) @ frame, 4, scale=sds).sum()
        return total

    assert (
        loss(np.zeros(10)) - optimize.minimize(loss, np.zeros(10), method="Powell", options={"maxiter": 3}).fun < 1e-3
    )
    assert bool(footing_of(components[0]).contacts()) == bool(resolution)


@each_solver
@each_form
def test_a_mixture_does_not_depend_on_its_stack(family, axes, monkeypatch):
    X, steps = known(mf.MSSAL).sample(80, 0).round(), np.array([1, 0.25, 1, 1 / 16, 0])
    mixtures, weights = starts(mf.Family(family, axes=axes), X, 5, resolution=[1, 3, 1])
    weights[2, 1, 0], lengths = np.nan, np.array([0.0, 1, 2, 4, 1])

    def advance(chosen):
        stack = family.component.as_stack(mixtures[chosen])
        new = stack.m_step(stack.evaluate(X)[1](weights[chosen]), steps[chosen])
        return new.extrapolate(stack, lengths[chosen])

    together = advance(slice(None))
    monkeypatch.setattr(rotated_component, "_CACHED_VALUES", 1)
    assert np.isnan(arrays(together.components(2))).any()
    for m in (0, 1, 3, 4):
        alone = arrays(advance(slice(m, m + 1)).components(0))
        assert np.isfinite(alone).all()
        assert_array_equal(arrays(together.components(m)), alone)


@each_solver
@settings(max_examples=12, deadline=None, derandomize=True)
@given(axes=st.sampled_from(FORMS), seed=st.integers(0, 99), step=st.floats(0.1, 6))
def test_no_axis_is_narrower_than_the_step_of_the_data(family, axes, seed, step):
    h = step * np.array([1, 0.3, 2])
    X = (known(mf.MSSAL).sample(60, seed) / h).round() * h
    X[0] += h
    mixtures, weights = starts(mf.Family(family, axes=axes), X, 1, seed, h)
    stack = family.component.as_stack(mixtures)

    def require_floor(stack):
        for c in stack.components(0):
            width = np.sqrt(c.skewness**2 + 2 * c.scales if isinstance(c, mf.MSSAL) else 2 * np.pi * c.scales)
            assert np.all(width >= np.sqrt(h**2 @ c.rotation**2) * (1 - 1e-12))

    for _ in range(4):
        require_floor(stack)
        log_densities, summarize = stack.evaluate(X)
        sums = summarize(weights)
        gains = (stack.m_step(sums, np.zeros(1)).evaluate(X)[0] - log_densities) * weights
        assert np.all(gains.sum(axis=-1) > -1e-9)
        updated = stack.m_step(sums, np.ones(1))
        require_floor(updated)
        stack = updated.extrapolate(stack, np.array([0.5]))
    require_floor(stack)


def test_on_the_floor_mssal_takes_the_likeliest_skewness():
    X, ones = np.repeat([-1.0, 0, 1], [1, 90, 9])[:, None], np.ones(100)
    start = mf.MSSAL(0, 1, 1, 0).adapt(summary(X, 1))
    fitted = start.damped_m_step(start.e_step_stats(X, ones), 0)
    best = optimize.minimize_scalar(
        lambda a: -mf.MSSAL(0, 1, (1 - a * a) / 2, a).log_density(X).sum(), bounds=(-0.9, 0.9)
    )
    assert fitted.skewness == pytest.approx(best.x, abs=1e-4)
    assert np.exp(fitted.log_density([[0]])) == pytest.approx(1)
    assert footing_of(fitted).contacts() == [((0,), 0)]
    assert "collapsed" in fitted.degeneracy(5)


def test_a_heap_of_tied_rows_does_not_hold_up_the_other_axes():
    """Half of the rows lie on a kink of the first column, where every step along the exact slope loses."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.laplace(size=400) * (np.arange(400) % 2), rng.laplace(size=400)])
    start = mf.Mixture([1], [mf.MSSAL([1e-6, 1], np.eye(2), [1, 1], [0, 0])])
    model = fit(mf.Family("mssal", axes="columns"), X, init=start)
    above, below = (np.maximum(sign * (X - X[:, None]), 0).mean(axis=1) for sign in (1, -1))
    best = -400 * (2 * np.log(np.sqrt(above) + np.sqrt(below)).min(axis=0) + 1).sum()
    assert model.log_likelihood_ == pytest.approx(best, abs=0.1)


@pytest.mark.parametrize("n", [4900, 100_000], ids=["softened", "plain"])
def test_softened_kinks_do_not_bias_a_large_fit(n):
    x = np.sort(np.random.default_rng(0).gamma(3, size=n))
    below = (np.arange(1, len(x) + 1) * x - x.cumsum()) / len(x)
    roots = np.sqrt(np.maximum(below, 0)) + np.sqrt(np.maximum(below + x.mean() - x, 0))
    model = fit("mssal", x[:, None], convergence=mf.Aitken(1e-3))
    assert model.log_likelihood_ == pytest.approx(-len(x) * (2 * np.log(roots.min()) + 1), abs=0.05)


@each_solver
def test_shared_axes_are_shared_and_counted_once(family):
    X, labels = banknotes()
    models = {axes: fit(mf.Family(family, axes=axes), X, init=labels, max_iter=70, convergence=None) for axes in FORMS}
    assert [m.n_parameters_ for m in models.values()] == [1 + 36 + 30, 1 + 36 + 15, 1 + 36]
    assert_array_equal(*(c.rotation for c in models["shared"].components_))
    assert_array_equal(models["columns"].components_[0].rotation, np.eye(6))
    assert models["free"].log_likelihood_ > models["shared"].log_likelihood_ > models["columns"].log_likelihood_


@each_law
def test_a_newcomer_adopts_shared_axes(kind):
    old, new = known(kind, axes="shared"), known(kind, rotation=FRAME[:, ::-1], axes="shared")
    first, _, adopted = kind.tie([old, old, new], np.array([0.1, 0.1, 0.8]))
    assert first == old
    assert_array_equal(adopted.rotation, FRAME)
    X = new.sample(5, 0)
    assert_allclose(adopted.log_density(X), new.log_density(X))


@each_solver
def test_columns_do_not_depend_on_units(family):
    (X, labels), units = banknotes(), np.array([1e-4, 1, 1e5, 3, 1, 7])
    options = {"init": labels, "max_iter": 8, "convergence": None}
    first, second = (fit(mf.Family(family, axes="columns"), rows, **options) for rows in (X, X * units))
    assert_allclose(first.score_samples(X), second.score_samples(X * units) + np.log(units).sum(), atol=1e-4)


@pytest.mark.slow
@each_solver
def test_columns_hold_nothing_of_size_p_by_p(family):
    X = np.random.default_rng(0).standard_normal((5, 200_000))  # One matrix would take 320 GB.
    component = mf.Family(family, axes="columns").initialize(X, np.ones(5), summary(X))
    fitted = component.m_step(component.e_step_stats(X, np.ones(5)))
    assert type(fitted)(**constructor_arguments(fitted)).degeneracy(5) is None
    assert [workload_of(family.component, {"axes": axes}).by_column for axes in FORMS] == [False, False, True]


@each_law
def test_columns_have_exact_marginals(kind):
    component, X = known(kind, rotation=np.eye(3), axes="columns"), np.array([[0.5, -1, 2], [3, 0, -1]])
    assert_allclose(component.log_density(X), known(kind, rotation=np.eye(3)).log_density(X))
    parts = component.marginal([2, 0]).log_density(X[:, [2, 0]]) + component.marginal([1]).log_density(X[:, [1]])
    assert_allclose(parts, component.log_density(X))
    assert known(kind).marginal([0]) is None


@pytest.mark.parametrize(
    "component",
    [
        known(mf.MSSAL),
        MultipleScaledT([1, -2, 0], FRAME, [4, 1, 0.2], [7, 9, 30]),
        SkewLogistic([1, 0, 0], FRAME, [1, 0.5, 0.2], [1, 0, -0.5]),
    ],
    ids=["mssal", "t", "own"],
)
def test_moments_match_samples(component):
    draws = component.sample(200_000, 1)
    assert_allclose(component.mean, draws.mean(axis=0), atol=0.02)
    assert_allclose(component.covariance, np.cov(draws.T), atol=0.06)
    assert_allclose(law_of(component).variances(), np.diag(component.covariance))


@pytest.mark.parametrize("options", [{}, {"rotation": np.eye(3), "axes": "columns"}])
def test_mssals_characteristic_function_matches_samples(options):
    component, t = known(mf.MSSAL, **options), np.array([[0.3, -0.2], [1, 0.5]])
    centred = (component.sample(100_000, 0) - component.mean)[:, [2, 0]]
    assert_allclose(law_of(component).characteristic([2, 0], t), np.exp(1j * centred @ t.T).mean(axis=0), atol=0.01)


@pytest.mark.parametrize("kind", [mf.MSSAL, MultipleScaledT, SkewLogistic])
def test_alignment_keeps_the_distribution(kind):
    other = known(kind, rotation=FRAME[:, [2, 0, 1]] * [1, -1, -1])
    matched, X = aligned(other, known(kind)), other.sample(5, 0)
    assert_allclose(matched.log_density(X), other.log_density(X))
    assert_allclose(np.diag(matched.rotation.T @ FRAME), [-1, -1, 1] if kind is SkewLogistic else 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: MultipleScaledT([0, 0], np.eye(2), [1, 1], [3, 0]), "df must be positive"),
        (lambda: MultipleScaledT([0, 0], np.eye(2), [1, 1], [3, 3, 3]), "df has shape"),
        (lambda: MultipleScaledT([0, 0], np.eye(2), [1, 1], [1, 3]).mean, "mean does not exist"),
        (lambda: MultipleScaledT([0, 0], np.eye(2), [1, 1], [2, 3]).covariance, "covariance does not exist"),
        (lambda: known(mf.MSSAL, axes="columns"), "must be the identity"),
        (lambda: known(mf.MSSAL, rotation=np.ones(3)), "must be a matrix"),
        (lambda: mf.Family("mssal", axes="diagonal"), "Unknown axes"),
        (lambda: mf.Family(MultipleScaledT, structure="VVI"), "options are: axes, location, scales, df"),
        (lambda: mf.Family(MultipleScaledT, df=-1), "df must be positive"),
        (lambda: mf.Family(MultipleScaledT, df="4"), "df can be fixed only at a number"),
        (lambda: mf.Family(MultipleScaledT, df=np.inf), "df holds NaN or infinity"),
        (lambda: fit(mf.Family(SkewLogistic, lean=1), banknotes()[0]), "Unknown option 'lean'.*tilt"),
    ],
)
def test_bad_parameters_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@each_solver
def test_a_fit_by_columns_is_saved_whole(family, tmp_path):
    X, labels = banknotes()
    model = fit(mf.Family(family, axes="columns"), X, init=labels, max_iter=3, convergence=None)
    mf.save(model, tmp_path / "model.json")
    assert mf.load(tmp_path / "model.json", families=[MultipleScaledT]).mixture_ == model.mixture_


@pytest.mark.slow
@each_law
@each_form
def test_each_form_serves_from_comparison_to_saved_file(kind, axes, tmp_path):
    angles = {"free": (25, 65), "shared": (30, 30), "columns": (0, 0)}[axes]
    own = ([1, -0.4], [-0.8, 0.3]) if kind is mf.MSSAL else ([2.5, 30], [20, 3])
    parts = zip(([0, 0], [7, -6]), map(turned, angles), ([2, 0.2], [0.2, 1.5]), own, strict=True)
    truth = mf.Mixture([0.5, 0.5], [kind(*part) for part in parts])
    X, family = truth.sample(400, 0), mf.Family(kind, axes=axes)
    rivals = [mf.Family(other, axes=form) for other in (mf.MSSAL, MultipleScaledT) for form in FORMS]
    result = mf.compare(X, rivals, [2], search=None, n_init=2, random_state=0)
    assert result.candidates[0].family == str(family)

    recorded = X.round(1)
    recorded[::9, 0] = np.nan
    model = mf.MixtureModel(family, 2, random_state=0).fit(recorded)
    assert model.converged_
    assert not model.degenerate_
    assert model.log_likelihood_ > truth.log_density(recorded).sum()
    continued = mf.MixtureModel(family, init=model.mixture_).fit(da.from_array(recorded, chunks=(200, 2)))
    assert continued.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=0.1)
    assert re.search(r"scales +axis 0", str(model.summary()))
    assert re.search(r"scales +1 +axis 1", str(mf.bootstrap(model, recorded, 3, random_state=0)))
    assert len(mf.plotting.contours(model, recorded).collections) > 2
    mf.save(model, tmp_path / "model.json")
    assert mf.load(tmp_path / "model.json").mixture_ == model.mixture_


def test_structures_leave_rotated_families_alone():
    families = ["multiple-scaled-t", mf.Family("mssal", axes="shared")]
    X = known(MultipleScaledT).sample(100, 0)
    result = mf.compare(X, ["gaussian", *families], [1], structures="all", search=None, random_state=0)
    others = [c.family for c in result.candidates if not c.family.startswith("gaussian")]
    assert sorted(others) == ["mssal(axes=shared)", "multiple-scaled-t"]


@pytest.mark.parametrize("length", [0.5, 1, 3])
def test_a_leap_continues_the_turn_of_the_axes(length):
    tilt = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]

    def at(angle):
        turn = [[np.cos(angle), -np.sin(angle), 0], [np.sin(angle), np.cos(angle), 0], [0, 0, 1]]
        return mf.MSSAL(np.zeros(3), tilt @ turn, [1, 2, 3], np.zeros(3))

    ahead = at(0.31).extrapolate(at(0.3), length)
    assert_allclose(ahead.rotation, at(0.31 + 0.01 * length).rotation, atol=1e-5)
    assert_allclose(ahead.rotation.T @ ahead.rotation, np.eye(3), atol=1e-14)
