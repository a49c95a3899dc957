import io

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.collections import PathCollection
from matplotlib.contour import ContourSet
from matplotlib.path import Path
from numpy.testing import assert_allclose
from scipy import stats

import mixframe as mf
from examples.logistic import SkewLogistic
from tests.cases import NAMES, blobs, brief, example, two_of
from tests.inference.laws import ANGLE, COUNTS, POSITIVE

P = mf.plotting
BRIEF = {"n_init": 2, "max_iter": 10, "convergence": None, "random_state": 0}
ROTATION = stats.ortho_group.rvs(4, random_state=0)


def contour_sets(ax):
    return [c for c in ax.collections if isinstance(c, ContourSet)]


def scatters(ax):
    return [c for c in ax.collections if isinstance(c, PathCollection)]


def enclosed(path, points):
    """The share of the points inside an odd number of the path's loops."""
    return np.mean(sum(Path(loop).contains_points(points) for loop in path.to_polygons()) % 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("distribution", "columns"),
    [
        *((example(name), (1, 0)) for name in NAMES),
        (two_of("mssal", gap=4), (0, 1)),
        (two_of("sal", gap=2000), (0, 1)),
        (mf.Gaussian([1e8, 0], [[1, 0.99999], [0.99999, 1]]), (0, 1)),
        (mf.SAL(np.zeros(4), ROTATION @ np.diag([1, 2, 3, 4]) @ ROTATION.T, [2, 0, 1, 0]), (2, 0)),
        (mf.MSSAL(np.zeros(4), ROTATION, [3, 1, 0.3, 0.1], [2, 0, -1, 0]), (3, 1)),
        (SkewLogistic([0, 0], [1, 3], [0.5, 2]), (0, 1)),
    ],
)
def test_contours_enclose_the_stated_mass_and_are_not_clipped(distribution, columns):
    ax = P.contours(distribution, columns=columns, masses=(0.3, 0.9, 0.99), of="mixture")
    (drawn,), points = contour_sets(ax), distribution.sample(20_000, 7)[:, columns]
    assert_allclose([enclosed(path, points) for path in drawn.get_paths()], [0.99, 0.9, 0.3], atol=0.015)
    outer = drawn.get_paths()[0]
    assert np.sum(outer.codes == Path.MOVETO) == np.sum(outer.codes == Path.CLOSEPOLY)
    assert all(ax.viewLim.contains(*vertex) for vertex in outer.vertices)


def test_the_corners_of_mssal_are_sharp():
    mssal = example("mssal")
    (drawn,) = contour_sets(P.contours(mssal, masses=0.9))
    right = (np.sqrt(mssal.skewness**2 + 2 * mssal.scales) + mssal.skewness) / 2
    corner = right * (mssal.log_density([mssal.location])[0] - drawn.levels[0])
    assert_allclose((drawn.get_paths()[0].vertices @ mssal.rotation).max(axis=0), corner, rtol=0.01)


def test_density_draws_the_marginal_over_a_histogram():
    X = two_of("gaussian").sample(500, 0)
    ax = P.density(two_of("gaussian"), X, 1, bins=7)
    x, y = ax.lines[-1].get_data()
    assert_allclose(y, 0.6 * stats.norm.pdf(x, 0, 0.7**0.5) + 0.4 * stats.norm.pdf(x, 10, 0.7**0.5))
    assert_allclose(ax.patches[0].get_data().values, np.histogram(X[:, 1], 7, density=True)[0])


def test_the_marginals_of_mssal_are_exact_and_free_of_waves():
    turn = np.eye(3)
    turn[:2, :2] = [[0.8, -0.6], [0.6, 0.8]]
    mssal = mf.MSSAL([1e6, 2, 3], turn, [1.5, 0.3, 2], [1, -0.4, 0])
    x, y = P.density(mssal, column=2).lines[-1].get_data()
    assert_allclose(y, stats.laplace.pdf(x, 3), atol=1e-3)
    pair = mf.MSSAL(mssal.location[:2], turn[:2, :2], mssal.scales[:2], mssal.skewness[:2])
    (drawn,) = contour_sets(P.contours(mssal, masses=(0.5, 0.95)))
    for level, path in zip(drawn.levels, drawn.get_paths(), strict=True):
        assert np.quantile(np.abs(pair.log_density(path.vertices) - level), 0.9) < 0.02


