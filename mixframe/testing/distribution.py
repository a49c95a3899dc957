"""Checks of a component as a distribution."""

import pickle
from functools import lru_cache

import numpy as np
from scipy import special, stats

from mixframe.basics.aliases import Array
from mixframe.testing.subject import Subject, require

_REPLICATES = 8
_POINTS = 2**14
_TAIL_DF = 2
_SIGMAS = 5


@lru_cache(maxsize=1)
def _quadrature(subject: Subject) -> tuple[Array, Array]:
    """Return points and weights, in independent replicates, that integrate against the density.

    They are scrambled Sobol points under a heavy-tailed law, and owe nothing to the family's sampler.
    """
    rng, p = subject.rng(1), subject.X.shape[1]
    factor = np.linalg.cholesky(np.atleast_2d(np.cov(subject.X.T)))
    uniform = np.concatenate([stats.qmc.Sobol(p, seed=rng).random(_POINTS) for _ in range(_REPLICATES)])
    standard = special.stdtrit(_TAIL_DF, np.clip(uniform, 1e-12, 1 - 1e-12))
    points = np.median(subject.X, axis=0) + standard @ factor.T
    log_proposal = stats.t.logpdf(standard, _TAIL_DF).sum(axis=1) - np.log(np.diag(factor)).sum()
    with np.errstate(all="ignore"):
        weights = np.exp(subject.component.log_density(points) - log_proposal) / _POINTS
    require(not np.isnan(weights).any(), "log_density gives NaN for some rows. Outside the support, give -inf.")
    return points, weights.reshape(_REPLICATES, _POINTS)


def _mean_and_error(replicates: Array) -> tuple[float, float]:
    return replicates.mean(), replicates.std(ddof=1) / np.sqrt(len(replicates))


def density_integrates_to_one(subject: Subject) -> None:
    total, error = _mean_and_error(_quadrature(subject)[1].sum(axis=1))
    require(
        abs(total - 1) < 0.002 + min(_SIGMAS * error, 0.1),
        f"exp(log_density) integrates to {total:.4g} (± {error:.1g}), not to 1. Check the normalising constant.",
    )


def sampler_matches_density(subject: Subject) -> None:
    points, weights = _quadrature(subject)
    weights = weights / weights.sum(axis=1, keepdims=True)
    draws, spread, p = subject.draws, subject.X.std(axis=0), points.shape[1]
    views = {f"column {j}": (draws[:, j], points[:, j]) for j in range(p)}
    for j in range(1, p):
        for word, sign in (("sum", 1), ("difference", -1)):
            direction = (np.eye(p)[j - 1] + sign * np.eye(p)[j]) / spread
            views[f"the standardised {word} of columns {j - 1} and {j}"] = (draws @ direction, points @ direction)
    for view, (drawn, weighed) in views.items():
        for share in (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98):
            cut = np.quantile(drawn, share)
            mass, error = _mean_and_error((weights * (weighed <= cut).reshape(weights.shape)).sum(axis=1))
            require(
                abs(mass - share) < 0.002 + _SIGMAS * np.sqrt(error**2 + share * (1 - share) / len(drawn)),
                f"sample puts {share:.0%} of {view} below {cut:.4g}, but log_density puts {mass:.1%} there. "
                "Check the sampler's location, scale and skew.",
            )
    first, second = (subject.component.sample(5, subject.rng(2)) for _ in range(2))
    require(np.array_equal(first, second), "sample gives different rows for the same seed. Draw from rng alone.")


def tails_are_finite(subject: Subject) -> None:
    center, spread = subject.X.mean(axis=0), subject.X.std(axis=0)
    directions = np.concatenate([np.eye(len(center)), subject.rng(3).standard_normal((8, len(center)))])
    rays = np.concatenate([directions, -directions]) * spread
    with np.errstate(all="ignore"):
        values = np.array([subject.component.log_density(center + reach * rays) for reach in 1.2 ** np.arange(76)])
    require((values < np.inf).all(), "log_density gives NaN or +inf far from the data. Work in log space.")
    # At the edge of a bounded support the density is still representable; an underflow is not.
    last = np.where(np.isfinite(values), values, np.inf).min(axis=0)
    require(
        not np.any(np.isinf(values[-1]) & (last < -450)),
        "log_density underflows to -inf within a million standard deviations. Work in log space throughout.",
    )


def pickles(subject: Subject) -> None:
    from joblib.externals.loky.backend.reduction import dumps

    component = subject.component
    statistics = component.e_step_stats(subject.X, np.ones(len(subject.X)))
    try:
        # This is how workers receive objects, so a class from a script or a notebook passes.
        copy, copied = pickle.loads(dumps((component, statistics)))
    except Exception as error:
        raise AssertionError(f"the component or its statistics cannot be pickled, as n_jobs needs: {error}") from error
    require(subject.same(copy, component), "the density changes when the component is pickled and restored.")
    require(subject.same(copy.m_step(copied), component.m_step(statistics)), "the statistics change when pickled.")
