"""The base of a family's sums."""

from typing import Self

import attrs


class Statistics:
    """A base for attrs classes of sums: `+` adds them field by field."""

    def __add__(self, other: Self) -> Self:
        fields = attrs.fields(type(self))  # type: ignore[arg-type]
        return type(self)(**{f.alias: getattr(self, f.name) + getattr(other, f.name) for f in fields})
