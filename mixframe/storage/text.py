"""JSON laid out for reading, and written in one step."""

import contextlib
import json
import os
import stat
import uuid
from pathlib import Path
from typing import Any


def dumps(value: Any, indent: str = "") -> str:
    """Write one entry to a line, but keep vectors and short values together."""
    inner = indent + "  "
    if isinstance(value, list) and value and isinstance(value[0], list | dict):
        return "[\n" + ",\n".join(inner + dumps(item, inner) for item in value) + f"\n{indent}]"
    if isinstance(value, dict) and any(isinstance(item, list | dict) for item in value.values()):
        entries = (f"{inner}{json.dumps(key)}: {dumps(item, inner)}" for key, item in value.items())
        return "{\n" + ",\n".join(entries) + f"\n{indent}}}"
    return json.dumps(value, allow_nan=False)


def write_atomically(path: Path, text: str) -> None:
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: the folder {target.parent} does not exist.")
    if target.exists() and not target.is_file():
        raise (IsADirectoryError if target.is_dir() else OSError)(f"Cannot save to {path}: it is not a regular file.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="ascii", newline="\n") as file:
            if target.exists():
                _copy_access(target.stat(), draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_access(earlier: os.stat_result, draft: Path) -> None:
    """Keep the mode of the file that is replaced, and its group and owner as far as this user may set them."""
    if hasattr(os, "chown"):
        for owner, group in ((-1, earlier.st_gid), (earlier.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(draft, owner, group)
    draft.chmod(stat.S_IMODE(earlier.st_mode))
