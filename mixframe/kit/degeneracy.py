"""The reasons that the bases give for a degenerate component."""

from typing import Any

from mixframe.protocol.base import Component, footing_of

COLLAPSED = "has collapsed onto tied or collinear rows"


def too_few_rows(n_rows: float, needed: int) -> str | None:
    if n_rows >= needed - 1e-6:
        return None
    return f"has too few rows to fix its scale ({n_rows:.3g}, and it needs {needed})"


def collapse(component: Component[Any], n_rows: float) -> str | None:
    """Call a component on the floor degenerate, unless it has so many rows that the ties must be real."""
    footing = footing_of(component)
    return COLLAPSED if n_rows < footing.ample_rows - 1e-6 and footing.contacts() else None
