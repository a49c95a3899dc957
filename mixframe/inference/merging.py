"""Join components into clusters, by the entropy criterion of Baudry et al. (2010) or by linkage."""

import copy
from collections.abc import Sequence
from functools import partial
from itertools import combinations
from typing import Any

import attrs
import numpy as np
from scipy.special import entr
from sklearn.utils.validation import check_is_fitted

from mixframe.auto.model import AutoMixture, chosen_model
from mixframe.basics.aliases import Array, Labels, Names
from mixframe.basics.arguments import choice, whole_number
from mixframe.data.rows.block import Block
from mixframe.data.rows.impossible import Verdicts
from mixframe.data.rows.source import Rows
from mixframe.data.survey.subsample import sample_of
from mixframe.estimator import MixtureModel
from mixframe.mixture.finite import Mixture, covariates_of, scorer_of
from mixframe.mixture.linkage import DRAWS, Group, Link, links_of, n_linked_clusters, overlap_of
from mixframe.reports.layout import Report, Summary, Table
from mixframe.reports.profiles import profile_frame
from mixframe.reports.summary import cluster_parts

METHODS = ("entropy", "linkage")

_LEAST_OVERLAP = 0.15
"""About that of two equal Gaussians that lie three and a half standard deviations apart."""


@attrs.frozen
class Level:
    """The hierarchy at one number of clusters."""

    groups: tuple[Group, ...]
    entropy: float
    overlap: float | None = None
    """That of the two clusters that were joined last, or for linkage of their closest components."""


@attrs.frozen(repr=False, eq=False)
class MergedModel(Report):
    """A mixture whose components are joined into clusters. `merged[k]` is the same hierarchy, cut at k clusters.

    Attributes
    ----------
    model : MixtureModel or Mixture
        The fit that was merged. Merging changes its labels, and not its density.
    n_clusters : int
        The number of clusters, noise aside.
    method : {"entropy", "linkage"}
    """

    model: MixtureModel | Mixture
    n_clusters: int
    _levels: dict[int, Level]
    _total_weight: float
    method: str = attrs.field(default="entropy", kw_only=True)

    @property
    def groups(self) -> tuple[Group, ...]:
        """The positions of the components in each cluster. Noise is in none."""
        return self._levels[self.n_clusters].groups

    @property
    def levels(self) -> dict[int, tuple[Group, ...]]:
        """The `groups` for every number of clusters."""
        return {k: level.groups for k, level in self._levels.items()}

    @property
    def entropies(self) -> dict[int, float]:
        """For every number of clusters, −Σ t log t over the rows' probabilities t."""
        return {k: level.entropy for k, level in self._levels.items()}

    @property
    def mixture_(self) -> Mixture:
        """The fitted distribution."""
        return _mixture_of(self.model)

    @property
    def component_labels(self) -> Labels:
        """The cluster of each component, or −1 for noise."""
        labels = np.full(len(self.mixture_.components), -1, dtype=np.int32)
        for label, group in enumerate(self.groups):
            labels[list(group)] = label
        return labels

    def __getitem__(self, n_clusters: int) -> "MergedModel":
        return attrs.evolve(self, n_clusters=_checked_size(n_clusters, len(self._levels)))

    def __iter__(self) -> Any:
        return (self[k] for k in self._levels)

    def predict_proba(self, X: Any) -> Array:
        """Return the probability of each cluster for each row. Noise, if there is any, has a last column."""
        members = self._members
        return self.model._open(X).map(partial(_cluster_probabilities, self.mixture_, members), float, members.shape[1])

    def predict(self, X: Any) -> Labels:
        """Return the most probable cluster of each row, or −1 for noise and for a row that none can produce."""
        best = partial(_best_cluster, self.mixture_, self._members, self.n_clusters)
        return self.model._open(X).map(best, np.int32)

    def profiles(self) -> Any:
        """Return a pandas frame with a row for each cluster, as `MixtureModel.profiles` does. Needs pandas."""
        return profile_frame(self.mixture_, self.component_labels, self._names, self._total_weight)

    def summary(self) -> Summary:
        """Show the hierarchy, and the size and columns of each cluster, as text that a notebook shows as tables."""
        clusters = cluster_parts(self.mixture_, self.component_labels, self._names, self._total_weight)
        return Summary._of([*self._parts(), *clusters])

    @property
    def _names(self) -> Names:
        return None if isinstance(self.model, Mixture) else self.model._titles

    @property
    def _members(self) -> Array:
        noise = _noise_of(self.mixture_)
        return _membership([*self.groups, noise] if noise else self.groups, len(self.mixture_.components))

    def _parts(self) -> list[str | Table]:
        rows = [
            [
                str(k),
                f"{level.entropy:.2f}",
                "" if level.overlap is None else f"{level.overlap:.0%}",
                ", ".join("+".join(map(str, group)) for group in level.groups),
                "chosen" if k == self.n_clusters else "",
            ]
            for k, level in self._levels.items()
        ]
        title = f"Components merged by {self.method}: {len(self._levels)} into {self.n_clusters}"
        if self.n_clusters == len(self._levels):
            title = f"No components merged by {self.method}: {self.n_clusters} cluster{'s' * (self.n_clusters > 1)}"
        return [title, Table(["clusters", "entropy", "overlap", "components", ""], rows, ">>><<")]


