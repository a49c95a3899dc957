"""The layout of the package, as docs/contributing.md describes it."""

import ast
import re
from itertools import combinations
from pathlib import Path

import mixframe as mf

PACKAGE = Path(mf.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in sorted(PACKAGE.rglob("*.py"))
    if path != PACKAGE / "__init__.py"
}
LAYERS = [
    {"plotting", "storage", "testing", "datasets"},
    {"inference"},
    {"comparison"},
    {"estimator", "classifier"},
    {"fitting"},
    {"reports"},
    {"em.search"},
    {"em"},
    {"family", "mixture"},
    {"margins"},
    {"components"},
    {"kit"},
    {"gaps"},
    {"protocol"},
    {"data"},
    {"numerics"},
    {"basics"},
]


def part_of(module):
    return "em.search" if module.startswith("em.search") else module.split(".")[0]


def imports_of(module):
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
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
    choosers_of_a_method = "gaps.observed", "kit.rotated.rotated_gaps", "protocol.stack"
    assert not [line for line in upward if not line.startswith(choosers_of_a_method)]


def test_no_two_modules_have_names_that_differ_only_by_an_ending():
    def stem(module):
        return re.sub(r"(ison|ing|ion|ed|es|er|s|e)$", "", module.rpartition(".")[2])

    assert not [(a, b) for a, b in combinations(MODULES, 2) if stem(a) == stem(b)]


def test_em_names_no_family():
    for module in (name for name in MODULES if name.split(".")[0] == "em"):
        assert not [name for name in imports_of(module) if name.startswith(("components", "kit"))], module
        assert not re.search(r"gaussian|\b(ms)?sal\b|skew|student", MODULES[module].read_text("utf-8"), re.I), module
