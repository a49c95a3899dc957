"""Give `AutoMixture` the methods and attributes of the model that it chose, with their types."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar, overload

from sklearn.utils.validation import check_is_fitted

from mixframe.data.tables.frames import column_names
from mixframe.estimator import MixtureModel

P = ParamSpec("P")
T = TypeVar("T")


def forwarded(method: Callable[Concatenate[MixtureModel, P], T]) -> Callable[Concatenate[Any, P], T]:
    takes_rows = "X" in method.__annotations__

    @wraps(method)
    def of_best(self: Any, /, *arguments: P.args, **options: P.kwargs) -> T:
        check_is_fitted(self)
        if takes_rows:
            _require_width(self, arguments[0] if arguments else options.get("X"))
        return method(self.best_, *arguments, **options)

    return of_best


def _require_width(model: Any, X: Any) -> None:
    shape: tuple[int, ...] = getattr(X, "shape", ())
    if not column_names(X) and len(shape) == 2 and shape[1] not in (model.n_features_in_, model.best_.n_features_in_):
        raise ValueError(
            f"X has {shape[1]} features, but AutoMixture is expecting {model.n_features_in_} features as input."
        )


class OfBest(Generic[T]):
    """That of `best_`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...

    @overload
    def __get__(self, instance: object, owner: type | None = None) -> T: ...

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        check_is_fitted(instance)
        return getattr(instance.best_, self._name)

    def __set__(self, instance: Any, value: T) -> None:
        raise AttributeError(f"{self._name} is that of best_, and cannot be set.")
