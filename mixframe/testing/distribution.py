"""Checks of a component as a distribution."""

import pickle

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.protocol.support import fold_rows, possible_rows
from mixframe.testing.integrals import Quadrature, cuts_of, views
from mixframe.testing.subject import Subject, require

_SIGMAS = 5


def _require_unit_mass(quadrature: Quadrature, what: str, advice: str) -> None:
    total, error = quadrature.total()
    require(
        abs(total - 1) < 0.002 + min(_SIGMAS * float(error), 0.1),
        f"{what} integrates to {total:.4g} (± {error:.1g}), not to 1. {advice}",
    )


def density_integrates_to_one(subject: Subject) -> None:
    advice = "Check the normalising constant, and that `column_support` declares any counts or angles."
    _require_unit_mass(subject.quadrature, "exp(log_density)", advice)


def sampler_matches_density(subject: Subject) -> None:
    draws = fold_rows(subject.supports, subject.draws)
    for view, direction in views(subject.X):
        drawn = draws @ direction
        cuts = cuts_of(drawn)
        shares = (drawn <= cuts[:, None]).mean(axis=1)
        masses, errors = subject.quadrature.shares_below(direction, cuts)
        for cut, share, mass, error in zip(cuts, shares, masses, errors, strict=True):
            require(
                abs(mass - share) < 0.002 + _SIGMAS * np.sqrt(error**2 + share * (1 - share) / len(drawn)),
                f"sample puts {share:.0%} of {view} below {cut:.4g}, but log_density puts {mass:.1%} there. "
                "Check the sampler's location, scale and skew.",
            )
    first, second = (subject.component.sample(5, subject.rng(2)) for _ in range(2))
    require(np.array_equal(first, second), "sample gives different rows for the same seed. Draw from rng alone.")


def support_is_respected(subject: Subject) -> None:
    inside = possible_rows(subject.supports, subject.draws)
    require(inside.all(), f"sample gave the row {subject.draws[inside.argmin()]}, which is outside the support.")

    def log_density(column: int, values: Array | float) -> Array:
        rows = subject.X.copy()
        rows[:, column] = values
        with np.errstate(all="ignore"):
            return subject.component.evaluate(rows)[0]

    for j, (support, column) in enumerate(zip(subject.supports, subject.X.T, strict=True)):
        if support.periodic:
            require(
                all(
                    np.allclose(log_density(j, column + turns * support.width), log_density(j, column))
                    for turns in (-1, 1)
                ),
                f"log_density changes when the angle in column {j} moves by a whole turn of {support.width:.4g}.",
            )
            continue
        gap = 1 if support.discrete else column.std() / 2
        outside = [value for value in (support.lower - gap, support.upper + gap) if np.isfinite(value)]
        outside = [value for value in outside if value not in support.heaps]
        for value in outside + [column.min() + 0.5] * support.discrete:
            require(
                (log_density(j, value) == -np.inf).all(),
                f"log_density must give -inf at {value:.4g} in column {j}, which is outside the support.",
            )


def marginals_match_density(subject: Subject) -> None:
    component, X, p = subject.component, subject.X, subject.X.shape[1]
    shifted = [*range(1, p), 0]
    if (whole := component.marginal(shifted)) is not None:
        require(
            np.allclose(whole.log_density(X[:, shifted]), component.log_density(X)),
            f"marginal({shifted}) is not the density with its columns in that order.",
        )
    subsets = [[j] for j in range(p) if p > 1] + [[p - 1, 0]] * (p > 2)
    for columns in subsets:
        if (marginal := component.marginal(columns)) is None:
            continue
        name, supports = f"marginal({columns})", [subject.supports[j] for j in columns]
        require(marginal.n_features == len(columns), f"{name} has {marginal.n_features} columns.")
        own = Quadrature.of(marginal.log_density, subject.unwrapped[:, columns], supports, subject.rng(11))
        _require_unit_mass(own, name, "Check its normalising constant.")
        for view, direction in views(X[:, columns]):
            cuts = cuts_of(fold_rows(supports, X[:, columns]) @ direction)
            claimed, own_errors = own.shares_below(direction, cuts)
            masses, errors = subject.quadrature.shares_below(direction @ np.eye(p)[columns], cuts)
            excess = np.abs(claimed - masses) - _SIGMAS * np.hypot(errors, own_errors)
            worst = excess.argmax()
            require(
                excess[worst] < 0.002,
                f"{name} puts {claimed[worst]:.1%} of its {view.removeprefix('the ')} below {cuts[worst]:.4g}, but "
                f"log_density puts {masses[worst]:.1%} there. Integrate the other columns out, or return None.",
            )


def tails_are_finite(subject: Subject) -> None:
    center, spread = subject.X.mean(axis=0), subject.X.std(axis=0)
    directions = np.concatenate([np.eye(len(center)), subject.rng(3).standard_normal((8, len(center)))])
    rays = np.concatenate([directions, -directions]) * spread
    points = center + 1.2 ** np.arange(76)[:, None, None] * rays
    points = np.where([support.discrete for support in subject.supports], np.rint(points), points)
    inside, values = possible_rows(subject.supports, points), np.full(points.shape[:2], -np.inf)
    with np.errstate(all="ignore"):
        values[inside] = subject.component.log_density(points[inside]) if inside.any() else 0
    require((values < np.inf).all(), "log_density gives NaN or +inf far from the data. Work in log space.")
    # At the edge of an undeclared support the density is still representable; an underflow is not.
    # In a doubly exponential tail the logarithm itself runs out of floats, and -inf is right.
    last = np.where(np.isfinite(values), values, np.inf).min(axis=0)
    require(
        not np.any(inside[-1] & np.isinf(values[-1]) & (last < -450) & (last > -1e30)),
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
