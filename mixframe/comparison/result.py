"""The ranked result of `compare`."""

import math
import textwrap
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import attrs

from mixframe.basics.arguments import whole_number
from mixframe.em.criteria import CRITERIA
from mixframe.estimator import MixtureModel
from mixframe.family import families_of, label_of, same_families
from mixframe.reports.layout import Report, Summary, Table, as_frame

_LEADERS = 10
_SHOWN_WHOLE = 15


@attrs.frozen
class Candidate:
    """One row of a comparison.

    Attributes
    ----------
    family : str
        The family's name, with its options.
    n_components : int
    status : {"ok", "not converged", "degenerate", "failed"}
    reason : str
        Why the fit is degenerate or failed; otherwise empty.
    score : float
        The criterion, lower being better; NaN if the fit failed, or if "validated" did not choose its size.
    model : MixtureModel or None
    cell_score : float
        The criterion from the cell likelihood, if that named another winner; otherwise NaN.
    standard_error : float
        For "validated", that of the difference from the winner's score; otherwise NaN.
    searched : bool
        False if the fit was too far behind to get the whole search, so that a fit of its own may be likelier.
    aliases : tuple of str
        The other families of the comparison that give the same model at this size.
    """

    family: str
    n_components: int
    status: str
    reason: str = ""
    score: float = math.nan
    model: MixtureModel | None = attrs.field(default=None, repr=False)
    cell_score: float = attrs.field(default=math.nan, kw_only=True, repr=False)

    standard_error: float = attrs.field(default=math.nan, kw_only=True, repr=False)
    searched: bool = attrs.field(default=True, kw_only=True, repr=False)
    aliases: tuple[str, ...] = attrs.field(default=(), kw_only=True, repr=False)

    @property
    def _labels(self) -> tuple[str, ...]:
        return self.family, *self.aliases

    @property
    def _is_sound(self) -> bool:
        return self.status in ("ok", "not converged")

    @property
    def _note(self) -> str:
        notes = [] if self.status == "ok" else [f"{self.status}: {self.reason}" if self.reason else self.status]
        if self.model and not self.searched:
            has_moves = self.model._best.n_tried > len(self.model.restarts_)
            notes.append("partly searched" if has_moves else "not searched")
        return "; ".join(notes)

    @property
    def _ranking_score(self) -> float:
        return self.score if math.isnan(self.cell_score) else self.cell_score

    @classmethod
    def _of(cls, family: str, n_components: int, model: MixtureModel, score: float | str) -> "Candidate":
        """Describe a fitted model, given its score or the reason why it has none."""
        if isinstance(score, str) or math.isnan(score):
            reason = score if isinstance(score, str) else "The criterion is NaN."
            return cls(family, n_components, "failed", reason, model=model)
        best = model._best
        settled = best.converged or (model.convergence is None and best.n_iter == model.max_iter)
        status = "degenerate" if best.degenerate else "ok" if settled else "not converged"
        return cls(family, n_components, status, best.degeneracy or "", score, model)


