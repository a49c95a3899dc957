"""Run all benchmarks, or those named: python -m benchmarks small cost --csv wine.csv"""

import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

from benchmarks import covariates, held_out, iterations, labels, missing, scaling, tables, whole_fits


def main() -> None:
    benchmarks = {
        "large": iterations.large,
        "small": iterations.small,
        "shapes": iterations.other_shapes,
        "relatives": iterations.relatives,
        "cost": lambda repeats: iterations.paper_cost(repeats, arguments.csv),
        "fit": whole_fits.default_fit,
        "fits": whole_fits.smaller_fits,
        "families": whole_fits.every_family,
        "mclust": whole_fits.standard_call,
        "compare": whole_fits.parallel_comparison,
        "winners": lambda _: held_out.winners(arguments.tables),
        "auto": lambda _: held_out.automatic(arguments.tables),
        "labels": lambda repeats: labels.known_groups(repeats, arguments.tables),
        "heaps": lambda repeats: labels.known_groups(repeats, arguments.tables, heaps=True),
        "seeds": lambda _: labels.two_seeds(arguments.tables),
        "heaped": tables.heaped,
        "describe": tables.description,
        "covariates": lambda repeats: covariates.whole_calls(repeats, arguments.tables),
        "regression": covariates.large,
        "gaps": missing.gaps,
        "product": tables.product,
        "classes": tables.latent_classes,
        "wide": scaling.wide,
        "scaling": scaling.scaling,
    }
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of: {', '.join(benchmarks)}")
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--csv", type=Path, help="numeric data with a header line, for the cost experiment")
    parser.add_argument("--tables", type=Path, help="a folder of CSV files, for the scores and the labels")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(benchmarks):
        parser.error(f"unknown benchmark: {', '.join(sorted(unknown))}")

    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "scikit-learn"))
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, {packages}")
    for name in arguments.names or benchmarks:
        benchmarks[name](arguments.repeats)


if __name__ == "__main__":
    main()
