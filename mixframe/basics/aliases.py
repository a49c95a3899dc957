"""Type aliases used across the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Labels: TypeAlias = NDArray[np.integer[Any]]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None
Names: TypeAlias = tuple[str, ...] | None
