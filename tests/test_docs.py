"""The README, the manual and the examples, run as a reader would run them."""

import inspect
import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import mixframe as mf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPET = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
DECIMAL = re.compile(r"(\d+\.\d+)")
FOUND = re.compile(r" +\d+/\d+$", re.MULTILINE)
"""How often a search finds its maximum depends on the processor's rounding."""


def snippets(page):
    """Return each block of Python, with the output that the page shows for it."""
    return SNIPPET.findall(page.read_text("utf-8"))


def shows(printed, shown):
    """Look for the shown text. Rounding differs between processors, so a decimal may be off by 2 in its last digit."""
    printed, shown = (FOUND.sub(" k/n", text) for text in (printed, shown))
    found = re.search(DECIMAL.pattern.join(map(re.escape, DECIMAL.split(shown)[::2])), printed)
    return found and all(
        float(ours) == pytest.approx(float(theirs), abs=2.01 * 10.0 ** -len(theirs.partition(".")[2]))
        for ours, theirs in zip(found.groups(), DECIMAL.findall(shown), strict=True)
    )


def run(*arguments, folder, **environment):
    environment = {**os.environ, "MPLBACKEND": "Agg", "PYTHONUTF8": "1", **environment}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
def test_snippets_run_without_warnings_and_print_what_is_shown(page, tmp_path):
    codes, outputs = zip(*snippets(page), strict=True)
    done = run("-c", "\n".join(codes), folder=tmp_path)
    assert all(shows(done.stdout, output) for output in outputs), done.stdout
    assert "Warning" not in done.stderr
    assert "Error" not in done.stdout


@pytest.mark.parametrize("name", ["logistic", "normal_inverse_gaussian", "spherical_gaussian"])
def test_the_manual_shows_each_example_family_verbatim(name):
    shown = [code for code, _ in snippets(ROOT / "docs" / "adding-a-family.md")]
    assert (ROOT / "examples" / f"{name}.py").read_text("utf-8") in shown


@pytest.mark.parametrize("name", ["poisson", "von_mises", "shared_variance", "stacked_spherical"])
def test_the_manual_shows_the_classes_of_the_short_examples_verbatim(name):
    classes = (ROOT / "examples" / f"{name}.py").read_text("utf-8").split("\n\n\n", 1)[1].split("\n\nif __name__")[0]
    assert any(classes in code for code, _ in snippets(ROOT / "docs" / "adding-a-family.md"))


@pytest.mark.parametrize(("name", "winner"), [("poisson", r"1 +Poisson +2 "), ("von_mises", r"1 +VonMises +2 ")])
def test_the_examples_of_supports_find_their_two_clusters(name, winner, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert re.search(winner, capsys.readouterr().out)


def test_the_reference_lists_exactly_the_public_names():
    public = set()
    for name in mf.__all__:
        value = getattr(mf, name)
        public |= {f"{name}.{inner}" for inner in value.__all__} if inspect.ismodule(value) else {name}
    assert set(re.findall(r"::: mixframe\.(\S+)", (ROOT / "docs" / "reference.md").read_text("utf-8"))) == public


def test_the_demo(tmp_path):
    done = run(ROOT / "examples" / "compare_families.py", folder=tmp_path)
    assert "mssal: 2 clusters" in done.stdout
    assert (tmp_path / "banknotes.png").read_bytes().startswith(b"\x89PNG")


def test_the_paper_in_quick_mode(tmp_path):
    run("-m", "examples.paper", "--quick", tmp_path, folder=ROOT)
    assert "G = 2 of 2 |" in (tmp_path / "paper.md").read_text("utf-8")
    assert {p.name for p in (tmp_path / "images").iterdir()} == {p.name for p in (ROOT / "docs" / "images").iterdir()}


def test_heavy_libraries_load_on_first_use(tmp_path):
    code = "import sys, mixframe as mf; print({'pandas', 'matplotlib', 'dask'} & set(sys.modules)); mf.plotting.pairs"
    assert run("-c", code, folder=tmp_path).stdout == "set()\n"


def test_the_wheel_runs_the_first_snippet_outside_the_checkout(tmp_path):
    run("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, folder=ROOT)
    (wheel,) = tmp_path.glob("*-py3-none-any.whl")
    run("-m", "zipfile", "--extract", wheel, tmp_path / "site", folder=tmp_path)
    code, output = snippets(ROOT / "README.md")[0]
    done = run("-c", f"{code}\nprint(mf.__file__)", folder=tmp_path, PYTHONPATH=str(tmp_path / "site"))
    assert shows(done.stdout, output)
    assert str(tmp_path / "site") in done.stdout
    assert (tmp_path / "site" / "mixframe" / "py.typed").exists()