@pytest.mark.parametrize(("n_columns", "error"), [(1, 1e-9), (3, 0.02)])
def test_densities_keep_to_the_support(n_columns, error):
    counts = COUNTS.first(n_columns)
    ax = P.density(counts, counts.sample(300, 0))
    x, y = ax.lines[-1].get_data()
    assert_allclose(y, stats.poisson.pmf(np.rint(x), 2.5), atol=error)
    assert_allclose(x[:4], [-0.5, 0.5, 0.5, 1.5], atol=0.01)
    assert ax.patches[0].get_data().edges[:2].tolist() == [-0.5, 0.5]
    for law in (POSITIVE, ANGLE):
        x, y = P.density(law.first(n_columns)).lines[-1].get_data()
        assert law.column_support.lower < x.min() < x.max() < law.column_support.upper
        assert_allclose(y, law.laws[0].pdf(x), atol=2 * error)


@pytest.mark.slow
@pytest.mark.parametrize("n_columns", [2, 3])
def test_contours_keep_to_the_support(n_columns):
    (path,) = contour_sets(P.contours(COUNTS.first(n_columns), masses=0.8))[0].get_paths()
    assert 0.79 < enclosed(path, COUNTS.sample(20_000, np.random.default_rng(1))[:, :2]) < 0.83
    assert_allclose(path.vertices % 1, 0.5, atol=0.01)
    for law in (POSITIVE, ANGLE):
        (path,) = contour_sets(P.contours(law.first(n_columns), masses=0.8))[0].get_paths()
        assert 0 < path.vertices.min() < 1e-6


def test_a_histogram_is_of_the_observed_values():
    X = two_of("gaussian").sample(200, 0)
    X[::3, 0] = X[1::3, 1] = np.nan
    heights = P.density(two_of("gaussian"), X, 0, bins=7).patches[0].get_data().values
    assert_allclose(heights, np.histogram(np.delete(X[:, 0], slice(None, None, 3)), 7, density=True)[0])


def test_points_keep_their_cluster_colour_and_show_their_doubt():
    X, _ = blobs(gap=2)
    model = brief().fit(X)
    plots = [scatters(ax) for ax in (P.contours(model, X), P.uncertainty(model, X), P.pairs(model, X).axes[-1])]
    for label in (0, 1):
        assert len({tuple(plot[label].get_facecolor()[0]) for plot in plots}) == 1
        assert all((plot[label].get_offsets() == X[model.labels_ == label]).all() for plot in plots)
    doubt = 1 - model.predict_proba(X)[model.labels_ == 0, 0]
    assert np.corrcoef(doubt, plots[1][0].get_sizes())[0, 1] == pytest.approx(1)


def test_feature_names_select_and_label_the_columns():
    ax = P.contours(two_of("t"), None, ("b", "a"), feature_names=["a", "b"])
    assert (ax.get_xlabel(), ax.get_ylabel(), len(contour_sets(ax))) == ("b", "a", 2)


def test_only_a_sample_of_many_rows_is_drawn():
    ax = P.contours(two_of("t"), two_of("t").sample(50_000, 0), max_points=700)
    assert sum(len(points.get_offsets()) for points in scatters(ax)) == 700


def test_criteria_and_trace_show_the_numbers():
    result = mf.compare(blobs()[0], ["gaussian", "t"], [1, 2, 300], **BRIEF)
    gaussian, _, winner = P.criteria(result).lines
    assert_allclose(gaussian.get_ydata(), [*(result["gaussian", g].bic(blobs()[0]) for g in (1, 2)), np.nan])
    assert winner.get_xydata().tolist() == [[2, result.candidates[0].score]]
    lines = P.trace(result.best).lines
    assert len(lines) == 2
    assert (max(lines, key=lambda line: line.get_linewidth()).get_ydata() == result.best.trace_).all()


@pytest.mark.parametrize("match_colors", [True, False])
def test_families_can_match_colours_across_panels(match_colors):
    X, labels = blobs()
    fits = [mf.compare(X, name, 2, init=init, **BRIEF) for name, init in (("gaussian", labels), ("t", 1 - labels))]
    result = mf.Comparison("bic", tuple(fit.candidates[0] for fit in fits))
    left, right = P.families(result, X, match_colors=match_colors).axes
    assert [ax.get_title().split("\n")[0] for ax in (left, right)] == ["gaussian", "t"]
    colours = [{len(s.get_offsets()): tuple(s.get_facecolor()[0]) for s in scatters(ax)} for ax in (left, right)]
    assert (colours[0] == colours[1]) == match_colors


