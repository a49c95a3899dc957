"""The columns that a fit is given and does not model: which they are, and what each family takes from them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from mixframe.components.binomial import Binomial
from mixframe.components.linked import (
    BinomialRegression,
    LogisticRegression,
    NegativeBinomialRegression,
    PoissonRegression,
)
from mixframe.components.negative_binomial import NegativeBinomial
from mixframe.components.poisson import Poisson
from mixframe.data.survey.design import Design, terms_of
from mixframe.data.tables.headings import CATEGORIES, Heading
from mixframe.data.tables.schema import Column, Schema
from mixframe.family import Families, Family
from mixframe.fitting.selectors import find_column, require_once
from mixframe.protocol.support import REAL, supports_of
from mixframe.table_families import Logit, Selector
from mixframe.wrappers.common import Wrapper
from mixframe.wrappers.conditional import Conditional, conditionals
from mixframe.wrappers.regression import RegressionComponent

_LOG_LINKS: dict[type, Any] = {Poisson: PoissonRegression, NegativeBinomial: NegativeBinomialRegression}


class Covariates(NamedTuple):
    """The whole table's headings, the given columns of its blocks, and the positions of those that one fit uses."""

    headings: Sequence[Heading]
    given: Sequence[Column]
    taken: frozenset[int]

    @classmethod
    def of(
        cls, families: Families, proportions: Any, headings: Sequence[Heading], given: Sequence[Column] = ()
    ) -> "Covariates":
        """Without `given`, the blocks have just this fit's covariates, of which nothing is known yet."""
        selectors = [*_selectors_in(families), *(proportions.on if isinstance(proportions, Logit) else ())]
        taken = frozenset(find_column(selector, headings).position for selector in selectors)
        own = [
            Column(*h[:3], "category" if h.holds in CATEGORIES else "number") for h in headings if h.position in taken
        ]
        return cls(headings, given or own, taken)

    def design(self, selectors: Sequence[Selector], owner: str = "Regression") -> Design:
        named, slots = [find_column(own, self.headings) for own in selectors], [c.position for c in self.given]
        require_once(named, owner)
        places = tuple(slots.index(heading.position) for heading in named)
        return Design(tuple(self.given[k] for k in places), places)

    def responses(self, headings: Sequence[Heading]) -> list[Heading]:
        """Return the columns that are left for a family."""
        if not (left := [heading for heading in headings if heading.position not in self.taken]):
            raise ValueError("Every column is a covariate, which leaves none to be a response.")
        return left

    def regressed(self, leaf: Family, p: int, options: Any) -> Family:
        """Return the regression with a user's options for a plain family on p columns."""
        design, size = self.design(options["on"]), self.design(options["exposure"] + options["trials"])
        shared = {find_column(selector, self.headings).position for selector in options["shared"]}
        if stray := shared - {column.position for column in design.columns}:
            heading = self.headings[min(stray)]
            raise ValueError(f"shared lists {heading}, which is not among the covariates. Add it to `on`.")
        is_shared = (False, *(column.position in shared for column in design.columns for _ in terms_of(column)))
        kind, common = leaf.component, {"design": design, "shared": is_shared}
        if options["exposure"] and kind not in _LOG_LINKS:
            raise ValueError(f'exposure is for "poisson" and "negative-binomial", and not for {leaf}.')
        if options["trials"] and (kind is not Binomial or leaf.options):
            raise ValueError(f'A column of trials is for "binomial", and not for {leaf}.')
        if size.columns and size.columns[0].role == "category":
            raise ValueError(f"Exposures and trials are numbers, but {size.columns[0].heading} holds categories.")
        usual = next((mean for column in size.columns for mean in column.center), leaf.options.get("trials", 1))
        if kind is Binomial:
            link = BinomialRegression if size.columns or leaf.options else LogisticRegression
            return Family(link, **common, size=size, usual_size=float(max(round(usual), 1)))
        if kind in _LOG_LINKS:
            return Family(_LOG_LINKS[kind], **common, size=size, usual_size=float(usual))
        if set(supports_of(kind, p)) != {REAL}:
            raise ValueError(
                f"{leaf} has no location or link for covariates to move. Regression takes a family of unbounded "
                'numbers, "poisson", "negative-binomial" or "binomial". Model other columns with Columns, '
                "log amounts with Transformed, or let covariates move the clusters' sizes with proportions=Logit(...)."
            )
        return Family(RegressionComponent, base=leaf, **common)


def regressions_in(family: Any, columns: Sequence[int] = ()) -> Iterator[tuple[Sequence[int], Family]]:
    """Yield the regressions among some families. Once those are bound, each comes with its part of `columns`."""
    for own in family if isinstance(family, tuple) else (family,):
        if isinstance(own, Family) and issubclass(own.component, Conditional):
            yield columns, own
        elif isinstance(own, Family) and issubclass(own.component, Wrapper):
            for part, inner in own.component.families_in(own.options):
                yield from regressions_in(inner, [columns[k] for k in part] if part and columns else columns)


def _selectors_in(families: Families) -> Iterator[Selector]:
    for _, family in regressions_in(families):
        if any(regressions_in(family.options["base"])):
            raise ValueError("One Regression lies inside another. Give a single one all the covariates.")
        yield from family.options["on"] + family.options["exposure"] + family.options["trials"]
    for known in families if isinstance(families, tuple) else ():
        columns = [column for _, part in conditionals(known) for design in part.designs for column in design.columns]  # type: ignore[arg-type]
        yield from (column.position if column.name is None else column.name for column in columns)


def odds_design(proportions: Any, schema: Schema | None) -> Design | None:
    if not isinstance(proportions, Logit):
        return None
    assert schema is not None
    return Covariates(schema.headings, schema.given, frozenset()).design(proportions.on, "Logit")
