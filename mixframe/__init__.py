"""Finite mixture models for any family of distributions."""

import importlib
from typing import TYPE_CHECKING, Any

from mixframe import datasets
from mixframe.classifier import MixtureClassifier
from mixframe.compare import compare
from mixframe.comparison import Candidate, Comparison
from mixframe.components.base import Component
from mixframe.components.gaussian import Gaussian
from mixframe.components.mssal import MSSAL
from mixframe.components.noise import Noise
from mixframe.components.sal import SAL
from mixframe.components.skew_normal import SkewNormal
from mixframe.components.skew_t import SkewT
from mixframe.components.student_t import StudentT
from mixframe.diagnostics import FitWarning
from mixframe.em.convergence import Aitken, Convergence, GainThreshold
from mixframe.em.criteria import Criterion
from mixframe.em.initializers import Initializer, KMeans, RandomPartition, ShortEM
from mixframe.em.records import Iteration, Restart
from mixframe.estimator import MixtureModel
from mixframe.family import Family
from mixframe.mixture import Mixture

if TYPE_CHECKING:
    from mixframe import plotting, testing

__version__ = "0.1.0"

__all__ = [
    "MSSAL",
    "SAL",
    "Aitken",
    "Candidate",
    "Comparison",
    "Component",
    "Convergence",
    "Criterion",
    "Family",
    "FitWarning",
    "GainThreshold",
    "Gaussian",
    "Initializer",
    "Iteration",
    "KMeans",
    "Mixture",
    "MixtureClassifier",
    "MixtureModel",
    "Noise",
    "RandomPartition",
    "Restart",
    "ShortEM",
    "SkewNormal",
    "SkewT",
    "StudentT",
    "compare",
    "datasets",
    "plotting",
    "testing",
]


def __getattr__(name: str) -> Any:
    # These load on first use, so that importing mixframe does not import matplotlib.
    if name in ("plotting", "testing"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
