"""Save and load models as versioned JSON."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from mixframe.auto.model import AutoMixture
from mixframe.basics.version import __version__
from mixframe.classifier import MixtureClassifier
from mixframe.estimator import MixtureModel
from mixframe.inference.merging import MergedModel
from mixframe.mixture.finite import Mixture
from mixframe.protocol.base import Component
from mixframe.storage.codec import Decoder, Encoder, MissingFamilyError
from mixframe.storage.document import build, describe
from mixframe.storage.outer_models import unwrap, wrap
from mixframe.storage.text import dumps, write_atomically

FORMAT_VERSION = 4


def save(
    model: AutoMixture | MixtureModel | MixtureClassifier | MergedModel | Mixture, path: str | os.PathLike[str]
) -> None:
    """Write a fitted model, a fitted classifier, a merged model or a mixture to a JSON file, exact to the last bit.

    The file is replaced in one step, so a failure leaves an earlier one whole. Your own functions
    among a model's parameters, such as a callback, are recorded by name only. A model that `load`
    would refuse is not written.
    """
    encoder = Encoder()
    header = {"format": "mixframe", "format_version": FORMAT_VERSION, "written_by": __version__}
    inner, additions = unwrap(model, encoder)
    text = dumps(header | describe(inner, encoder) | additions) + "\n"
    _build(json.loads(text), Decoder(encoder.families), f"Cannot save to {path}, because the file would not load")
    write_atomically(Path(path), text)


def load(path: str | os.PathLike[str], families: Iterable[type[Component[Any]]] | type[Component[Any]] = ()) -> Any:
    """Read what `save` wrote. Nothing that the file names is imported or run.

    Parameters
    ----------
    path : str or path
    families : Component subclass, or list of them
        Your own families, if the file uses any. They are matched by class name.

    Returns
    -------
    AutoMixture, MixtureModel, MixtureClassifier, MergedModel or Mixture
    """
    decoder = Decoder(families)
    return _build(_read(Path(path)), decoder, f"{path} is damaged")


def _build(document: dict[str, Any], decoder: Decoder, verdict: str) -> Any:
    try:
        return wrap(build(document, decoder), document, decoder)
    except (MissingFamilyError, MemoryError, ImportError):
        raise
    except Exception as error:  # A family's constructor may meet a wrong value with any kind of error.
        cause = f"it has no entry {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{verdict}: {cause}") from error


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
