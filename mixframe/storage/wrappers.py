"""Results that wrap a model. A file holds that model, and one more entry for what the wrapper adds."""

from typing import Any

import numpy as np

from mixframe.classifier import MixtureClassifier
from mixframe.inference.merging import Level, MergedModel
from mixframe.storage.codec import Decoder, Encoder
from mixframe.storage.document import require


def unwrap(model: Any, encoder: Encoder) -> tuple[Any, dict[str, Any]]:
    """Return the model inside, and the further entries of its file."""
    if type(model) is MergedModel:
        levels = list(model._levels.values())
        merged = {"n_clusters": model.n_clusters, "total_weight": model._total_weight, "levels": encoder.encode(levels)}
        return model.model, {"merged": merged}
    return model, {}


def wrap(model: Any, document: dict[str, Any], decoder: Decoder) -> Any:
    if "merged" in document:
        return _merged(model, **decoder.decode_entries(document["merged"]))
    return model


def _merged(model: Any, n_clusters: Any, total_weight: Any, levels: Any) -> MergedModel:
    labels = getattr(model, "mixture_", model).component_labels
    clusters = labels[labels >= 0].tolist()
    require(
        not isinstance(model, MixtureClassifier) and type(levels) is list and len(levels) == len(clusters), "merged"
    )
    for size, level in zip(range(len(clusters), 0, -1), levels, strict=True):
        require(isinstance(level, Level) and len(level.groups) == size and all(level.groups), "merged")
        require(sorted(g for group in level.groups for g in group) == clusters, "merged")
    require(type(n_clusters) is int and 1 <= n_clusters <= len(clusters), "merged")
    require(type(total_weight) is float and 0 < total_weight < np.inf, "merged")
    return MergedModel(model, n_clusters, {len(level.groups): level for level in levels}, total_weight)
