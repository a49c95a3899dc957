"""Save and load models as versioned JSON."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

import mixframe
from mixframe.classifier import MixtureClassifier
from mixframe.components.base import Component
from mixframe.em.criteria import Evidence
from mixframe.em.records import Restart
from mixframe.estimator import MixtureModel
from mixframe.mixture import Mixture
from mixframe.storage.codec import Decoder, MissingFamilyError, encode, encode_parameter
from mixframe.storage.text import dumps, write_atomically

FORMAT_VERSION = 1

_FITTED: dict[type, tuple[str, ...]] = {
    MixtureModel: ("mixture_", "restarts_", "_evidence", "labels_"),
    MixtureClassifier: ("mixture_", "restarts_", "classes_", "component_classes_"),
}


def save(model: MixtureModel | MixtureClassifier | Mixture, path: str | os.PathLike[str]) -> None:
    """Write a fitted model, a fitted classifier or a mixture to a JSON file, exact to the last bit.

    The file is replaced in one step, so a failure leaves an earlier one whole. Your own functions
    among a model's parameters, such as a callback, are recorded by name only.
    """
    document = {"format": "mixframe", "format_version": FORMAT_VERSION, "written_by": mixframe.__version__}
    if type(model) is Mixture:
        document |= {"kind": "Mixture", "mixture": encode(model)}
    elif type(model) in _FITTED and not isinstance(model, Mixture):
        check_is_fitted(model)
        document |= {
            "kind": type(model).__name__,
            "parameters": {name: encode_parameter(value) for name, value in model.get_params(deep=False).items()},
            "feature_names": list(model._names) if model._names else None,
            **{name.strip("_"): encode(getattr(model, name)) for name in _FITTED[type(model)]},
        }
    else:
        raise TypeError(
            f"save takes a MixtureModel, a MixtureClassifier or a Mixture; got {type(model).__name__}. "
            "For a pipeline, save its last step; for a comparison, its best model."
        )
    write_atomically(Path(path), dumps(document) + "\n")


def load(path: str | os.PathLike[str], families: Iterable[type[Component[Any]]] | type[Component[Any]] = ()) -> Any:
    """Read what `save` wrote. Nothing that the file names is imported or run.

    Parameters
    ----------
    path : str or path
    families : Component subclass, or list of them
        Your own families, if the file uses any. They are matched by class name.

    Returns
    -------
    MixtureModel, MixtureClassifier or Mixture
    """
    decoder = Decoder(families)
    document = _read(Path(path))
    try:
        return _build(document, decoder)
    except MissingFamilyError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        cause = f"it has no entry {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path} is damaged: {cause}") from error


def _read(path: Path) -> dict[str, Any]:
    content = path.read_bytes()
    try:
        # Given bytes, json detects UTF-8, UTF-16 and a byte-order mark.
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        if b'"mixframe"' in content[:200].replace(b"\0", b""):
            raise ValueError(f"{path} is truncated or damaged: it is not valid JSON ({error}).") from None
        raise ValueError(f"{path} is not a mixframe file, or is truncated: it is not valid JSON.") from None
    if not isinstance(document, dict) or document.get("format") != "mixframe":
        raise ValueError(f'{path} is not a mixframe file: it is JSON, but has no "format": "mixframe".')
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise ValueError(f"{path} is damaged: its format_version is {version!r}.")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this mixframe reads ({FORMAT_VERSION}). "
            "Upgrade mixframe."
        )
    return document


def _build(document: dict[str, Any], decoder: Decoder) -> Any:
    mixture = decoder.decode(document["mixture"])
    _require(isinstance(mixture, Mixture), "mixture")
    if document["kind"] == "Mixture":
        return mixture
    kinds = {kind.__name__: kind for kind in _FITTED}
    _require(document["kind"] in kinds, "kind")
    model = kinds[document["kind"]](**{name: decoder.decode(v) for name, v in document["parameters"].items()})
    for name in _FITTED[type(model)]:
        setattr(model, name, decoder.decode(document[name.strip("_")]))
    model.n_features_in_ = mixture.n_features
    if (names := document["feature_names"]) is not None:
        _require(len(names) == mixture.n_features and all(isinstance(n, str) for n in names), "feature_names")
        model.feature_names_in_ = np.array(names, dtype=object)

    _require(all(isinstance(restart, Restart) for restart in model.restarts_), "restarts")
    _require([restart.n_iter > 0 for restart in model.restarts_ if restart.best] == [True], "restarts")
    if isinstance(model, MixtureModel):
        _require(isinstance(model._evidence, Evidence), "evidence")
        _require(np.isin(model.labels_, mixture.component_labels).all(), "labels")
    else:
        owners = model.component_classes_.tolist()
        _require(len(owners) == len(mixture.weights) and set(owners) == set(range(len(model.classes_))), "classes")
    return model


def _require(condition: Any, entry: str) -> None:
    if not condition:
        raise ValueError(f"the entry {entry!r} is not what a saved model holds there.")
