"""The coefficients of a mixture's regressions and proportions, in the data's units."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mixframe.basics.aliases import Names
from mixframe.mixture.finite import Mixture, covariates_of
from mixframe.protocol.base import Component
from mixframe.reports.columns import unwrapped
from mixframe.reports.layout import as_frame
from mixframe.reports.parameters import column_titles
from mixframe.wrappers.common import independent_parts
from mixframe.wrappers.conditional import Conditional

PROPORTIONS = "proportions"
_MOST_NAMED = 6


class Coefficient(NamedTuple):
    """`scale` names the transform of the response, or is empty."""

    response: str
    component: int
    term: str
    estimate: float
    runs_away: bool
    scale: str = ""


def coefficients_of(mixture: Mixture, titles: Sequence[str]) -> list[Coefficient]:
    found = [own for g, component in enumerate(mixture.components) for own in _of_component(component, g, titles)]
    found.sort(key=lambda own: list(titles).index(own.response))
    if odds := mixture.odds:
        values, runaways = odds.in_units(), odds.runaways()
        for g, k in np.ndindex(values.shape):
            found.append(Coefficient(PROPORTIONS, g, odds.design.terms[k], float(values[g, k]), bool(runaways[g, k])))
    return found


def _of_component(component: Component[Any], g: int, titles: Sequence[str]) -> Iterator[Coefficient]:
    for columns, part in independent_parts(component):
        base, transforms = unwrapped(part)
        if not isinstance(base, Conditional):
            continue
        for j, (values, runaways) in enumerate(zip(base.in_units(), base.runaways(), strict=True)):
            scale = ""
            for transform in reversed(transforms):  # Standardising is undone, up to the first log or logit.
                if not scale:
                    values = values * transform.scale[j] + transform.shift[j] * (np.arange(len(values)) == 0)
                    scale = transform.kinds[j] * (j in transform.bent)
            for term, value, runs_away in zip(base.design.terms, values.tolist(), runaways.tolist(), strict=True):
                yield Coefficient(titles[columns[j]], g, term, value, runs_away, scale)


def coefficient_frame(mixture: Mixture, titles: Sequence[str]) -> Any:
    if not (found := coefficients_of(mixture, titles)):
        raise ValueError("The model has no coefficients. Fit one with mixframe.Regression or mixframe.Logit.")
    labels = mixture.component_labels.tolist()
    records = [
        {"response": own.response, "cluster": labels[own.component], "term": own.term, "estimate": own.estimate}
        for own in found
    ]
    return as_frame(records, "coefficients")


def runaway_notes(mixture: Mixture, names: Names) -> list[str]:
    if not covariates_of(mixture):
        return []
    found = [own for own in coefficients_of(mixture, column_titles(names, mixture.n_features)) if own.runs_away]
    named = [f"{own.term!r} for {own.response} in component {own.component}" for own in found]
    more = f" and {len(named) - _MOST_NAMED} more" * (len(named) > _MOST_NAMED)
    return [
        f"Some coefficients run towards infinity, as under perfect separation, and only their signs have a meaning: "
        f"{', '.join(named[:_MOST_NAMED])}{more}. Leave out the covariate, join rare levels, or use fewer components."
    ] * bool(named)
