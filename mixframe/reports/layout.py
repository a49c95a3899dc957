"""Tables for a terminal and for a notebook. Every cell is shown as plain text."""

import html
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import attrs


@attrs.frozen
class Table:
    """Cells under a header. `align` has a "<" or ">" for each column."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str


class Report(ABC):
    """A result that prints as text, and that a notebook shows as tables."""

    __slots__ = ()

    @abstractmethod
    def _parts(self) -> list[str | Table]:
        """Return its paragraphs and tables."""

    def __repr__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return as_html(self._parts())


class Summary(str):
    """Text that prints as it is, and that a notebook shows as tables."""

    _html: str

    @classmethod
    def _of(cls, parts: Sequence[str | Table]) -> "Summary":
        summary = cls(as_text(parts))
        summary._html = as_html(parts)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def pandas_for(name: str) -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError(f"{name} needs pandas: install it, or read the result's attributes.") from error
    return pandas


def as_frame(records: Sequence[Mapping[Any, Any]], method: str = "to_frame") -> Any:
    return pandas_for(method).DataFrame(records)


def shortened(value: Any, most: int = 24) -> str:
    """Write a name or a level. A long one loses its middle, since the items of a questionnaire often begin alike."""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return text if len(text) <= most else f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"


def as_text(parts: Sequence[str | Table]) -> str:
    return "\n\n".join(_text_table(part) if isinstance(part, Table) else _printable(part, "\n") for part in parts)


def as_html(parts: Sequence[str | Table]) -> str:
    body = "\n".join(_html_table(part) if isinstance(part, Table) else f"<p>{_escaped(part)}</p>" for part in parts)
    # The classes stop MathJax from reading "$" in a column name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'


def _printable(text: str, allowed: str = "") -> str:
    return "".join(c if c.isprintable() or c in allowed else repr(c)[1:-1] for c in text)


def _escaped(text: str) -> str:
    return html.escape(_printable(text, "\n")).replace("\n", "<br>")


def _width(text: str) -> int:
    """Places taken in a terminal: two for an East Asian character, none for a combining mark."""
    spacing = (c for c in text if unicodedata.category(c) not in ("Mn", "Me"))
    return sum(2 if unicodedata.east_asian_width(c) in ("W", "F") else 1 for c in spacing)


def _padded(cell: str, side: str, width: int) -> str:
    gap = " " * (width - _width(cell))
    return cell + gap if side == "<" else gap + cell


def _text_table(table: Table) -> str:
    rows = [[_printable(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(_padded(*cell) for cell in zip(row, table.align, widths, strict=True)).rstrip() for row in rows
    )


def _html_table(table: Table) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        sides = ("left" if side == "<" else "right" for side in table.align)
        inner = (
            f'<{tag} style="text-align:{s};padding:0.15em 0.6em">{_escaped(c)}</{tag}>'
            for c, s in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    body = "\n".join(line(row, "td") for row in table.rows)
    return f"<table>\n<thead>{line(table.header, 'th')}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"
