"""Options that give the same model at some size, as most structures do on one column or with one component."""

from mixframe.family import Families, Family
from mixframe.kit.rotated.rotated_component import Rotated
from mixframe.kit.scale.scale_component import ScaleComponent
from mixframe.wrappers.common import Wrapper


def simplest_form(family: Families, size: int, n_features: int) -> Families:
    """Return one form for all the options of a family that coincide with these."""
    if not isinstance(family, Family):
        return family
    options = family.options
    if issubclass(kind := family.component, Wrapper):
        inner = [simplest_form(f, size, len(own) if own else n_features) for own, f in kind.families_in(options)]
        return Family(kind, **kind.with_families(options, inner))
    if size > 1 and n_features > 1:
        return family
    if issubclass(family.component, ScaleComponent) and "structure" in options and not options.get("factors"):
        volume, shape, orientation = options["structure"]
        if n_features == 1:
            return Family(family, structure="VII" if volume == "V" and size > 1 else "EII")
        return Family(family, structure="EII" if shape == "I" else "EEI" if orientation == "I" else "EEE")
    if issubclass(family.component, Rotated) and "axes" in options:
        return Family(family, axes="columns" if n_features == 1 or options["axes"] == "columns" else "free")
    return family
