"""Which errors end only one start, and which end the whole call."""

import multiprocessing
import signal
import traceback
from pathlib import Path
from types import TracebackType

_FATAL = (OSError, MemoryError, multiprocessing.TimeoutError)
"""Time-outs and broken connections are among the `OSError`s."""


class StartError(Exception):
    """A numerical failure, or an error in a family or an initialiser. Its text is the reason."""


class _Blame:
    """Wraps code of a family or an initialiser, and never the reading of rows."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, stack: TracebackType | None) -> None:
        if not isinstance(error, Exception) or isinstance(error, (StartError, *_FATAL)) or _from_signal(stack):
            return
        frame = traceback.extract_tb(stack)[-1]
        raise StartError(
            f"{type(error).__name__}: {error} ({Path(frame.filename).name}, line {frame.lineno})"
        ) from error


blamed_on_start = _Blame()


def _from_signal(stack: TracebackType | None) -> bool:
    """Say whether a signal's handler raised the error, as task runners do when time is up."""
    handlers = {getattr(signal.getsignal(number), "__code__", None) for number in signal.valid_signals()}
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(stack))
