"""Hold BLAS and OpenMP to one thread while mixframe spends the cores itself."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _Cap:
    """The limits are per process, so the first holder sets them and the last restores them."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.limits: Any = None


_CAP = _Cap()


@cache
def _controller() -> Any:
    # A controller knows only the libraries that are loaded when it is made, and making one is slow.
    import sklearn.cluster  # noqa: F401

    return ThreadpoolController()


@contextmanager
def one_native_thread() -> Iterator[None]:
    """Avoid oversubscription, and keep rounding the same for any number of workers."""
    with _CAP.lock:
        if not _CAP.holders:
            _CAP.limits = _controller().limit(limits=1, user_api="blas")
        _CAP.holders += 1
    try:
        # OpenMP keeps its limit per thread.
        with _controller().select(user_api="openmp").limit(limits=1):
            yield
    finally:
        with _CAP.lock:
            _CAP.holders -= 1
            if not _CAP.holders:
                _CAP.limits.restore_original_limits()
