"""Hold BLAS and OpenMP to one thread while mixframe spends the cores itself."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


class _SharedCap:
    """Most BLAS libraries have one limit for the process, so the first holder sets it and the last restores it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.holders = 0
        self.originals: list[int] = []

    def __enter__(self) -> None:
        shared = _libraries(per_thread=False)
        with self.lock:
            if not self.holders:
                self.originals = _limits(shared)
                _set_limits(shared, [1] * len(self.originals))
            self.holders += 1

    def __exit__(self, *_: object) -> None:
        shared = _libraries(per_thread=False)
        with self.lock:
            self.holders -= 1
            if not self.holders:
                # A limit that someone else has set in the meantime stays.
                pairs = zip(self.originals, _limits(shared), strict=True)
                _set_limits(shared, [original if now == 1 else now for original, now in pairs])


_SHARED_CAP = _SharedCap()


def _limits(libraries: Any) -> list[int]:
    return [library.num_threads for library in libraries.lib_controllers]


def _set_limits(libraries: Any, limits: list[int]) -> None:
    for library, limit in zip(libraries.lib_controllers, limits, strict=True):
        library.set_num_threads(limit)
    # threadpoolctl lets only one thread set OpenBLAS's limit, until that thread leaves a `with` block.
    with libraries.limit(limits=None):
        pass


@cache
def _controller() -> Any:
    # A controller knows only the libraries that are loaded when it is made, and making one is slow.
    import sklearn.cluster  # noqa: F401

    return ThreadpoolController()


def _has_limit_per_thread(library: Any) -> bool:
    if library.internal_api == "mkl":
        return "MKL_Set_Num_Threads_Local" in library.check_symbols
    return library.user_api == "openmp" or getattr(library, "threading_layer", None) == "openmp"


@cache
def _libraries(per_thread: bool) -> Any:
    found = _controller().lib_controllers
    return _controller().select(filepath=[lib.filepath for lib in found if _has_limit_per_thread(lib) == per_thread])


@contextmanager
def one_native_thread() -> Iterator[None]:
    """Avoid oversubscription, and keep rounding the same for any number of workers."""
    own = _libraries(per_thread=True)
    with _SHARED_CAP:
        originals = _limits(own)
        _set_limits(own, [1] * len(originals))
        try:
            yield
        finally:
            _set_limits(own, originals)
