"""Colours, markers and text."""

from collections.abc import Sequence
from typing import Any

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

# Okabe and Ito's palette for colour-blind readers, with a wine red in place of its faint yellow.
_COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#000000")
_MARKERS = "os^DvP<X>"
GREY = "#8c8c8c"
INK = "#222222"


def color(label: int) -> str:
    return GREY if label < 0 else _COLORS[label % len(_COLORS)]


def marker(label: int) -> str:
    """Markers repeat with another period than colours, so that many clusters stay distinct."""
    return "." if label < 0 else _MARKERS[label % len(_MARKERS)]


def darker(shade: str) -> tuple[float, ...]:
    return tuple(0.7 * channel for channel in to_rgb(shade))


def literal(text: Any) -> str:
    """Stop matplotlib from reading a user's text as mathematics."""
    reads_dollars = rcParams["text.parse_math"] or rcParams["text.usetex"]
    return str(text).replace("$", r"\$") if reads_dollars else str(text)


def key(label: int, **style: Any) -> Line2D:
    """Return a legend handle for a cluster."""
    return Line2D([], [], **{"color": color(label), "marker": marker(label), "linestyle": "", **style})


def legend(owner: Any, handles: Sequence[Any], texts: Sequence[str], **options: Any) -> None:
    """Add a legend. The texts are set afterwards, since matplotlib may hide one that starts with "_"."""
    box = owner.legend(handles, ["?"] * len(texts), **{"fontsize": "small", "frameon": False, **options})
    for entry, text in zip(box.get_texts(), texts, strict=True):
        entry.set_text(literal(text))


def legend_beside(ax: Axes, handles: Sequence[Any], texts: Sequence[str], title: str | None = None) -> None:
    """Put the legend outside the axes if the layout makes room for that, and otherwise inside."""
    options: dict[str, Any] = {"title": title, "title_fontsize": "small", "ncols": 1 + (len(texts) - 1) // 16}
    if ax.figure.figure.get_layout_engine() is None:
        legend(ax, handles, texts, loc="best", frameon=True, **options)
    else:
        legend(ax, handles, texts, loc="upper left", bbox_to_anchor=(1.0, 1.0), alignment="left", **options)


def figure_or_new(figure: Figure | None, width: float, height: float) -> Figure:
    if figure is not None:
        return figure
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Axes | None) -> Axes:
    return figure_or_new(None, 7.0, 4.6).subplots() if ax is None else ax
