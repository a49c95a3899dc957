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
from examples.paper.gallery import ANALYSES

ROOT = Path(__file__).parents[1]
PAGES = sorted((ROOT / "docs").glob("*.md"))
SNIPPET = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.DOTALL)
DECIMAL = re.compile(r"(\d+\.\d+)")
SEARCH = re.compile(r"\b\d+/\d+\b|after \d+ iterations.*|found by \d+ of.*")
"""The course of a search depends on the processor's rounding."""
PRINT_WARNINGS = "import warnings; warnings.showwarning = lambda text, kind, *_: print(f'{kind.__name__}: {text}')"


def snippets(page):
    """Return each block of Python, with the output that the page shows for it."""
    return SNIPPET.findall(page.read_text("utf-8"))


def shows(printed, shown):
    """Look for the shown text, in which "..." stands for anything and lines may be wrapped.

    Rounding differs between processors, so a decimal may be off by 2 in its last digit.
    """
    printed, shown = (" ".join(SEARCH.sub("search", text).split()) for text in (printed, shown))
    pattern = DECIMAL.pattern.join(map(re.escape, DECIMAL.split(shown)[::2])).replace(re.escape("..."), ".*?")
    return any(
        all(
            float(ours) == pytest.approx(float(theirs), abs=2.01 * 10.0 ** -len(theirs.partition(".")[2]))
            for ours, theirs in zip(found.groups(), DECIMAL.findall(shown), strict=True)
        )
        for found in re.finditer(pattern, printed)
    )


def run(*arguments, folder, **environment):
    environment = {**os.environ, "MPLBACKEND": "Agg", "PYTHONUTF8": "1", **environment}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
def test_snippets_print_what_is_shown_and_give_no_other_warning(page, tmp_path):
    codes, outputs = zip(*snippets(page), strict=True)
    done = run("-c", "\n".join([PRINT_WARNINGS, *codes]), folder=tmp_path)
    assert [output for output in outputs if not shows(done.stdout, output)] == [], done.stdout
    assert done.stdout.count("Warning") == "".join(outputs).count("Warning"), done.stdout
    assert "Warning" not in done.stderr
    assert "Error" not in done.stdout


@pytest.mark.parametrize(
    ("shown", "is_right"),
    [("a 1.51\n...\nc", True), ("a 1.55", False), ("c\n...\na", False), ("b 3", False), ("b  2\n  c", True)],
)
def test_shown_output_may_be_cut_and_wrapped_but_not_wrong(shown, is_right):
    assert shows("a 1.50\nb 2 c", shown) == is_right


@pytest.mark.parametrize("name", ["logistic", "normal_inverse_gaussian", "spherical_gaussian"])
def test_the_manual_shows_each_example_family_verbatim(name):
    shown = [code for code, _ in snippets(ROOT / "docs" / "adding-a-family.md")]
    assert (ROOT / "examples" / f"{name}.py").read_text("utf-8") in shown


def test_the_analyses_are_the_scripts_in_examples():
    shown = [code for code, _ in snippets(ROOT / "docs" / "analyses.md")]
    assert shown == [(ROOT / "examples" / f"{name}.py").read_text("utf-8").split("\n\n", 1)[1] for name in ANALYSES]


def test_the_manual_shows_the_class_for_angles_verbatim():
    classes = (ROOT / "examples" / "von_mises.py").read_text("utf-8").split("\n\n\n", 1)[1].split("\n\nif __name__")[0]
    assert any(classes in code for code, _ in snippets(ROOT / "docs" / "adding-a-family.md"))


@pytest.mark.slow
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


def test_the_demo_is_the_snippet_of_the_readme():
    ((code, _),) = snippets(ROOT / "README.md")
    assert code in (ROOT / "examples" / "demo.py").read_text("utf-8")


@pytest.mark.slow
def test_the_paper_in_quick_mode(tmp_path):
    run("-m", "examples.paper", "--quick", tmp_path, folder=ROOT)
    assert "G = 2 of 2 |" in (tmp_path / "paper.md").read_text("utf-8")
    assert {p.name for p in (tmp_path / "images").iterdir()} == {p.name for p in (ROOT / "docs" / "images").iterdir()}


@pytest.mark.slow
def test_heavy_libraries_load_on_first_use(tmp_path):
    heavy = {"pandas", "matplotlib", "dask", "scipy.stats"}
    code = f"import sys, mixframe as mf; print({heavy} & set(sys.modules)); mf.plotting.pairs"
    assert run("-c", code, folder=tmp_path).stdout == "set()\n"


@pytest.mark.slow
def test_the_wheel_runs_the_demo_outside_the_checkout_as_the_readme_shows(tmp_path):
    run("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, folder=ROOT)
    (wheel,) = tmp_path.glob("*-py3-none-any.whl")
    run("-m", "zipfile", "--extract", wheel, tmp_path / "site", folder=tmp_path)
    code, output = (ROOT / "examples" / "demo.py").read_text("utf-8"), snippets(ROOT / "README.md")[0][1]
    done = run("-c", f"{code}\nprint(mf.__file__)", folder=tmp_path, PYTHONPATH=str(tmp_path / "site"))
    assert shows(done.stdout, output), done.stdout
    assert "Warning" not in done.stderr
    assert (tmp_path / "penguins.png").read_bytes().startswith(b"\x89PNG")
    assert str(tmp_path / "site") in done.stdout
    assert (tmp_path / "site" / "mixframe" / "py.typed").exists()
