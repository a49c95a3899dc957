"""Parts for writing a family: from only a density, from only a mixing law, or by hand."""

from mixframe.components.axis_law import MultipleScaled
from mixframe.components.base import Statistics
from mixframe.components.stack import Stack
from mixframe.components.support import Support
from mixframe.components.variance_mean import MixingMoments, VarianceMeanMixture
from mixframe.data.floors import DataSummary, Floor, Moments
from mixframe.kit.constraints import interval, orthogonal, positive, positive_definite, real
from mixframe.kit.density import DensityComponent
from mixframe.numerics.bessel import log_bessel_k
from mixframe.numerics.gig import GIG

__all__ = [
    "GIG",
    "DataSummary",
    "DensityComponent",
    "Floor",
    "MixingMoments",
    "Moments",
    "MultipleScaled",
    "Stack",
    "Statistics",
    "Support",
    "VarianceMeanMixture",
    "interval",
    "log_bessel_k",
    "orthogonal",
    "positive",
    "positive_definite",
    "real",
]
