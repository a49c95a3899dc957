"""The conformance suite for families."""

from collections.abc import Callable, Iterable
from typing import Any

from mixframe.basics.arguments import choice, seed_entropy, whole_number
from mixframe.testing import distribution, freedom, missing_values, sharing, stacked_forms, updates
from mixframe.testing.subject import Subject

__all__ = ["CHECKS", "check_component"]

_CHECKS: dict[str, Callable[[Subject], None]] = {
    check.__name__: check
    for check in (
        distribution.density_integrates_to_one,
        distribution.sampler_matches_density,
        distribution.tails_are_finite,
        distribution.pickles,
        updates.statistics_add,
        updates.weights_equal_repeats,
        updates.nothing_is_mutated,
        updates.shortcuts_agree,
        updates.em_never_loses_likelihood,
        updates.parameters_are_recovered,
        freedom.n_parameters_is_right,
        distribution.support_is_respected,
        distribution.marginals_match_density,
        sharing.joint_update_is_sound,
        sharing.n_shared_parameters_is_right,
        stacked_forms.stack_agrees,
        missing_values.gaps_are_integrated_out,
    )
}

CHECKS: tuple[str, ...] = tuple(_CHECKS)
"""The names of the checks, for `pytest.mark.parametrize`."""


def check_component(
    family: Any, checks: str | Iterable[str] = CHECKS, *, X: Any = None, n_features: int = 2, random_state: int = 0
) -> None:
    """Check that a family keeps the `Component` contract.

    Parameters
    ----------
    family : str, Component subclass or Family
    checks : str or list of str, default all of `CHECKS`
    X : array-like of shape (n, p), optional
        Typical rows of one cluster, from which the component under test is fitted; those with gaps are
        left out. The default is skewed and correlated, and within the declared support, or else positive.
    n_features : int, default 2
        The number of columns of the default rows, unless the family declares a support for each.
    random_state : int, default 0

    Raises
    ------
    AssertionError
        Naming every check that failed, and why.
    """
    names = [choice(name, "check", CHECKS) for name in ([checks] if isinstance(checks, str) else checks)]
    subject = Subject.of(family, X, whole_number(n_features, "n_features"), seed_entropy(random_state))
    failures, cause = [], None
    for name in names:
        try:
            _CHECKS[name](subject)
        except AssertionError as failure:
            failures.append(f"- {name}: {failure}")
        except Exception as error:
            failures.append(f"- {name}: the family raised {type(error).__name__}: {error}")
            cause = cause or error
    if failures:
        summary = f"{subject.family} failed {len(failures)} of {len(names)} checks:"
        raise AssertionError("\n".join([summary, *failures])) from cause
