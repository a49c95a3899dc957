"""The figures of the rows that have each label, and what sets them apart from the other rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.data.rows.block import Block, add_up
from mixframe.description.totals import Totals
from mixframe.description.traits import Trait
from mixframe.reports.layout import pandas_for, shortened

_LEAST_CONTRAST = 0.4
"""A difference of fewer standard deviations than this sets nothing apart."""
_LEAST_SHARE = 0.25
"""A level that fewer of the members have does not describe them."""
_MOST_MARKS = 3


class Members(NamedTuple):
    """Figures with a row for each label, and a last one for the whole table. `shares` has an array for each trait."""

    traits: Sequence[Trait]
    sizes: Array
    means: Array
    medians: Array
    sds: Array
    shares: list[Array]

    @classmethod
    def of(cls, traits: Sequence[Trait], totals: Totals, sample: Block, labels: np.ndarray) -> "Members":
        """The medians come from a sample, which has these labels."""
        p, moments = len(traits), [*totals.moments, add_up(totals.moments)]
        weights, means, squares = (
            np.array([getattr(own, name)[:p] for own in moments]) for name in ("weight", "mean", "scatter")
        )
        counts = [np.r_[own, own.sum(axis=0, keepdims=True)] for own in totals.counts[:p]]
        scores = np.transpose([trait.scores(x) for trait, x in zip(traits, sample.all_columns.T, strict=False)])
        picks = [*(labels == k for k in range(len(totals.sizes))), labels >= 0]
        row = min(sample.dense_weights.mean(), 1)
        with np.errstate(all="ignore"):
            return cls(
                traits,
                np.r_[totals.sizes, totals.sizes.sum()],
                np.where(weights > 0, means, np.nan),
                np.array([weighted_quantiles(scores[pick], sample.dense_weights[pick], 0.5) for pick in picks]),
                np.where(weights > row, np.sqrt(squares / (weights - row)), np.nan),
                [own[:, :-1] / own.sum(axis=1, keepdims=True) for own in counts],
            )

    def frame(self, labels: Sequence[Any]) -> Any:
        numbers = [(j, trait.title) for j, trait in enumerate(self.traits) if trait.has_mean]
        columns = [(("size", ""), self.sizes), (("weight", ""), self.sizes / self.sizes[-1])]
        for block, values in (("mean", self.means), ("median", self.medians), ("sd", self.sds)):
            columns += [((block, title), values[:, j]) for j, title in numbers]
        for trait, shares in zip(self.traits, self.shares, strict=True):
            columns += [(("share", f"{trait.title} = {trait.levels[k]}"), shares[:, k]) for k in trait.shown_levels]
        pandas, (keys, values) = pandas_for("profiles"), zip(*columns, strict=True)
        index = pandas.Index([*labels, "all"], name="cluster", tupleize_cols=False)
        return pandas.DataFrame(np.transpose(values), index, pandas.MultiIndex.from_tuples(keys))

    def typical(self, k: int, j: int) -> str:
        """Write the mean of a column, or the median if it is skewed."""
        if self.traits[j].is_logged:
            return figure_text(self.medians[k, j], np.nanmin([self.sds[-1, j], abs(self.medians[-1, j]) or np.inf]))
        return figure_text(self.means[k, j], self.sds[-1, j])

    def marks(self, k: int) -> list[str]:
        """Name the few things in which the members of a label differ most from the other rows."""
        if not 0 < self.sizes[k] < self.sizes[-1]:
            return []
        least = _LEAST_CONTRAST * (1 - self.sizes[k] / self.sizes[-1])
        with np.errstate(all="ignore"):
            found = [max(self._contrasts(k, j), default=(0.0, "")) for j in range(len(self.traits))]
        return [text for contrast, text in sorted(found, key=lambda pair: -pair[0])[:_MOST_MARKS] if contrast > least]

    def _contrasts(self, k: int, j: int) -> list[tuple[float, str]]:
        """Return distances from the whole table, in its standard deviations, each with its text."""
        trait, contrasts = self.traits[j], []
        title = shortened(trait.title)
        if trait.has_mean:
            gap = (self.means[k, j] - self.means[-1, j]) / self.sds[-1, j]
            if not trait.is_logged or gap * (self.medians[k, j] - self.medians[-1, j]) > 0:
                contrasts.append((abs(gap), f"{'high' if gap > 0 else 'low'} {title} ({self.typical(k, j)})"))
        if not (trait.is_category and trait.has_mean):
            for level, own, whole in zip(trait.levels, self.shares[j][k], self.shares[j][-1], strict=True):
                text = f"{title} = {shortened(level)} ({own:.0%})"
                contrasts += [((own - whole) / np.sqrt(whole * (1 - whole)), text)] * bool(own >= _LEAST_SHARE)
        return [(float(contrast), text) for contrast, text in contrasts if np.isfinite(contrast)]


def weighted_quantiles(values: Array, weights: Array, q: float) -> Array:
    """Return that of each column, gaps aside. For whole weights, the median is that of the repeated rows."""
    if not len(values):
        return np.full(values.shape[1], np.nan)
    order, columns = np.argsort(values, axis=0), np.arange(values.shape[1])
    values = np.take_along_axis(values, order, 0)
    totals = np.cumsum(weights[order] * ~np.isnan(values), axis=0)
    below, above = (
        values[(totals >= q * totals[-1] * slack).argmax(axis=0), columns] for slack in (1 - 1e-12, 1 + 1e-12)
    )
    return (below + above) / 2


def figure_text(value: float, spread: float) -> str:
    """Round to the second digit of a spread."""
    if np.isnan(value):
        return ""
    if not 1e-4 <= spread < 1e9:
        return f"{value:.3g}"
    return f"{value:z,.{max(0, 1 - int(np.floor(np.log10(spread))))}f}"
