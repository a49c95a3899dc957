"""The moments from which a family starts, with regard to the support of its columns."""

from collections.abc import Sequence

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.survey.floors import Floor
from mixframe.data.survey.overview import DataSummary, Moments
from mixframe.protocol.support import Support, central_row, unwrap_rows


def floor_for(supports: Sequence[Support], floor: Floor) -> Floor:
    """Drop the resolution of discrete columns, whose step is their nature and not a rounding."""
    discrete = [support.discrete for support in supports]
    return attrs.evolve(floor, resolution=np.where(discrete, 0, floor.resolution)) if any(discrete) else floor


def moments_within(supports: Sequence[Support], X: Array, weights: Array, data: DataSummary) -> Moments:
    """Take the moments of angles about their circular mean, and keep every mean off its bounds."""
    center = central_row(supports, X, weights)
    data = attrs.evolve(data, floor=floor_for(supports, data.floor))
    moments = data.moments(unwrap_rows(supports, X, center), weights)
    mean = moments.mean.copy()
    for j, support in enumerate(supports):
        # A mean of zero would start a rate at zero, from where it cannot move.
        margin = 0.01 if support.discrete else min(moments.sd[j], support.width / 4)
        if support.periodic:
            mean[j] = center[j]
        elif mean[j] < support.lower + 1e-6 * margin:
            mean[j] = support.lower + margin
        elif mean[j] > support.upper - 1e-6 * margin:
            mean[j] = support.upper - margin
    return Moments(mean, moments.covariance)
