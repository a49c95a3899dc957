"""Regressions and modelled proportions: whole calls beside their peers', and a large iteration beside its base's."""

import importlib.util
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from threadpoolctl import threadpool_limits

import mixframe as mf
from benchmarks.measure import alternate, clusters, extra_megabytes, per_iteration, print_table, seconds

_FLEXMIX = """
suppressMessages(library(flexmix)); set.seed(0); d <- na.omit(read.csv("{path}"))
time <- system.time(fit <- stepFlexmix({model}, data = d, k = {size}, nrep = 10, verbose = FALSE))
cat(time[["elapsed"]], logLik(fit))
"""
# A table's name; our family, size and proportions; and flexmix's model, or None for StepMix's.
_SIMULATED: list[tuple[str, Any, int, Any, str | None]] = [
    ("lines", mf.Regression("gaussian", "x"), 2, None, "y ~ x"),
    (
        "counts",
        mf.Regression("poisson", "x"),
        2,
        mf.Logit("w"),
        'y ~ x, model = FLXMRglm(family = "poisson"), concomitant = FLXPmultinom(~w)',
    ),
    ("items", "categorical", 2, mf.Logit("w"), None),
]
_PUBLISHED: list[tuple[str, Any, int, Any, str | None]] = [
    ("npreg", mf.Regression("gaussian", ["x", "x2"]), 2, None, "yn ~ x + I(x^2)"),
    ("co2", mf.Regression("gaussian", "GNP"), 2, None, "CO2 ~ GNP"),
    (
        "patent",
        mf.Regression("poisson", "lgRD"),
        3,
        mf.Logit("RDS"),
        'Patents ~ lgRD, model = FLXMRglm(family = "poisson"), concomitant = FLXPmultinom(~RDS)',
    ),
    (
        "betablocker",
        mf.Columns({"Deaths": mf.Regression("binomial", "Treatment", trials="Total")}),
        2,
        None,
        'cbind(Deaths, Total - Deaths) ~ Treatment, model = FLXMRglm(family = "binomial")',
    ),
    ("election", "categorical", 3, mf.Logit("PARTY"), None),
    ("cheating", "categorical", 2, mf.Logit("GPA"), None),
]


def _simulated() -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=(2, 1000))
    second = rng.random(1000) < expit(w)
    items = pd.DataFrame((rng.random((1000, 8)) < 0.3 + 0.4 * second[:, None]) + 1).add_prefix("q")
    return {
        "lines": pd.DataFrame({"x": x, "y": x * (1 - 3 * second) + rng.normal(size=1000)}),
        "counts": pd.DataFrame({"x": x, "w": w, "y": rng.poisson(np.exp(1 + second + x * (0.5 - second)))}),
        "items": items.assign(w=w),
    }


def _flexmix(frame: pd.DataFrame, model: str, size: int) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "table.csv", index=False)
        script = _FLEXMIX.format(path=path.as_posix(), model=model, size=size)
        time, log_likelihood = subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout.split()
    return float(time), float(log_likelihood)


def _stepmix(frame: pd.DataFrame, covariate: str, size: int) -> tuple[float, float]:
    from stepmix import StepMix

    items, given = frame.drop(columns=covariate) - 1, frame[[covariate]]
    newton = {"method": "newton-raphson", "intercept": True, "max_iter": 1, "lr": 1.0}
    options = {"structural": "covariate", "structural_params": newton, "n_init": 10, "progress_bar": 0}
    model = StepMix(size, measurement="categorical", random_state=0, **options)
    return seconds(partial(model.fit, items, given)), model.score(items, given) * len(frame)


def whole_calls(repeats: int, folder: Path | None) -> None:
    """A folder may hold the tables of `_PUBLISHED`, which come with flexmix, MoEClust and poLCA."""
    if not shutil.which("Rscript") or importlib.util.find_spec("stepmix") is None:
        print("\nThe peers for covariates are R with its package flexmix, and StepMix: pip install stepmix")
        return
    tables, rows = _simulated(), []
    tables |= {path.stem: pd.read_csv(path).dropna() for path in folder.glob("*.csv")} if folder else {}
    for name, family, size, proportions, theirs in (case for case in _SIMULATED + _PUBLISHED if case[0] in tables):
        frame = tables[name].assign(x2=tables[name].x ** 2) if name == "npreg" else tables[name]
        model = mf.MixtureModel(family, size, proportions=proportions, random_state=0)
        peer = partial(_flexmix, frame, theirs, size) if theirs else partial(_stepmix, frame, *proportions.on, size)
        with threadpool_limits(1):
            ours = alternate({"ours": partial(seconds, partial(model.fit, frame))}, repeats)["ours"]
            time, log_likelihood = np.median([peer() for _ in range(repeats)], axis=0)
        figures = f"{time:.2f} s", f"{ours / time:.2f}", f"{model.log_likelihood_ - log_likelihood:+.2f}"
        rows.append([name, f"{len(frame):,}", "flexmix" if theirs else "StepMix", *figures])
    header = ["Table", "Rows", "Peer", "Its time", "Our time ÷ its", "Our log L − its"]
    print_table("Default fits with covariates, against ten starts, on one core", header, rows)


def _with_covariates(n: int, p: int) -> np.ndarray:
    rng = np.random.default_rng(1)
    Z = rng.standard_normal((n, 5))
    return np.c_[clusters(n, p, 3) + Z @ rng.standard_normal((5, p)), Z]


def _continued(X: np.ndarray, family: Any, proportions: Any = None) -> Any:
    model = mf.MixtureModel(family, 3, proportions=proportions, n_init=1, max_iter=10, convergence=None, random_state=0)
    seconds(partial(model.fit, X[:5000]))
    model.set_params(init=model.mixture_)
    return lambda n_iter: model.set_params(max_iter=n_iter).fit(X)


def large(repeats: int) -> None:
    X, on, rows = _with_covariates(200_000, 5), range(5, 10), []
    counts = np.c_[np.random.default_rng(0).poisson(np.exp(X[:, :5] / 4)), X[:, 5:]]
    for family in ("gaussian", "t", "sal", "mssal", "poisson"):
        own = counts if family == "poisson" else X
        fits = (
            _continued(own[:, :5], family),
            _continued(own, mf.Regression(family, on)),
            _continued(own, family, mf.Logit(on)),
        )
        with threadpool_limits(1):
            base, *others = alternate({str(k): per_iteration(fit, 8) for k, fit in enumerate(fits)}, repeats).values()
        rows.append([family, f"{base * 1e3:.0f} ms", *(f"{time / base:.1f}" for time in others)])
    header = ["Family", "Alone", "Ratio with a Regression", "Ratio with a Logit"]
    print_table("One iteration on 200,000 rows, five responses and five covariates, with G = 3", header, rows)

    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "rows.npy", _with_covariates(10_000_000, 2).astype(np.float32))
        X = np.load(path, mmap_mode="r")
        model = mf.MixtureModel(
            mf.Regression("gaussian", range(2, 7)), 3, proportions=mf.Logit(2), max_iter=3, random_state=0
        )
        memory = [f"{extra_megabytes(partial(model.fit_predict, X[:n])):.0f} MB" for n in (1_000_000, 10_000_000)]
    print_table(
        "Memory of a fit with both, beyond the input and the labels", ["1,000,000 rows", "10,000,000 rows"], [memory]
    )
