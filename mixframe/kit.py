"""Parts for writing a family: from only a density, from only a mixing law, or by hand."""

from mixframe.components.base import Statistics
from mixframe.components.bessel import log_bessel_k
from mixframe.components.constraints import orthogonal, positive, positive_definite, real
from mixframe.components.density import DensityComponent
from mixframe.components.gig import GIG
from mixframe.components.summary import DataSummary, Floor, Moments
from mixframe.components.variance_mean import MixingMoments, VarianceMeanMixture

__all__ = [
    "GIG",
    "DataSummary",
    "DensityComponent",
    "Floor",
    "MixingMoments",
    "Moments",
    "Statistics",
    "VarianceMeanMixture",
    "log_bessel_k",
    "orthogonal",
    "positive",
    "positive_definite",
    "real",
]