def merge(
    model: AutoMixture | MixtureModel | Mixture,
    X: Any,
    n_clusters: int | None = None,
    *,
    sample_weight: Any = None,
    method: str = "entropy",
) -> MergedModel:
    """Join components into clusters, one pair of clusters at a time.

    Parameters
    ----------
    model : fitted AutoMixture or MixtureModel, or Mixture
        Of any families. Noise is never merged.
    X : array-like of shape (n, p)
    n_clusters : int, optional
        By default the elbow of the entropy, where two straight lines fit it best, or for linkage the largest
        drop in overlap. Neither joins clusters that hardly overlap, or gives a single cluster for several.
    sample_weight : array-like of shape (n,), optional
    method : {"entropy", "linkage"}, default "entropy"
        "entropy" joins the two clusters whose union removes most entropy from the labels. "linkage" joins the two
        that have the most overlapping pair of components, and so follows a chain such as a ring.

    Returns
    -------
    MergedModel
    """
    model, method = chosen_model(model), choice(method, "method", METHODS)
    if not isinstance(model, MixtureModel | Mixture):
        raise TypeError(
            f"merge needs a fitted MixtureModel or a Mixture; got {type(model).__name__}. "
            "For a comparison, pass its best model."
        )
    mixture = _mixture_of(model)
    singles: list[Group] = [(g,) for g, component in enumerate(mixture.components) if not component.is_noise]
    if not singles:
        raise ValueError("The mixture holds nothing but noise, which is never merged.")
    if n_clusters is not None:
        n_clusters = _checked_size(n_clusters, len(singles))
    rows = model._open(X, sample_weight).by_position()
    probabilities = rows.map(scorer_of(mixture).judged_responsibilities, float, len(mixture.components))
    weights = rows.counted_weights()
    links = (
        links_of(mixture, sample_of(rows, DRAWS) if covariates_of(mixture) else None) if method == "linkage" else None
    )
    levels = _hierarchy(type(rows)(probabilities, weights), singles, _noise_of(mixture), links)
    n_clusters = n_clusters or (_default_size(levels) if links is None else n_linked_clusters(links))
    # The copy keeps this fit, should the model be fitted again.
    return MergedModel(copy.copy(model), n_clusters, levels, float(weights.sum()), method=method)


def _hierarchy(probabilities: Rows, groups: list[Group], noise: Group, links: list[Link] | None) -> dict[int, Level]:
    """Return the levels from most clusters to one, with one pass over the rows for each. `links` may fix the steps."""
    sums: dict[Group, Array] = {}
    levels: dict[int, Level] = {}
    overlap = None
    while True:
        unions = {} if links is not None else {(a, b): tuple(sorted(a + b)) for a, b in combinations(groups, 2)}
        if new := [group for group in (noise, *groups, *unions.values()) if group not in sums]:
            found = probabilities.reduce(partial(_block_sums, _membership(new, probabilities.X.shape[1])))
            sums.update(zip(new, found.T, strict=True))
        levels[len(groups)] = Level(tuple(groups), float(sum(sums[group][0] for group in (noise, *groups))), overlap)
        if len(groups) == 1:
            return levels
        if links is not None:
            groups, overlap = list(links[len(levels) - 1].groups), links[len(levels) - 1].overlap
            continue
        gains = {(a, b): sums[a][0] + sums[b][0] - sums[union][0] for (a, b), union in unions.items()}
        a, b = max(gains, key=gains.__getitem__)
        overlap = float(overlap_of(*np.transpose([sums[a], sums[b], sums[unions[a, b]]])))
        groups = sorted([unions[a, b], *(group for group in groups if group not in (a, b))])


def _block_sums(membership: Array, block: Block) -> Array:
    """Return the entropy and the size of each group."""
    joined = np.minimum(block.X @ membership, 1)
    return np.array([block.dense_weights @ entr(joined), block.dense_weights @ joined])


def _default_size(levels: dict[int, Level]) -> int:
    entropy = np.array([levels[k].entropy for k in sorted(levels)])
    bends = range(2, len(levels))
    elbow = min(bends, key=lambda k: _misfit(entropy[:k]) + _misfit(entropy[k - 1 :]), default=len(levels))
    # Two lines bend somewhere even if all components are far apart.
    needless = [k for k, level in levels.items() if level.overlap is not None and level.overlap < _LEAST_OVERLAP]
    return max(elbow, max(needless, default=0) + 1)


def _misfit(values: Array) -> float:
    """Return the residual sum of squares about a straight line."""
    x = np.arange(len(values))
    return float(np.sum((values - np.polyval(np.polyfit(x, values, 1), x)) ** 2))


def _membership(groups: Sequence[Group], n_components: int) -> Array:
    membership = np.zeros((n_components, len(groups)))
    for k, group in enumerate(groups):
        membership[list(group), k] = 1
    return membership


def _checked_size(n_clusters: Any, most: int) -> int:
    if whole_number(n_clusters, "n_clusters") > most:
        raise ValueError(f"n_clusters is {n_clusters}, but the mixture has only {most} to merge, noise aside.")
    return int(n_clusters)


def _noise_of(mixture: Mixture) -> Group:
    return tuple(g for g, component in enumerate(mixture.components) if component.is_noise)


def _mixture_of(model: MixtureModel | Mixture) -> Mixture:
    if isinstance(model, Mixture):
        return model
    check_is_fitted(model)
    return model.mixture_


def _cluster_probabilities(mixture: Mixture, members: Array, block: Block) -> Verdicts:
    responsibilities, impossible = scorer_of(mixture).judged_responsibilities(block)
    return Verdicts(responsibilities @ members, impossible)


def _best_cluster(mixture: Mixture, members: Array, n_clusters: int, block: Block) -> Verdicts:
    probabilities, impossible = _cluster_probabilities(mixture, members, block)
    best = probabilities.argmax(axis=1)
    return Verdicts(np.where(impossible | (best == n_clusters), -1, best), impossible)
