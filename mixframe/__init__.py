"""Finite mixture models for any family of distributions."""

import importlib
from typing import TYPE_CHECKING, Any

from mixframe import datasets, kit
from mixframe.basics.version import __version__ as __version__
from mixframe.components.binomial import Binomial
from mixframe.components.categorical import Categorical
from mixframe.components.contaminated import ContaminatedGaussian
from mixframe.components.gaussian import Gaussian
from mixframe.components.hyperbolic import GeneralizedHyperbolic
from mixframe.components.mssal.definition import MSSAL
from mixframe.components.multiple_scaled_contaminated import MultipleScaledContaminated
from mixframe.components.multiple_scaled_gh import MultipleScaledGH
from mixframe.components.multiple_scaled_t import MultipleScaledT
from mixframe.components.negative_binomial import NegativeBinomial
from mixframe.components.nig import NormalInverseGaussian
from mixframe.components.noise import Noise
from mixframe.components.ordinal import Ordinal
from mixframe.components.poisson import Poisson
from mixframe.components.sal import SAL
from mixframe.components.skew_normal import SkewNormal
from mixframe.components.skew_t import SkewT
from mixframe.components.student_t import StudentT
from mixframe.components.variance_gamma import VarianceGamma
from mixframe.em.convergence import Aitken, Convergence, GainThreshold
from mixframe.em.criteria import Criterion
from mixframe.em.history import Iteration, Restart
from mixframe.em.prior import Prior
from mixframe.em.search.initializers import Initializer, KMeans, RandomPartition, ShortEM
from mixframe.em.search.plan import Evolution
from mixframe.family import Family
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component
from mixframe.table_families import Columns, Heaped, Logit, Regression, Transformed

if TYPE_CHECKING:
    from mixframe import plotting, testing
    from mixframe.auto.model import AutoMixture
    from mixframe.classifier import MixtureClassifier
    from mixframe.comparison.grid import compare
    from mixframe.comparison.result import Candidate, Comparison
    from mixframe.description.portrait import Description, describe
    from mixframe.estimator import MixtureModel
    from mixframe.fitting.stepwise import EM
    from mixframe.imputer import Imputer
    from mixframe.inference.likelihood_ratio import BootstrapTest, bootstrap_test
    from mixframe.inference.merging import MergedModel, merge
    from mixframe.inference.standard_errors import Bootstrap, bootstrap
    from mixframe.reports.diagnostics import FitWarning
    from mixframe.storage import load, save


__all__ = [
    "EM",
    "MSSAL",
    "SAL",
    "Aitken",
    "AutoMixture",
    "Binomial",
    "Bootstrap",
    "BootstrapTest",
    "Candidate",
    "Categorical",
    "Columns",
    "Comparison",
    "Component",
    "ContaminatedGaussian",
    "Convergence",
    "Criterion",
    "Description",
    "Evolution",
    "Family",
    "FitWarning",
    "GainThreshold",
    "Gaussian",
    "GeneralizedHyperbolic",
    "Heaped",
    "Imputer",
    "Initializer",
    "Iteration",
    "KMeans",
    "Logit",
    "MergedModel",
    "Mixture",
    "MixtureClassifier",
    "MixtureModel",
    "MultipleScaledContaminated",
    "MultipleScaledGH",
    "MultipleScaledT",
    "NegativeBinomial",
    "Noise",
    "NormalInverseGaussian",
    "Ordinal",
    "Poisson",
    "Prior",
    "RandomPartition",
    "Regression",
    "Restart",
    "ShortEM",
    "SkewNormal",
    "SkewT",
    "StudentT",
    "Transformed",
    "VarianceGamma",
    "bootstrap",
    "bootstrap_test",
    "compare",
    "datasets",
    "describe",
    "kit",
    "load",
    "merge",
    "plotting",
    "save",
    "testing",
]

# These need matplotlib, or scikit-learn, which imports pandas. They load on first use.
_LAZY = {
    "AutoMixture": "auto.model",
    "Bootstrap": "inference.standard_errors",
    "BootstrapTest": "inference.likelihood_ratio",
    "Candidate": "comparison.result",
    "Comparison": "comparison.result",
    "Description": "description.portrait",
    "EM": "fitting.stepwise",
    "FitWarning": "reports.diagnostics",
    "Imputer": "imputer",
    "MergedModel": "inference.merging",
    "MixtureClassifier": "classifier",
    "MixtureModel": "estimator",
    "bootstrap": "inference.standard_errors",
    "bootstrap_test": "inference.likelihood_ratio",
    "compare": "comparison.grid",
    "describe": "description.portrait",
    "load": "storage",
    "merge": "inference.merging",
    "plotting": "plotting",
    "save": "storage",
    "testing": "testing",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = importlib.import_module(f"{__name__}.{_LAZY[name]}")
        return module if _LAZY[name] == name else getattr(module, name)

    def __dir__() -> list[str]:
        return list(__all__)