@attrs.frozen(repr=False)
class Comparison(Report):
    """Fits ranked by a criterion. Print it for a table of the leaders; `result["mssal", 2]` is one fitted model.

    Attributes
    ----------
    criterion : str
    candidates : tuple of Candidate
        Best first: sound fits, then degenerate ones, then failures. Iterating gives the same.
    notes : tuple of str
        What casts doubt on the ranking.
    """

    criterion: str
    candidates: tuple[Candidate, ...]
    notes: tuple[str, ...] = attrs.field(default=(), kw_only=True)

    @property
    def best(self) -> MixtureModel:
        """The fitted model that ranks first."""
        first = self.candidates[0]
        if first.status == "failed" or first.model is None:
            raise ValueError(f"Every fit failed. {first.reason}")
        return first.model

    def __getitem__(self, key: tuple[Any, int]) -> MixtureModel:
        """Return the model of a family, given as in `compare` or as in the table, and a size."""
        if not isinstance(key, tuple) or len(key) != 2:
            raise KeyError(f"Give a family and a number of components, such as result['mssal', 2]; got {key!r}.")
        family, size = key
        sized = [c for c in self.candidates if c.n_components == size]
        found = [c for c in sized if isinstance(family, str) and family.lower() in map(str.lower, c._labels)]
        if not found:
            try:
                wanted = families_of(family)
            except ValueError:
                wanted = ()
            found = [
                c
                for c in sized
                if label_of(wanted) in c.aliases
                or (same_families(families_of(c.model.family), wanted) if c.model else c.family == label_of(wanted))
            ]
        if not found:
            labels = ", ".join(dict.fromkeys(c.family for c in self.candidates))
            sizes = sorted({c.n_components for c in self.candidates})
            raise KeyError(f"No fit of {family!r} with {size} components. Families: {labels}. Sizes: {sizes}.")
        if found[0].model is None:
            raise KeyError(f"The fit of {found[0].family} with {size} components failed. {found[0].reason}")
        return found[0].model

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self.candidates)

    def __len__(self) -> int:
        return len(self.candidates)

    def to_frame(self) -> Any:
        """Return the ranking as a pandas frame, with every built-in criterion. Needs pandas."""
        return as_frame([self._record(candidate) for candidate in self.candidates])

    def _record(self, candidate: Candidate) -> dict[str, Any]:
        model = candidate.model
        figures = {
            "log_likelihood": model.log_likelihood_ if model else math.nan,
            "n_parameters": model.n_parameters_ if model else math.nan,
            **{name: formula(model._evidence) if model else math.nan for name, formula in CRITERIA.items()},
            **({self.criterion: candidate.score} if self.criterion in ("cv", "validated") else {}),
            **({"standard_error": candidate.standard_error} if self.criterion == "validated" else {}),
        }
        cell = {"family": candidate.family, "n_components": candidate.n_components, "score": candidate.score}
        search = {name: getattr(model._best, name) if model else 0 for name in ("n_found", "n_tried")}
        verdict = {"status": candidate.status, "reason": candidate.reason}
        return {
            **cell,
            **figures,
            **verdict,
            **search,
            "cell_score": candidate.cell_score,
            "searched": candidate.searched,
        }

    @property
    def criterion_title(self) -> str:
        """The criterion as tables and plots name it."""
        return self.criterion.upper() if self.criterion in (*CRITERIA, "cv") else self.criterion

    def summary(self, n_fits: int | None = None) -> Summary:
        """Return the table of all fits, or of the best `n_fits`, as text that a notebook shows as a table."""
        return Summary._of(self._ranking(len(self) if n_fits is None else whole_number(n_fits, "n_fits")))

    def _parts(self) -> list[str | Table]:
        return self._ranking(len(self) if len(self) <= _SHOWN_WHOLE else _LEADERS)

    def _ranking(self, n_fits: int) -> list[str | Table]:
        shown, title = self.candidates[:n_fits], self.criterion_title
        columns = self._columns()
        rows = [
            [str(place), c.family, str(c.n_components), *(_cell(c, show) for show in columns.values()), c._note]
            for place, c in enumerate(shown, 1)
        ]
        header = ["rank", "family", "G", *columns, "note" if any(c._note for c in shown) else ""]
        ranked_by = f"cell {title}" if f"cell {title}" in columns else title
        parts: list[str | Table] = [
            f"Mixtures ranked by {ranked_by}{' deviance' * (title == 'validated')} (lower is better)",
            Table(header, rows, "><" + ">" * (len(header) - 3) + "<"),
        ]
        if rest := Counter(c.status for c in self.candidates[n_fits:]):
            counts = ", ".join(f"{count} {status}" for status, count in rest.items())
            parts.append(f"And {rest.total()} more ({counts}). summary() and to_frame() show all.")
        return [*parts, *(textwrap.fill(note, 110) for note in self.notes)]

    def _columns(self) -> dict[str, Callable[[Any], float | str]]:
        """Return the title of each column of figures, and how to get its value from a fitted candidate."""
        leader, title = self.candidates[0], self.criterion_title
        columns: dict[str, Callable[[Any], float | str]] = {}
        if not math.isnan(leader.cell_score):
            columns[f"cell {title}"] = lambda c: c.cell_score
        columns[title] = lambda c: c.score
        columns["behind"] = lambda c: c._ranking_score - leader._ranking_score if c._is_sound else ""
        if self.criterion == "validated":
            columns["± error"] = lambda c: "" if c is leader else c.standard_error
            columns["BIC"] = lambda c: CRITERIA["bic"](c.model._evidence)
        columns["log L"] = lambda c: c.model.log_likelihood_
        columns["parameters"] = lambda c: str(c.model.n_parameters_)
        columns["found"] = lambda c: f"{c.model._best.n_found}/{c.model._best.n_tried}"
        return columns


def _cell(candidate: Candidate, show: Callable[[Candidate], float | str]) -> str:
    value = show(candidate) if candidate.model and candidate.status != "failed" else ""
    return value if isinstance(value, str) else "" if math.isnan(value) else f"{value:.2f}"
