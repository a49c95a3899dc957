"""NumPy's settings during a pass over the rows. They live in a context, so the caller's own are never changed."""

from collections.abc import Callable
from contextvars import Context, ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np

T = TypeVar("T")

_IS_SET_UP = ContextVar("is_set_up", default=False)


def pass_context() -> Context:
    """Return a copy of the present context that is set up for passes. Entering it costs far less than setting up."""
    context = copy_context()
    context.run(_set_up)
    return context


def on_blocks(function: Callable[[Any], T], item: Any) -> T:
    """Call a function with NumPy set up for a pass."""
    return function(item) if _IS_SET_UP.get() else pass_context().run(function, item)


def _set_up() -> None:
    _retain_freed_blocks()
    np.seterr(all="ignore")  # Overflow and log(0) are dealt with where the results are used.
    _IS_SET_UP.set(True)


@cache
def _retain_freed_blocks() -> None:
    """Free one large, untouched array, which teaches glibc to keep memory of a block's size for reuse.

    Otherwise it returns each block's temporaries to the system, and page faults triple the time of a pass.
    """
    np.empty(30 * 2**20, dtype=np.uint8)
