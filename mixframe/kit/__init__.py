"""Parts for writing a family: from only a density, from only a mixing law, or by hand."""

from mixframe.data.survey.floors import Floor
from mixframe.data.survey.overview import DataSummary, Moments
from mixframe.kit.constraints import interval, orthogonal, positive, positive_definite, real, simplex
from mixframe.kit.density.density_component import DensityComponent
from mixframe.kit.rotated.multiple_scaled import MultipleScaled
from mixframe.kit.scale.scale_mixture import ScaleMixture
from mixframe.kit.scale.variance_mean import MixingMoments, VarianceMeanMixture
from mixframe.numerics.bessel import log_bessel_k
from mixframe.numerics.gig import GIG
from mixframe.protocol.stack import Stack
from mixframe.protocol.statistics import Statistics
from mixframe.protocol.support import Support

__all__ = [
    "GIG",
    "DataSummary",
    "DensityComponent",
    "Floor",
    "MixingMoments",
    "Moments",
    "MultipleScaled",
    "ScaleMixture",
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
    "simplex",
]
