"""Find the columns that a user names."""

from collections.abc import Sequence
from numbers import Integral

from mixframe.data.tables.headings import Heading
from mixframe.table_families import Selector


def find_column(selector: Selector, headings: Sequence[Heading], by_position: bool = False) -> Heading:
    """Find a column by name, or by its position among those given. A number is a name first, unless `by_position`."""
    named = [heading for heading in headings if heading.name == (selector if by_position else str(selector))]
    if len(named) > 1:
        raise ValueError(f"X has {len(named)} columns named {selector!r}. Rename them, or give their positions.")
    if named:
        return named[0]
    if isinstance(selector, Integral) and -len(headings) <= int(selector) < len(headings):
        return headings[int(selector)]
    names = [heading.name for heading in headings[:30] if heading.name is not None]
    choices = f"one of {names}{' and more' * (len(headings) > 30)}, or " if names else ""
    raise ValueError(f"There is no column {selector!r}. Give {choices}a position below {len(headings)}.")


def require_once(headings: Sequence[Heading], owner: str) -> None:
    seen = set()
    for heading in headings:
        if heading.position in seen:
            raise ValueError(f"{owner} lists {heading} twice.")
        seen.add(heading.position)
