"""Families for whole tables: the public faces of the wrappers."""

import math
from collections.abc import Iterable, Mapping, Sized
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, TypeAlias

import attrs

from mixframe.basics.arguments import choice
from mixframe.family import Family
from mixframe.wrappers.heaped import HeapedComponent
from mixframe.wrappers.product import Product
from mixframe.wrappers.regression import RegressionComponent
from mixframe.wrappers.transformed import TransformedComponent

Selector: TypeAlias = str | int
"""A column's name or position."""

_KINDS = ("standard", "log", "logit")


class Columns(Family):
    """A product of families over groups of columns: within a cluster, the groups are independent.

    A fitted component has a component for each group in `factors`, and their positions in `columns`.

    Parameters
    ----------
    families : family, or dict from columns to family
        With one family, it takes all the numbers jointly, and text, categories and Booleans are
        categorical. In a dict, a key is a column's name or position, or a tuple of those, and
        columns that no key lists are left out.

    Examples
    --------
    >>> Columns({("age", "income"): "t", "visits": "poisson", "region": "categorical"})
    Columns({('age', 'income'): Family('t'), 'visits': Family('poisson'), 'region': Family('categorical')})
    """

    __slots__ = ()

    def __init__(self, families: Any = "gaussian", /) -> None:
        if not isinstance(families, Mapping):
            super().__init__(Product, parts=((None, Family(families)),))
        elif not families:
            raise ValueError("The dict of Columns is empty; give a family for at least one column.")
        else:
            super().__init__(Product, parts=tuple((_selectors(key), Family(own)) for key, own in families.items()))


class Transformed(Family):
    """A family on standardised, logged or logit columns.

    The likelihood has the Jacobian, and so is in the data's units and compares with that of any other
    fit to the same columns. A fitted component has the law of the transformed values in `base`.

    Parameters
    ----------
    family : str, Component subclass or Family
    transforms : {"standard", "log", "logit"}, or dict from columns to those
        One transform applies to every column that the family takes for an unbounded number. In a
        dict, a key is a column's name or position, or a tuple of those, and other columns stay as they are.
    """

    __slots__ = ()

    def __init__(self, family: Any, transforms: str | Mapping[Any, str] = "standard") -> None:
        kinds: Any
        if isinstance(transforms, Mapping):
            kinds = tuple((j, choice(k, "transform", _KINDS)) for key, k in transforms.items() for j in _selectors(key))
        else:
            kinds = choice(transforms, "transform", _KINDS)
        super().__init__(TransformedComponent, base=Family(family), kinds=kinds)


class Heaped(Family):
    """A family beside heaps: values of a column that have shares of their own in each cluster.

    That is a hurdle for amounts, a ceiling or a limit of detection, and zero inflation for counts. The family takes
    the other values, with its correlations and structure. A fitted component has their law in `base`.

    Parameters
    ----------
    family : str, Component subclass or Family
    values : number, list of numbers, or dict from columns to those
        In the data's units. Without a dict they apply to every column that holds no categories.

    Examples
    --------
    >>> Heaped("mssal", {"debt": 0, "hours": [35, 40]})
    Heaped(Family('mssal'), {'debt': 0, 'hours': [35, 40]})
    """

    __slots__ = ()

    def __init__(self, family: Any, values: Any) -> None:
        heaps: Any
        if not isinstance(values, Mapping):
            heaps = ((None, _heap_values(values)),)
        elif not (heaps := tuple((j, _heap_values(own)) for key, own in values.items() for j in _selectors(key))):
            raise ValueError("The dict of Heaped is empty; give a value for at least one column.")
        super().__init__(HeapedComponent, base=Family(family), heaps=heaps)


class Regression(Family):
    """A family whose location in each cluster is linear in covariates. Every other column is a response.

    Parameters
    ----------
    family : str, Component subclass or Family
        Any for unbounded numbers, which keeps its structure and options; "poisson" or "negative-binomial", with a log
        link; or "binomial", with a logit link.
    on : column, or list of those
        The covariates, by name or by position in the whole table. Text and categories are set against their first
        level. They may have no gaps.
    exposure : column, optional
        For counts, what their means are proportional to.
    trials : column, optional
        For "binomial". Without it the responses are yes/no, and the second of their levels is the success.
    shared : column, or list of those
        The covariates whose coefficients are the same in all clusters.

    Examples
    --------
    >>> Regression("poisson", on=["age", "sex"], exposure="years")
    Regression(Family('poisson'), on=['age', 'sex'], exposure='years')
    """

    __slots__ = ()

    def __init__(
        self, family: Any, on: Any = (), *, exposure: Any = None, trials: Any = None, shared: Any = ()
    ) -> None:
        columns = dict(
            zip(("on", "exposure", "trials", "shared"), map(_columns, (on, exposure, trials, shared)), strict=True)
        )
        if len(columns["exposure"] + columns["trials"]) > 1:
            raise ValueError("A Regression takes one column of exposures, or one of trials.")
        super().__init__(RegressionComponent, base=Family(family), **columns)


def _columns(given: Any) -> tuple[Selector, ...]:
    is_empty = given is None or (isinstance(given, Sized) and not isinstance(given, str) and not len(given))
    return () if is_empty else _selectors(given)


@attrs.frozen
class Logit:
    """Mixing proportions that follow a multinomial logit in covariates. Pass it as `proportions`.

    Parameters
    ----------
    on : column, or list of those
        As for `Regression`. The family does not model these columns.
    """

    on: tuple[Selector, ...] = attrs.field(converter=_columns)


def _heap_values(values: Any) -> tuple[float, ...]:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not listed or not all(isinstance(v, Real | Decimal) and math.isfinite(v) for v in listed):
        raise ValueError(f"A heap must be a finite number, or a list of those; got {values!r}.")
    return tuple(sorted({float(value) + 0.0 for value in listed}))


def _selectors(key: Any) -> tuple[Selector, ...]:
    listed = tuple(key) if isinstance(key, Iterable) and not isinstance(key, str | frozenset) else (key,)
    if not listed or not all(isinstance(j, str | Integral) and not isinstance(j, bool) for j in listed):
        raise ValueError(f"Give a column by its name or position, or several as a tuple; got {key!r}.")
    return tuple(str(j) if isinstance(j, str) else int(j) for j in listed)
