"""Clusters of one or more components, described by their sizes and columns."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mixframe.basics.aliases import Labels, Names
from mixframe.mixture.conditioning import has_regressions
from mixframe.mixture.finite import Mixture, require_plain
from mixframe.reports.columns import ColumnProfile, describe_columns, pooled, shares_of
from mixframe.reports.layout import as_frame
from mixframe.reports.parameters import column_titles


class Cluster(NamedTuple):
    """`columns` is empty for noise."""

    label: int
    weight: float
    columns: list[ColumnProfile]
    notes: list[str]


def describe_clusters(
    mixture: Mixture, groups: Labels, n_columns: int | None = None, titles: Sequence[str] = ()
) -> list[Cluster]:
    """Pool the components that have the same label in `groups`. Noise, with −1, comes last.

    Quartiles are slow, and are found only among the first `n_columns`.
    """
    clusters, laws = [], []
    for label in sorted(set(groups.tolist()), key=lambda label: (label < 0, label)):
        members = [g for g, own in enumerate(groups) if own == label]
        described = [
            describe_columns(mixture.components[g], f"Component {titles[g] if titles else g}")
            for g in members
            if label >= 0
        ]
        columns = pooled([columns for columns, _ in described], mixture.weights[members])
        notes = [note for _, own in described for note in own]
        clusters.append(Cluster(label, float(mixture.weights[members].sum()), columns, notes))
        laws.append(Mixture(shares_of(mixture.weights[members]), [mixture.components[g] for g in members]))
    lacking = {
        j for cluster in clusters for j, column in enumerate(cluster.columns[:n_columns]) if math.isnan(column.sd)
    }
    for cluster, law in zip(clusters, laws, strict=True):
        for j in sorted(lacking) if cluster.columns else ():
            cluster.columns[j] = cluster.columns[j]._replace(
                quartiles=tuple(law.quantile([0.25, 0.5, 0.75], j).tolist())
            )
    return clusters


def profile_frame(
    mixture: Mixture, groups: Labels, names: Names, total_weight: float, classes: Sequence[Any] | None = None
) -> Any:
    """Return a frame with a row for each cluster, or for each of the `classes` that `groups` index."""
    if has_regressions(mixture):
        require_plain(mixture)
    clusters, titles = describe_clusters(mixture, groups), column_titles(names, mixture.n_features)
    records = [_record(cluster, titles, total_weight) for cluster in clusters]
    keys = list(dict.fromkeys(key for record in records for key in record))
    frame = as_frame(records, "profiles")[keys]
    import pandas as pd

    frame.columns = pd.MultiIndex.from_tuples([(key[0], key[-1]) for key in keys])
    labels = [cluster.label if classes is None else classes[cluster.label] for cluster in clusters]
    frame.index = pd.Index(labels, name="cluster" if classes is None else "class", tupleize_cols=False)
    return frame


def _record(cluster: Cluster, titles: Sequence[str], total_weight: float) -> Mapping[tuple[Any, ...], float]:
    """The keys hold a column's position too, because names may repeat."""
    record: dict[tuple[Any, ...], float] = {("size", ""): cluster.weight * total_weight, ("weight", ""): cluster.weight}
    columns = list(enumerate(zip(titles, cluster.columns, strict=False)))
    record |= {("mean", j, title): column.mean for j, (title, column) in columns if column.shares is None}
    record |= {("median", j, title): column.quartiles[1] for j, (title, column) in columns if column.quartiles}
    record |= {("sd", j, title): column.sd for j, (title, column) in columns if column.shares is None}
    for j, (title, column) in columns:
        record |= {
            ("share", j, f"{title} = {level}"): share for level, share in (column.shares or column.heaps or {}).items()
        }
    return record
