"""Results that wrap a model. A file holds that model, and one more entry for what the wrapper adds."""

from typing import Any

import numpy as np

from mixframe.auto.account import Final
from mixframe.auto.model import AutoMixture, chosen_model
from mixframe.auto.roles import LEFT_OUT, ROLES, ColumnUse
from mixframe.classifier import MixtureClassifier
from mixframe.estimator import MixtureModel
from mixframe.inference.merging import METHODS, Level, MergedModel
from mixframe.storage.codec import Decoder, Encoder
from mixframe.storage.document import require
from mixframe.storage.records import conforms


def unwrap(model: Any, encoder: Encoder) -> tuple[Any, dict[str, Any]]:
    """Return the model inside, and the further entries of its file."""
    if type(model) is MergedModel:
        levels = list(model._levels.values())
        merged = {"n_clusters": model.n_clusters, "total_weight": model._total_weight, "levels": encoder.encode(levels)}
        return model.model, {"merged": merged | {"method": model.method}}
    if type(model) is AutoMixture:
        best = chosen_model(model)
        auto = {
            "parameters": {k: encoder.encode_parameter(k, v) for k, v in model.get_params(deep=False).items()},
            "feature_names": list(model.feature_names_in_) if hasattr(model, "feature_names_in_") else None,
            "columns": [[key, *use] for key, use in model.columns_.items()],
            "final": encoder.encode(model._final),
        }
        return best, {"auto": auto}
    return model, {}


def wrap(model: Any, document: dict[str, Any], decoder: Decoder) -> Any:
    if "merged" in document:
        return _merged(model, **decoder.decode_entries(document["merged"]))
    if "auto" in document:
        return _auto(model, decoder, **document["auto"])
    return model


def _merged(model: Any, n_clusters: Any, total_weight: Any, levels: Any, method: Any = "entropy") -> MergedModel:
    labels = getattr(model, "mixture_", model).component_labels
    clusters = labels[labels >= 0].tolist()
    require(
        not isinstance(model, MixtureClassifier) and type(levels) is list and len(levels) == len(clusters), "merged"
    )
    for size, level in zip(range(len(clusters), 0, -1), levels, strict=True):
        require(isinstance(level, Level) and len(level.groups) == size and all(level.groups), "merged")
        require(sorted(g for group in level.groups for g in group) == clusters, "merged")
    require(type(n_clusters) is int and 1 <= n_clusters <= len(clusters), "merged")
    require(isinstance(method, str) and method in METHODS, "merged")
    require(type(total_weight) is float and 0 < total_weight < np.inf, "merged")
    return MergedModel(model, n_clusters, {len(level.groups): level for level in levels}, total_weight, method=method)


def _auto(best: Any, decoder: Decoder, parameters: Any, feature_names: Any, columns: Any, final: Any) -> AutoMixture:
    model = AutoMixture(**decoder.decode_entries(parameters))
    model.best_, model.comparison_, model._final = best, None, decoder.decode(final)
    require(isinstance(best, MixtureModel) and isinstance(model._final, Final), "auto")
    require(conforms([tuple(entry) for entry in columns], list[tuple[str | int, str, str]]), "auto")
    model.columns_ = {key: ColumnUse(role, reason) for key, role, reason in columns}
    roles = [use.role for use in model.columns_.values()]
    require(set(roles) <= set(ROLES) and len(roles) - roles.count(LEFT_OUT) == best.n_features_in_, "auto")
    model.n_features_in_ = len(roles)
    if feature_names is not None:
        require(conforms(feature_names, list[str]) and len(feature_names) == len(roles), "auto")
        model.feature_names_in_ = np.array(feature_names, dtype=object)
    return model
