"""The layout of the package, as docs/contributing.md describes it."""

import ast
import re
from graphlib import TopologicalSorter
from itertools import combinations
from pathlib import Path

import mixframe as mf
from mixframe.components.linked import Linked
from mixframe.components.table_noise import TableNoise
from mixframe.family import BUILT_IN

PACKAGE = Path(mf.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
    if path != PACKAGE / "__init__.py"
}
LAYERS = [
    {"plotting", "storage", "testing", "datasets"},
    {"description"},
    {"inference"},
    {"auto"},
    {"comparison", "imputer"},
    {"estimator", "classifier"},
    {"fitting"},
    {"reports"},
    {"em.search"},
    {"em"},
    {"table_families"},
    {"family", "mixture"},
    {"components"},
    {"wrappers"},
    {"kit"},
    {"gaps"},
    {"protocol"},
    {"data.survey"},
    {"data.rows"},
    {"data.tables"},
    {"numerics"},
    {"basics"},
]


def part_of(module):
    return ".".join(module.split(".")[: 2 if module.startswith(("em.search", "data.")) else 1])


def imports_of(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            paths = [f"{node.module}.{alias.name}" for alias in node.names]
            names = [path if path.removeprefix("mixframe.") in MODULES else node.module for path in paths]
        else:
            continue
        yield from (inner for name in names if (inner := name.removeprefix("mixframe.")) != name and inner in MODULES)


def test_imports_point_one_way():
    depth = {part: k for k, layer in enumerate(LAYERS) for part in layer}
    upward = [
        f"{module} imports {imported}"
        for module in MODULES
        for imported in imports_of(module)
        if part_of(imported) != part_of(module) and depth[part_of(imported)] <= depth[part_of(module)]
    ]
    assert not upward


def test_no_circle_joins_files():
    # Imports inside functions and those for the type checker count too.
    order = TopologicalSorter({module: set(imports_of(module)) for module in MODULES}).static_order()
    assert set(order) == set(MODULES)


def test_components_holds_the_families_and_nothing_else():
    homes = {family.__module__.split(".")[2] for family in (*BUILT_IN.values(), mf.Noise, TableNoise, Linked)}
    assert {module.split(".")[1] for module in MODULES if module.startswith("components.")} == homes


def test_no_two_modules_have_names_that_differ_only_by_an_ending():
    def stem(module):
        return re.sub(r"(ison|ing|ion|ed|es|er|s|e)$", "", module.rpartition(".")[2])

    assert not [(a, b) for a, b in combinations(MODULES, 2) if stem(a) == stem(b)]


def test_em_and_gaps_name_no_family():
    for module in (name for name in MODULES if name.split(".")[0] in ("em", "gaps")):
        assert not [name for name in imports_of(module) if name.startswith(("components", "wrappers", "kit"))], module
        assert not re.search(r"gaussian|\b(ms)?sal\b|skew|student", MODULES[module].read_text("utf-8"), re.I), module
