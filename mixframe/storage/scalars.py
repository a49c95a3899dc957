"""The values that serve as labels and levels, each as a few plainer values from which it can be made again."""

import datetime
import uuid
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

from mixframe.data.tables.values import is_from


class Scalar(NamedTuple):
    covers: Callable[[Any], bool]
    parts: Callable[[Any], list[Any]]
    build: Callable[..., Any]


def _pandas() -> Any:
    try:
        import pandas
    except ImportError as error:
        raise ImportError("The file holds labels of a pandas type. Install pandas to load it.") from error
    return pandas


def _interval(left: Any, right: Any, closed: str) -> Any:
    if isinstance(left, datetime.datetime):
        left, right = _pandas().Timestamp(left), _pandas().Timestamp(right)
        right = right.tz_convert(left.tz) if left.tz else right  # Summer time may begin in between.
    elif isinstance(left, datetime.timedelta):
        left, right = _pandas().Timedelta(left), _pandas().Timedelta(right)
    return _pandas().Interval(left, right, closed)


# The first entry that covers a value writes it. Python's own times end at microseconds.
SCALARS = {
    "interval": Scalar(lambda v: is_from(v, "pandas", "Interval"), lambda v: [v.left, v.right, v.closed], _interval),
    "period": Scalar(
        lambda v: is_from(v, "pandas", "Period"),
        lambda v: [v.ordinal, v.freqstr],
        lambda ordinal, frequency: _pandas().Period(ordinal=ordinal, freq=frequency),
    ),
    "timestamp": Scalar(
        lambda v: is_from(v, "pandas", "Timestamp") and v.nanosecond > 0,
        lambda v: [v.isoformat()],
        lambda text: _pandas().Timestamp(text),
    ),
    "nanoseconds": Scalar(
        lambda v: is_from(v, "pandas", "Timedelta") and v.nanoseconds > 0,
        lambda v: [v.value],
        lambda count: _pandas().Timedelta(count, "ns"),
    ),
    "timedelta": Scalar(
        lambda v: isinstance(v, datetime.timedelta), lambda v: [v.days, v.seconds, v.microseconds], datetime.timedelta
    ),
    "time": Scalar(lambda v: isinstance(v, datetime.time), lambda v: [v.isoformat()], datetime.time.fromisoformat),
    "fraction": Scalar(
        lambda v: isinstance(v, Fraction), lambda v: [v.numerator, v.denominator], lambda a, b: Fraction(a, b)
    ),
    "uuid": Scalar(lambda v: isinstance(v, uuid.UUID), lambda v: [v.hex], uuid.UUID),
}


def series(index: list[Any], values: list[Any]) -> Any:
    """Return a series again, or without pandas a dict, which is matched by name too."""
    try:
        return _pandas().Series(values, index=index)
    except ImportError:
        return dict(zip(index, values, strict=True))
