"""A parameter shared between components: spherical Gaussians with one variance for all."""

import attrs
import numpy as np

from examples.spherical_gaussian import Spherical


class SharedVariance(Spherical):
    n_shared_parameters = 1

    @classmethod
    def joint_m_step(cls, components, stats, step):
        alone = [component.m_step(sums) for component, sums in zip(components, stats, strict=True)]
        return cls.tie(alone, [sums.weight for sums in stats])

    @classmethod
    def tie(cls, components, weights):
        variance = np.average([component.variance for component in components], weights=weights)
        return [attrs.evolve(component, variance=variance) for component in components]
