"""A scale family whose law of τ has parameters of its own, declared with `kit.real`, `positive` or `interval`."""

from typing import Any, Self

import attrs
import numpy as np

from mixframe.basics.aliases import Array
from mixframe.basics.fields import replace
from mixframe.data.survey.overview import DataSummary
from mixframe.kit.constraints import Real, law_constraints
from mixframe.kit.scale.scale_component import ScaleComponent


@attrs.frozen(slots=False)
class DeclaredLaw(ScaleComponent):
    """Checks, counts, fixes and bounds those parameters. Each is one number for a component."""

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        for name, value in self._law.items():
            if np.ndim(value):
                raise ValueError(f"{name} must be one number; got {value}.")
            object.__setattr__(self, name, float(value))

    @property
    def _law(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in law_constraints(type(self))}

    @classmethod
    def _first_law(cls) -> dict[str, Any]:
        return {name: constraint.start for name, constraint in law_constraints(cls).items()}

    @classmethod
    def _fixable(cls) -> dict[str, Real]:
        return super()._fixable() | law_constraints(cls)

    @classmethod
    def _checked_fixed(cls, name: str, value: Any) -> Any:
        checked = super()._checked_fixed(name, value)
        if name in law_constraints(cls) and isinstance(checked, tuple):
            raise ValueError(f"{name} must be one number; got {value!r}.")
        return checked

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + sum(not self._is_fixed(name) for name in self._law)

    def adapt(self, data: DataSummary, **options: Any) -> Self:
        new = super().adapt(data, **options)
        return replace(new, **{name: float(value) for name, value in new._allowed_law(new._law).items()})

    def _bounds_reached(self) -> dict[str, Any]:
        free = {name: own for name, own in law_constraints(type(self)).items() if not self._is_fixed(name)}
        return super()._bounds_reached() | {name: own.is_on_bound(getattr(self, name)) for name, own in free.items()}

    def _allowed_law(self, proposed: dict[str, Array]) -> dict[str, Array]:
        """Bring proposed values within their bounds, and leave the fixed parameters as they are."""
        constraints = law_constraints(type(self))
        return {
            name: np.where(self._is_fixed(name), getattr(self, name), constraints[name].bounded(value))
            for name, value in proposed.items()
        }

    def _law_towards(self, targets: dict[str, Array], fractions: Array) -> dict[str, Array]:
        """Go a fraction of the way to the targets, which is negative for a leap away from them."""
        constraints, moved = law_constraints(type(self)), {}
        for name, target in targets.items():
            constraint, now = constraints[name], getattr(self, name)
            moved[name] = constraint.moved(now, fractions * constraint.distance(now, constraint.bounded(target)))
        return self._allowed_law(moved)
