"""The entries of a saved model, and the checks that they make a model that works."""

import copy
from typing import Any

import attrs
import numpy as np
from sklearn.utils.validation import check_is_fitted

from mixframe.basics.arguments import seed_entropy
from mixframe.classifier import MixtureClassifier
from mixframe.data.rows.block import Block
from mixframe.data.rows.opening import open_rows
from mixframe.data.survey.floors import Floor
from mixframe.data.tables.detaching import detach_all
from mixframe.data.tables.schema import Schema
from mixframe.em.criteria import Evidence
from mixframe.em.history import Restart
from mixframe.estimator import MixtureModel
from mixframe.family import BUILT_IN, families_of, label_of
from mixframe.fitting.intake import own_schema
from mixframe.mixture.finite import Mixture, covariates_of, named, scorer_of
from mixframe.protocol.support import example_rows
from mixframe.reports.bounds import Recorded
from mixframe.reports.coefficients import coefficients_of
from mixframe.reports.parameters import column_titles
from mixframe.storage.codec import Decoder, Encoder
from mixframe.storage.records import conforms
from mixframe.wrappers.common import plain_parts

_FITTED: dict[type, tuple[str, ...]] = {
    MixtureModel: ("mixture_", "restarts_", "resolution_", "_schema", "_evidence", "_recorded", "labels_"),
    MixtureClassifier: (
        "mixture_",
        "restarts_",
        "resolution_",
        "_schema",
        "_evidence",
        "_recorded",
        "classes_",
        "component_classes_",
        "_n_gaps",
    ),
}
_DEFAULTS = {
    "n_gaps": 0,
    "resolution": None,
    "schema": None,
    "evidence": None,
    "recorded": {"type": "tuple", "items": []},
}
"""The entries that a file may lack."""


def describe(model: Any, encoder: Encoder) -> dict[str, Any]:
    if type(model) is Mixture:
        return {"kind": "Mixture", "mixture": encoder.encode(model)}
    if type(model) not in _FITTED:
        raise TypeError(
            f"save takes a fitted estimator of mixframe's, a MergedModel or a Mixture; got {type(model).__name__}. "
            "For a pipeline, save its last step; for a comparison, its best model."
        )
    check_is_fitted(model)
    attributes = {"_n_gaps": 0, "resolution_": None, "_schema": None, "_evidence": None, "_recorded": ()} | detach_all(
        vars(model), stacklevel=3
    )
    return {
        "kind": type(model).__name__,
        "parameters": {name: encoder.encode_parameter(name, attributes[name]) for name in model.get_params(deep=False)},
        "feature_names": list(model._names) if model._names else None,
        **{name.strip("_"): encoder.encode(attributes[name]) for name in _FITTED[type(model)]},
    }


def build(document: dict[str, Any], decoder: Decoder) -> Any:
    mixture = decoder.decode(document["mixture"])
    require(isinstance(mixture, Mixture), "mixture")
    _check_floors(mixture)
    row = _try_mixture(mixture)
    if document["kind"] == "Mixture":
        return mixture
    kinds = {kind.__name__: kind for kind in _FITTED}
    require(isinstance(document["kind"], str) and document["kind"] in kinds, "kind")
    model = kinds[document["kind"]](**decoder.decode_entries(document["parameters"]))
    model.mixture_, model.n_features_in_ = mixture, mixture.n_features
    for name in _FITTED[type(model)][1:]:
        setattr(model, name, decoder.decode((_DEFAULTS | document)[name.strip("_")]))

    _check_restarts(model.restarts_)
    require(conforms(model._recorded, Recorded), "recorded")
    model._schema = _checked_schema(model._schema, mixture, document["feature_names"])
    if model.resolution_ is None:
        model.resolution_ = _resolution_of(mixture)
    steps = model.resolution_
    require(
        isinstance(steps, np.ndarray) and steps.shape == (mixture.n_features,) and steps.dtype == float, "resolution"
    )
    if isinstance(model, MixtureModel) or model._evidence is not None:
        require(isinstance(model._evidence, Evidence) and 0 < model._evidence.total_weight < np.inf, "evidence")
    if isinstance(model, MixtureModel):
        require(model.labels_ is None or _are_among(model.labels_, np.r_[-1, mixture.component_labels]), "labels")
    else:
        _check_classes(model)
        require(type(model._n_gaps) is int and 0 <= model._n_gaps < 2**63, "n_gaps")
    _try_model(model, row)
    if (names := document["feature_names"]) is not None:
        require(type(names) is list and len(names) == mixture.n_features, "feature_names")
        require(all(isinstance(name, str) for name in names), "feature_names")
        model.feature_names_in_ = np.array(names, dtype=object)
    model.mixture_ = named(mixture, model._names)
    return model