def test_every_plot_uses_its_axes_shows_names_as_text_and_leaves_settings_alone(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *_: pytest.fail("show was called"))
    names = [r"$\bad{$", "_cost in $", "c"]
    X, labels = blobs(p=3)
    frame = pd.DataFrame(X, columns=names)
    result = mf.compare(frame, [type("_$Own$", (mf.Gaussian,), {})], 2, noise=True, **BRIEF)
    classifier = mf.MixtureClassifier().fit(frame, np.take(names, labels))
    settings = dict(mpl.rcParams)
    plots = [
        (P.contours, (classifier, frame), "ax", names[:2]),
        (P.density, (result.best, X, names[1]), "ax", names[1:2]),
        (P.uncertainty, (result.best, frame, ("c", 0)), "ax", names[::2]),
        (P.criteria, (result,), "ax", ["_$Own$"]),
        (P.trace, (result.best,), "ax", ["best start"]),
        (P.pairs, (result.best, frame), "figure", [*names, "noise"]),
        (P.families, (result, frame), "figure", ["_$Own$", *names[:2]]),
    ]
    for plot, arguments, kind, texts in plots:
        figure = mpl.figure.Figure()
        target = figure.subplots() if kind == "ax" else figure
        assert plot(*arguments, **{kind: target}) is target
        with mpl.rc_context({"svg.fonttype": "none"}):
            figure.savefig(svg := io.StringIO(), format="svg")
        assert all(f">{text}<" in svg.getvalue() for text in texts), plot
    assert dict(mpl.rcParams) == settings
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda m, X: P.contours(m, X[:, :1]), "1 features, but the model is expecting 2"),
        (lambda m, X: P.contours(m, X, ("a", 0)), "Unknown column 'a'"),
        (lambda m, X: P.contours(m, X, (0, 0)), "2 different columns"),
        (lambda m, X: P.contours(m, X, masses=[50, 90]), "between 0 and 1"),
        (lambda m, X: P.contours(m, X, of="slices"), "Choose from: components, mixture"),
        (lambda m, X: P.contours(m, X, feature_names=["a"]), "1 names for 2"),
        (lambda m, X: P.contours(m, X * np.nan), "missing"),
        (lambda m, X: P.density(m, X * [1, np.inf]), "infinite values .* in column 1"),
        (lambda m, X: P.contours(m.marginal([0])), "Use plotting.density"),
        (lambda m, X: P.contours(brief(), X), "not fitted"),
        (lambda m, X: P.contours(X, m), "Expected a fitted model"),
        (lambda m, X: P.criteria(m), "result of mixframe.compare"),
    ],
)
def test_errors(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(two_of("gaussian"), blobs()[0])
    assert not plt.get_fignums()


def test_merged_clusters_are_drawn_as_one_and_their_entropy_is_plotted():
    mixture = mf.Mixture([0.2, 0.5, 0.3], [mf.Gaussian([x, 0], np.eye(2)) for x in (0, 12, 2)])
    X = mixture.sample(300, 0)
    merged = mf.merge(mixture, X)
    ax = P.contours(merged, X, masses=0.8)
    assert [len(points.get_offsets()) for points in scatters(ax)] == np.bincount(merged.predict(X)).tolist()
    (joined, _), rows = contour_sets(ax), mf.Mixture([0.4, 0.6], mixture.components[::2]).sample(20_000, 1)
    assert enclosed(joined.get_paths()[0], rows) == pytest.approx(0.8, abs=0.015)
    x, y = P.density(merged).lines[0].get_data()
    assert_allclose(y, 0.2 * stats.norm.pdf(x) + 0.3 * stats.norm.pdf(x, 2))
    curve, ring = P.entropy(merged).lines
    assert dict(curve.get_xydata()) == merged.entropies
    assert ring.get_xydata().tolist() == [[2, merged.entropies[2]]]


def test_a_large_comparison_shows_its_leaders():
    X = mf.datasets.load_faithful().data
    result = mf.compare(X, "gaussian", range(1, 4), structures="all", **BRIEF | {"n_init": 1, "max_iter": 3})
    ranked = list(dict.fromkeys(candidate.family for candidate in result))
    ax = P.criteria(result)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [*ranked[:6], "8 others", "best"]
    assert len(ax.lines) == 15
    assert ax.get_ylim()[0] < result.candidates[0].score < ax.get_ylim()[1] < result.candidates[-1].score

    # With one component, the 14 structures are three models.
    assert "And 21 more (21 ok)" in str(result)
    assert [shown._repr_html_().count("<tr>") for shown in (result, result.summary(), result.summary(3))] == [11, 32, 4]
    assert "more" not in result.summary()


def test_a_logged_t_has_no_contour_at_its_pole():
    X = np.exp(np.random.default_rng(0).normal([6, -2], 0.5, (300, 2)))
    model = mf.MixtureModel(mf.Transformed(mf.Family("t", df=4), "log"), 1).fit(X)
    (contours,) = mf.plotting.contours(model, masses=(0.5, 0.9)).collections
    assert (np.vstack([path.vertices for path in contours.get_paths()]).min(axis=0) > X.min(axis=0) / 2).all()
