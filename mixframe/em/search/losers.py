"""The one rule that drops losers: among runs in a race, among the fits of a comparison, and among families."""

import math
from collections.abc import Sequence
from typing import NamedTuple


class Prospect(NamedTuple):
    """A contender's log-likelihood, less any penalty, and how much more work might add to it."""

    score: float
    hope: float = 0.0


def shortfalls(prospects: Sequence[Prospect], margin: float = 0.0, places: int = 1) -> list[float]:
    """Return by how much each contender must miss the first places even if its hope comes true. A loser's is above 0.

    A contender that would come within `margin` of a place is no loser.
    """
    scores = sorted([prospect.score for prospect in prospects], reverse=True)
    bar = scores[places - 1] - margin if len(scores) >= places else -math.inf
    return [max(bar - score - hope, 0.0) if score > -math.inf else math.inf for score, hope in prospects]
