"""An auditor of a claim need read nothing but ``check/``."""

import ast
import inspect
from importlib import import_module
from pathlib import Path

import pmc_cvx

FOLDER = Path(pmc_cvx.__file__).parent
ALLOWED = ("pmc_cvx.check", "pmc_cvx.base", "pmc_cvx.errors")
SEARCHES = ("scipy.optimize", "cvxpy", "scs", "clarabel")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{each.name}" for each in node.names)


def test_it_imports_nothing_of_ours_but_the_base_and_no_optimiser():
    found = {name for path in FOLDER.glob("check/**/*.py") for name in imports(path)}
    assert any(name.startswith("pmc_cvx.base") for name in found)
    assert not {x for x in found if x.startswith("pmc_cvx") and not x.startswith(ALLOWED)}
    assert not {name for name in found if name.startswith(SEARCHES)}


def test_the_model_overrides_no_method_of_the_check():
    names = ("added.form", "added.functions", "box", "data_term", "design", "losses", "penalty")
    modules = [import_module(f"pmc_cvx.model.{name}") for name in names]
    classes = {x for module in modules for x in vars(module).values() if inspect.isclass(x)}
    pairs = [
        (own, base)
        for own in classes
        for base in own.__mro__
        if own.__module__.startswith("pmc_cvx.model") and base.__module__.startswith(ALLOWED[0])
    ]
    assert len(pairs) > 15
    for own, base in pairs:
        shared = {
            x for x in vars(own).keys() & vars(base) if not x.startswith(("__", "_abc", "_is"))
        }
        assert not shared, (own, shared)
