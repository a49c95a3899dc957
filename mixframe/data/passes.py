"""NumPy's settings during a pass over the rows."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_BUFFER = 1024


@np.errstate(all="ignore")
def on_blocks(function: Callable[[Any], T], item: Any) -> T:
    """Call a function with NumPy set up for a pass. Overflow and log(0) are dealt with where the results are used."""
    _retain_freed_blocks()
    # NumPy copies broadcast rows that are much shorter than its buffer. `errstate` restores the size.
    np.setbufsize(_BUFFER)
    return function(item)


@cache
def _retain_freed_blocks() -> None:
    """Free one large, untouched array, which teaches glibc to keep memory of a block's size for reuse.

    Otherwise it returns each block's temporaries to the system, and page faults triple the time of a pass.
    """
    np.empty(30 * 2**20, dtype=np.uint8)
