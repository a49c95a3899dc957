"""Regenerate the tables of docs/paper.md and the pictures in docs/images."""

import argparse
import re
import warnings
from pathlib import Path

from sklearn.exceptions import ConvergenceWarning

from examples.paper import banknotes, crabs, gallery, simulation
from examples.paper.common import Settings

DOCS = Path(__file__).parents[2] / "docs"
EXPERIMENTS = {"crabs": crabs, "banknotes": banknotes, "simulation": simulation, "gallery": gallery}


def fill(page, name, table):
    """Replace what stands between a table's two markers."""
    page, count = re.subn(rf"(<!-- {name} -->\n).*?(<!-- end -->)", rf"\1\n{table}\n\n\2", page, flags=re.DOTALL)
    if count != 1:
        raise ValueError(f"paper.md must have one pair of markers for the table {name!r}.")
    return page


def main():
    parser = argparse.ArgumentParser(prog="python -m examples.paper", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(EXPERIMENTS)}")
    parser.add_argument("--quick", type=Path, metavar="FOLDER", help="do a rough run, and write it to this folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(EXPERIMENTS):
        parser.error(f"unknown experiment: {', '.join(sorted(unknown))}")
    settings = Settings(arguments.quick or DOCS, quick=arguments.quick is not None)
    warnings.simplefilter("ignore", ConvergenceWarning)  # The page says which fits reach max_iter.

    tables = {}
    for name in arguments.names or EXPERIMENTS:
        print(f"Running {name}", flush=True)
        tables |= EXPERIMENTS[name].run(settings)
    page = (DOCS / "paper.md").read_text("utf-8")
    for name, table in tables.items():
        page = fill(page, name, table)
    (settings.folder / "paper.md").write_text(page, "utf-8")
    print(f"Wrote {settings.folder / 'paper.md'}")


if __name__ == "__main__":
    main()
