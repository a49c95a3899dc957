"""Tell the user of rows that no component can produce."""

import sys
import warnings
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from mixframe.basics.aliases import Labels

_MOST_NAMED = 8


class Verdicts(NamedTuple):
    """Results for some rows, and a mask of those whose result rests on no density."""

    values: np.ndarray
    impossible: np.ndarray


Mapped: TypeAlias = np.ndarray | Verdicts


def warn_of_impossible(parts: Sequence[Labels]) -> None:
    rows = np.sort(np.concatenate(parts)).tolist() if parts else []
    if not rows:
        return
    more = f" and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else ""
    warn_caller(
        f"No component can produce row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:_MOST_NAMED]))}{more} "
        "(counting from 0). Such a row's probabilities are only the mixing weights; its cluster is -1, and its class "
        "the commonest. Check that its values are within the family's support."
    )


def warn_caller(message: str | None) -> None:
    """Give a warning, if there is one, at the user's own line."""
    if message:
        warnings.warn(message, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    """Return the stack level of the first frame outside this package."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "mixframe":
        frame, level = frame.f_back, level + 1
    return level
