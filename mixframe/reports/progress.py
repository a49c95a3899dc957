"""The progress bar of long calls."""

import sys
from typing import Any

from tqdm.auto import tqdm

_QUIET_SECONDS = 2.0


def progress_bar(total: float, title: str, progress: bool | None) -> Any:
    """Return a bar. With `progress=None` it shows only on long runs in a terminal or notebook."""
    if sys.stderr is None:  # As under pythonw.
        progress = False
    return tqdm(
        total=total,
        desc=title,
        bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}",
        disable=None if progress is None else not progress,
        delay=0 if progress else _QUIET_SECONDS,
        leave=False,
    )
