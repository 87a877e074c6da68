"""The examples and the manual's code run as written, and the layers import one way."""

import ast
import inspect
import re
import runpy
from pathlib import Path

import cvxpy as cp
import matplotlib.pyplot as plt
import pytest

import pmc_cvx as pmc
from pmc_cvx import estimators
from pmc_cvx.terms import kinds

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
LAYERS = """errors base check linalg model search inputs operators datasets metrics theory conic
terms solvers files solution solve problem builders loading validation testing selection estimators
plots experiments cli __main__"""


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_an_example_ends_certified(script, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    out = capsys.readouterr().out
    assert "<Solution: optimal" in out or ("True" in out and "False" not in out)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_a_page_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), {"__name__": "page"})
    links = re.findall(r"\]\((?!http)([^)#]+)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_readme_shows_what_its_code_prints(capsys):
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    code, shown = re.search(r"```python\n(.*?)```\s+```text\n(.*?)```", text, re.DOTALL).groups()
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"^   (\w+)$", (ROOT / "docs/reference.md").read_text("utf-8"), re.MULTILINE
    )
    modules = [each for name in pmc.__all__ if inspect.ismodule(each := getattr(pmc, name))]
    names = [name for name in pmc.__all__ if not inspect.ismodule(getattr(pmc, name))]
    names += [name for module in (*modules, estimators) for name in module.__all__]
    assert sorted(listed) == sorted(names)


def test_no_layer_imports_a_later_one():
    order = LAYERS.split()
    for path in ROOT.glob("pmc_cvx/**/*.py"):
        own = path.relative_to(ROOT / "pmc_cvx").parts[0].removesuffix(".py")
        text = re.sub(r"\nif TYPE_CHECKING:\n(\n?    .*\n)+", "", path.read_text(encoding="utf-8"))
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.ImportFrom) and own != "__init__":
                for name in node.names:
                    package, layer, *_ = f"{node.module}.{name.name}".split(".")
                    if package == "pmc_cvx" and layer in order:
                        assert order.index(layer) <= order.index(own), f"{path} imports {layer}"


def test_the_listed_atoms_are_cvxpy_s_and_include_all_that_are_known():
    text = (ROOT / "docs/changing-the-model.md").read_text("utf-8")
    accepted, refused = text.split("## The accepted atoms")[1].split("## What cannot")
    listed = set(re.findall(r"`([a-zA-Z]\w+)`", accepted))
    known = {
        name
        for name in kinds._KINDS.values()
        if inspect.isroutine(x := getattr(cp, name, 0)) or inspect.isclass(x)
    }
    assert all(hasattr(cp, name) for name in listed)
    others = {"Variable", "Constant", "Parameter", *re.findall(r"`(\w+)`", refused)}
    assert {name for name in known - listed - others if not name.endswith("_wrap")} == set()
