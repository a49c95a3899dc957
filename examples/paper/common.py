"""Settings and formatting that the experiments share."""

from pathlib import Path

import attrs

FAMILIES = ("mssal", "sal", "skew-t", "skew-normal", "gaussian")


@attrs.frozen
class Settings:
    folder: Path
    quick: bool

    def options(self, n_init):
        """Return the arguments of every fit. The quick mode only shows that the code runs."""
        effort = {"n_init": 2, "max_iter": 10} if self.quick else {"n_init": n_init, "n_jobs": -1}
        return {**effort, "random_state": 0}

    def save(self, figure, name):
        (self.folder / "images").mkdir(parents=True, exist_ok=True)
        figure.savefig(self.folder / "images" / f"{name}.png", dpi=40 if self.quick else 110)


def standardized(X):
    return (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)


def best_of(result, family):
    return next(candidate for candidate in result if candidate.family == family)


def table(header, rows):
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))
