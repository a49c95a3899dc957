"""The manual's other pictures."""

import contextlib
import runpy
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import mixframe as mf
from examples.paper.simulation import turned

ANALYSES = ("which_family", "segments", "latent_classes", "two_lines")
SCALE = [[1, 0.3], [0.3, 0.6]]
SHAPES = {
    "gaussian": mf.Gaussian([0, 0], SCALE),
    "sal": mf.SAL([0, 0], SCALE, [1, 0]),
    "mssal": mf.MSSAL([0, 0], turned(25), [1, 0.4], [1, -0.4]),
    "t": mf.StudentT([0, 0], SCALE, 4),
    "skew-normal": mf.SkewNormal([0, 0], SCALE, [3, -1]),
    "skew-t": mf.SkewT([0, 0], SCALE, [3, -1], 6),
}


def penguin_pictures(settings):
    """Draw what the snippets of the README, Getting started and the page on tables draw."""
    everything = mf.datasets.load_penguins().to_frame(everything=True)
    penguins = mf.datasets.load_penguins().to_frame()

    two = penguins[["bill_length", "flipper_length"]]
    model = mf.MixtureModel("gaussian", 3, **settings.options(10)).fit(two)
    settings.save(mf.plotting.contours(model, two).figure, "penguins-two-columns")

    limits = {"n_components": 2, "families": "gaussian"} if settings.quick else {}
    model = mf.AutoMixture(**limits, random_state=0).fit(penguins)
    settings.save(mf.plotting.contours(model, penguins, ("flipper_length", "delta_13C")).figure, "penguins")

    birds = everything[["bill_length", "flipper_length", "body_mass", "island", "sex"]]
    model = mf.MixtureModel(mf.Columns("gaussian"), 3, **settings.options(10)).fit(birds)
    settings.save(mf.plotting.profiles(model), "penguins-profiles")


def analyses(settings):
    """Run the scripts of the four analyses, each of which writes its picture."""
    scripts = [Path(__file__).resolve().parents[1] / f"{name}.py" for name in ANALYSES]
    with contextlib.chdir(settings.folder / "images"), contextlib.redirect_stdout(None):
        for script in scripts:
            runpy.run_path(str(script))


def run(settings):
    penguin_pictures(settings)
    analyses(settings)
    for name, component in SHAPES.items():
        figure = Figure(figsize=(5, 3), layout="constrained")
        mf.plotting.contours(component, component.sample(400, 0), ax=figure.subplots())
        settings.save(figure, f"family-{name}")

    kite = mf.MSSAL([0, 0], [[0.8, -0.6], [0.6, 0.8]], [1, 0.4], [-1.5, 0.6])
    X = mf.Mixture([0.6, 0.4], [kite, mf.MSSAL([4, -1], np.eye(2), [0.6, 0.6], [1.5, 1])]).sample(1000, 0)
    result = mf.compare(X, ["gaussian", "sal", "mssal"], 2, **settings.options(10))
    settings.save(mf.plotting.families(result, X, figure=Figure(figsize=(11, 3.6), layout="constrained")), "families")

    faithful = mf.datasets.load_faithful()
    X, names = faithful.data, {"feature_names": faithful.feature_names}
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    mf.plotting.density(mf.MixtureModel("mssal", 2, **settings.options(10)).fit(X), X, "waiting", ax=left, **names)
    mf.plotting.uncertainty(mf.MixtureModel("gaussian", 3, **settings.options(10)).fit(X), X, ax=right, **names)
    settings.save(figure, "density-uncertainty")

    notes = mf.datasets.load_banknotes()
    model = mf.MixtureClassifier("mssal", **settings.options(1)).fit(
        notes.data, np.take(notes.target_names, notes.target)
    )
    figure = Figure(figsize=(7, 7), layout="constrained")
    mf.plotting.pairs(model, notes.data, range(2, 6), feature_names=notes.feature_names, figure=figure)
    settings.save(figure, "pairs")
    return {}
