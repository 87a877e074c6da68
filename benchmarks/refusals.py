"""Remove each refusal from ``check/`` in turn, and see that a test then fails.

A refusal is a condition under which the check raises, or gives infinity, nothing or False. Each
part of a compound condition is removed on its own. The arguments are parts of the files' paths.
"""

import ast
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from joblib import Parallel, delayed

ROOT = Path(__file__).parents[1]
REFUSALS = (
    "-?np.inf",
    "None",
    "False",
    "nothing",
    "unproved",
    "known",
    r"Radius\(\)",
)
REFUSING = r"raise .*|return \(?(\w+, )?(replace\(.*)?(" + "|".join(REFUSALS) + r")(?![\w(]).*"
VERDICTS = ("feasible", "is_beside", "allowed", "holds")
"""Variables that hold a verdict."""
TESTS = {"distance": ["test_distance.py"]}
"""What is run for each folder, after the bad witnesses."""


def parts(node, operators):
    """Split a condition at ``and`` and ``&``, or at ``or`` and ``|``."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "bool":
        return parts(node.args[0], operators)
    if isinstance(node, ast.BoolOp | ast.BinOp) and isinstance(node.op, operators):
        sides = node.values if isinstance(node, ast.BoolOp) else [node.left, node.right]
        return [each for side in sides for each in parts(side, operators)]
    return [node]


def forced(condition, value):
    """Yield each part of a condition that can keep it from being ``value``, with that value."""
    for each in parts(condition, (ast.And, ast.BitAnd) if value else (ast.Or, ast.BitOr)):
        if isinstance(each, ast.UnaryOp) and isinstance(each.op, ast.Not):
            yield from forced(each.operand, not value)
        else:
            yield each, value


def refuses(statement):
    return re.fullmatch(REFUSING, ast.unparse(statement), re.DOTALL)


def refusals(tree):
    """Yield each condition that refuses, and the value with which it would not."""
    for function in (x for x in ast.walk(tree) if isinstance(x, ast.FunctionDef)):
        is_test = ast.unparse(function.returns) in ("bool", "Mask") and not function.decorator_list
        for node in ast.walk(function):
            if isinstance(node, ast.If) and refuses(node.body[-1]):
                yield from forced(node.test, False)
            elif isinstance(node, ast.Return) and isinstance(node.value, ast.IfExp):
                if refuses(ast.Return(node.value.body)):
                    yield from forced(node.value.test, False)
                elif refuses(ast.Return(node.value.orelse)):
                    yield from forced(node.value.test, True)
            elif isinstance(node, ast.Return) and (is_test or "feasible" in function.name):
                if not isinstance(node.value, ast.Constant | ast.Name):
                    yield from forced(node.value, True)
            elif isinstance(node, ast.Assign | ast.AugAssign):
                if ast.unparse(node).split()[0] in VERDICTS:
                    yield from forced(node.value, True)
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("require"):
                if ast.unparse(node.args[0]) not in VERDICTS:
                    yield from forced(node.args[0], True)
            elif isinstance(node, ast.keyword) and node.arg == "feasible":
                yield from forced(node.value, True)
    for table in (x.value for x in tree.body if isinstance(x, ast.AnnAssign)):
        for test in (x.body for x in ast.walk(table) if isinstance(x, ast.Lambda)):
            if any(isinstance(x, ast.Compare) for x in ast.walk(test)):
                yield from forced(test, True)


def survives(path, node, value):
    """Whether the tests pass when ``node`` always comes out as ``value``."""
    lines = path.read_text().splitlines(keepends=True)
    start = len("".join(lines[: node.lineno - 1])) + node.col_offset
    end = len("".join(lines[: node.end_lineno - 1])) + node.end_col_offset
    text = "".join(lines)
    constant = f"__import__('numpy').full_like(({text[start:end]}), {value}, bool)[()]"
    if path.name == "checker.py":  # Its conditions are plain, and it may not import NumPy.
        constant = str(value)
    tests = [f"tests/check/{x}" for x in ("bad_witnesses", *TESTS.get(path.parent.name, ()))]
    with TemporaryDirectory() as folder:
        for name in ("pmc_cvx", "tests", "benchmarks"):
            shutil.copytree(ROOT / name, Path(folder, name))
        shutil.copy(ROOT / "pyproject.toml", folder)
        Path(folder, path.relative_to(ROOT)).write_text(text[:start] + constant + text[end:])
        command = [sys.executable, "-m", "pytest", "-xq", *tests]
        status = subprocess.run(command, cwd=folder, capture_output=True, check=False).returncode
    assert status in (0, 1), f"The tests could not run for {path}:{node.lineno}."
    return status == 0


if __name__ == "__main__":
    files = sorted(ROOT.glob("pmc_cvx/check/**/*.py"))
    files = [path for path in files if any(x in str(path) for x in sys.argv[1:] or [""])]
    found = [(path, *each) for path in files for each in refusals(ast.parse(path.read_text()))]
    unchanged = [sys.executable, "-m", "pytest", "-q", "tests/check"]
    subprocess.run(unchanged, cwd=ROOT, check=True)  # Or any removal would seem to matter.
    results = Parallel(-1, prefer="threads")(delayed(survives)(*each) for each in found)
    for (path, node, _), survived in zip(found, results, strict=True):
        if survived:
            print(f"No test needs {path.relative_to(ROOT)}:{node.lineno}: {ast.unparse(node)}")
    print(f"Removing {results.count(False)} of the {len(results)} refusals fails a test.")
    sys.exit(any(results))
