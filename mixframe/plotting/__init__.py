"""Pictures of fits and comparisons, for any family.

Each function draws on the axes or figure that it is given, or on a new one, and returns it. None
calls `show` or changes a global setting. A cluster has the same colour in all of them.
"""

from mixframe.plotting.across_columns import profiles
from mixframe.plotting.clusters import contours, density, pairs, uncertainty
from mixframe.plotting.fitted_curves import lines
from mixframe.plotting.projected import projection
from mixframe.plotting.selection import criteria, entropy, families, trace

__all__ = [
    "contours",
    "criteria",
    "density",
    "entropy",
    "families",
    "lines",
    "pairs",
    "profiles",
    "projection",
    "trace",
    "uncertainty",
]