def _resolution_of(mixture: Mixture) -> np.ndarray:
    """Before version 3 a file has the steps only in its components' floors, if they have any."""
    fitted = (c for g, c in enumerate(mixture.components) if g not in mixture.known)
    floors = [floor for component in fitted if isinstance(floor := getattr(component, "floor", None), Floor)]
    return np.array(floors[0].resolution, dtype=float) if floors else np.full(mixture.n_features, np.nan)


def _check_floors(mixture: Mixture) -> None:
    """Check what only a further fit would use, and so no trial of the mixture can find."""
    for component in (part for whole in mixture.components for part in plain_parts(whole)):
        if type(component) in BUILT_IN.values() and isinstance(floor := getattr(component, "floor", None), Floor):
            require(floor.spread.shape == (component.n_features,) and floor.flat.ndim == 2, "floor")
            require(((floor.spread > 0) & (floor.spread < np.inf)).all(), "floor")
            require(floor.resolution.shape == floor.constant.shape == floor.spread.shape, "floor")
            require(((floor.resolution >= 0) & (floor.resolution < 1e150)).all(), "floor")
            require(len(floor.flat) == component.n_features and np.isfinite(floor.flat).all(), "floor")


def _checked_schema(schema: Any, mixture: Mixture, names: Any) -> Schema | None:
    if schema is None:
        require(not covariates_of(mixture), "schema")
        return None
    require(isinstance(schema, Schema) and len(schema.columns) == mixture.n_features, "schema")
    needed = [(k, column.title, column.levels) for k, column in covariates_of(mixture).items()]
    require(needed == [(k, column.title, column.levels) for k, column in enumerate(schema.given)], "schema")
    require(all((column.role == "category") == bool(column.levels) for column in schema.given), "schema")
    own = own_schema(schema, mixture)
    require(own is not None, "schema")
    assert own is not None
    for found, stored in zip(own.columns, schema.columns, strict=True):
        # Up to version 3, whole numbers that can be negative were stored as counts.
        require(stored in (found, attrs.evolve(found, role=found.role.replace("whole", "count"))), "schema")
    require(list(schema.names or ()) == (names or []), "schema")
    return own


def _check_restarts(restarts: Any) -> None:
    require(isinstance(restarts, tuple) and all(isinstance(restart, Restart) for restart in restarts), "restarts")
    require(all(restart.trace.ndim == 1 for restart in restarts), "restarts")
    require([restart.n_iter > 0 for restart in restarts if restart.best] == [True], "restarts")


def _check_classes(model: MixtureClassifier) -> None:
    classes, owners = model.classes_, model.component_classes_
    require(isinstance(classes, np.ndarray) and classes.ndim == 1, "classes")
    require(_are_among(owners, np.arange(len(classes))), "component_classes")
    require(len(owners) == len(model.weights_) and len(np.unique(owners)) == len(classes), "component_classes")


def _are_among(labels: Any, allowed: np.ndarray) -> bool:
    is_vector = isinstance(labels, np.ndarray) and labels.ndim == 1 and labels.dtype.kind in "iu"
    return is_vector and bool(np.isin(labels, allowed).all())


def _try_mixture(mixture: Mixture) -> np.ndarray:
    """Use each component once, since no list of checks covers every family. Return a row that can be scored."""
    with np.errstate(all="ignore"):
        for component in mixture.components:
            row = np.nan_to_num(example_rows(component, 1), posinf=0.0, neginf=0.0)
            require(row.shape == (1, mixture.n_features), "mixture")
        scorer_of(mixture).log_density(Block.of(row))
        coefficients_of(mixture, column_titles(None, mixture.n_features))
        require(mixture.n_parameters >= 0, "mixture")
    return row


def _try_model(model: Any, row: np.ndarray) -> None:
    """Use the parameters on which a fitted model still depends. A new fit checks the others."""
    families = families_of(model.family)
    require(label_of(families) and repr(families), "family")
    seed_entropy(copy.deepcopy(model.random_state))
    with np.errstate(all="ignore"):
        open_rows(row, None, model.n_jobs).map(
            scorer_of(model.mixture_).labels, np.int32
        )  # `predict` would warn if it is impossible.


def require(condition: Any, entry: str) -> None:
    if not condition:
        raise ValueError(f"the entry {entry!r} is not what a saved model holds there.")
