"""The plane that shows the clusters best, from the differences in their means and covariances (Scrucca 2010)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mixframe.basics.aliases import Array
from mixframe.description.traits import Trait
from mixframe.reports.layout import shortened

_SHAPE_WEIGHT = 0.1
"""Differences in shape count for this much beside those in place, so they choose an axis that the means leave free."""
_MOST_TERMS = 300


class Plane(NamedTuple):
    """The rows' places (n, 2), and the weight (terms, 2) of each standardised term in the two axes."""

    places: Array
    terms: list[str]
    weights: Array


def plane_of(traits: Sequence[Trait], X: Array, probabilities: Array) -> Plane:
    """X has no gaps, and `probabilities` has a column for each cluster."""
    found = [term for trait, x in zip(traits, X.T, strict=True) for term in _terms(trait, x) if np.ptp(term[1]) > 0]
    if len(found) < 2:
        raise ValueError("A projection needs two columns that vary. For one, use plotting.density.")
    Z = np.transpose([values for _, values in found])
    Z = (Z - Z.mean(axis=0)) / Z.std(axis=0)
    shares = probabilities[:, probabilities.sum(axis=0) > 0]
    sizes, shares = shares.mean(axis=0), shares / shares.sum(axis=0)
    kept = np.sort(np.argsort(-(sizes @ np.square(shares.T @ Z)), kind="stable")[:_MOST_TERMS])
    Z = Z[:, kept]

    # The ridge keeps many columns on few rows from separating any clusters by chance.
    variances, axes = np.linalg.eigh(Z.T @ Z / len(Z))
    whitener = axes / np.sqrt(np.maximum(variances, 0) + (Z.shape[1] / len(Z)) ** 2)
    white = Z @ whitener
    means = shares.T @ white
    covariances = np.array(
        [(white.T * own) @ white - np.outer(mean, mean) for own, mean in zip(shares.T, means, strict=True)]
    )
    offsets = covariances - np.tensordot(sizes, covariances, 1)
    shapes = np.tensordot(sizes, offsets @ offsets, 1)
    kernel = (
        (means.T * sizes) @ means + _SHAPE_WEIGHT * shapes / (1 + np.linalg.norm(shapes, 2)) + 1e-9 * np.diag(variances)
    )
    weights = whitener @ np.linalg.eigh(kernel)[1][:, :-3:-1]
    weights *= np.sign(weights[np.abs(weights).argmax(axis=0), [0, 1]])
    return Plane(Z @ weights, [found[k][0] for k in kept], weights)


def _terms(trait: Trait, x: Array) -> list[tuple[str, Array]]:
    """A category is a term for each level but the commonest. A heap is a term, and a gap among the other values."""
    title, places = shortened(trait.title), trait.places(x)
    if trait.is_category and trait.has_mean:
        return [(title, x)]
    terms = [(f"{title} = {shortened(level)}", (places == k).astype(float)) for k, level in enumerate(trait.levels)]
    if trait.is_category:
        del terms[0 if len(terms) == 2 else np.bincount(places)[: len(terms)].argmax()]
    elif (is_rest := places == len(terms)).any():
        values = np.full(len(x), np.nan)
        values[is_rest] = np.log(x[is_rest]) if trait.is_logged else x[is_rest]
        terms.append((f"log {title}" if trait.is_logged else title, np.where(is_rest, values, np.nanmean(values))))
    return terms
