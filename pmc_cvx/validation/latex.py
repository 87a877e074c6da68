"""A benchmark's table in LaTeX. It is plain ASCII, and needs no package."""

import re
import unicodedata
from collections.abc import Iterable
from math import ceil

import numpy as np
import pandas as pd

from pmc_cvx.validation.trace import OUT_OF_TIME, Trace

_SPECIAL = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    # At the start of a row, these would be read as arguments of the line break before it.
    "[": "{[}",
    "*": "{*}",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{LATIN SMALL LETTER SHARP S}": r"\ss{}",
    "\N{LATIN SMALL LETTER O WITH STROKE}": r"\o{}",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327", "`'^~\"rvc", strict=True))
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK_NAMES.split(), strict=True))
_PLAIN_FROM = 1e-4  # Smaller times get an exponent.
# In the width of a digit: the text of a plain article, and the space around a pair of columns.
_WIDTH = 68
_AROUND = 3.4
_NARROW, _WIDE = 0.6, 1.5  # A full stop or a bracket, and a capital.
_LINES = 44  # Of a page.


def comparison(runs: pd.DataFrame, tol: float, by: str, unit: str) -> str:
    """Return a ``tabular``, from a `Trace` or None for each problem and solver.

    Solvers that do not fit side by side follow below. If they are then longer than a page, each
    group is a ``tabular`` of its own, so that the page can break.
    """
    stub = [f"tol = {scientific(tol)}", "Problem", *map(escaped, runs.index)]
    rows = [
        [[unit.replace("CPU seconds", "CPU s"), "subopt."]] * runs.shape[1],
        *(_cells(x, tol, by) for x in runs.to_numpy()),
    ]
    pairs = zip(*(cell for row in rows for cell in row if len(cell) == 2), strict=True)
    names = list(map(escaped, runs.columns))
    width = max(sum(map(_width, pairs)), _width(" ".join(names).split()))
    rows.insert(0, [[_wrapped(name, width)] for name in names])
    most = max(int((_WIDTH - _width(stub)) // (width + _AROUND)), 1)
    side = ceil(len(names) / ceil(len(names) / most))  # The groups are about equal.
    groups = [_group(stub, [row[k : k + side] for row in rows]) for k in range(0, len(names), side)]
    begin = "\\begin{tabular}{@{}l" + r"r@{\enspace}r" * side + "}\n\\hline\n"
    end = "\\end{tabular}\n"
    is_long = len(groups) * (len(stub) + 2) > _LINES
    return begin + (f"{end}\n\\medskip\\noindent\n{begin}" * is_long).join(groups) + end


def _cells(runs: Iterable[Trace | None], tol: float, by: str) -> list[list[str]]:
    """Return each solver's cost and least suboptimality on one problem, or one word for both."""
    ranges = [_range(run, tol, by) for run in runs]
    slowest = min(ranges)[2]  # That of the best median.
    cells = []
    for run, (cost, least, most) in zip(runs, ranges, strict=True):
        if run is None or run.failure:
            cells.append(["failed" if run else "not run"])
            continue
        if cost < np.inf:
            text = _time(cost) if by == "seconds" else f"{cost:.0f}"
            text = rf"\textbf{{{text}}}" if least <= slowest else text
            text += _spread((most - least) / 2 / cost) if least < most and cost else ""
        else:
            late = run.stopped == OUT_OF_TIME and by == "seconds"
            text = f"$>${run.time_limit:g}" if late else "--"
        best = min((x.suboptimality for x in run.points if x.gap < np.inf), default=np.inf)
        cells.append([text, scientific(best)])
    return cells


def _range(run: Trace | None, tol: float, by: str) -> tuple[float, float, float]:
    """Return the median cost, and the least and the most of any repeats."""
    if run is None or (point := run.first_within(tol)) is None:
        return np.inf, np.inf, np.inf
    cost = getattr(point, by)
    return (
        (cost, point.fastest, point.slowest)
        if by == "seconds" and point.fastest >= 0
        else (cost,) * 3
    )


def _spread(share: float) -> str:
    amount = f"{100 * share:.0f}\\%" if share < np.inf else "\\infty"
    return f"$_{{\\pm{amount}}}$"


def _width(cells: Iterable[str]) -> float:
    """Estimate the width of the widest, in digits."""
    texts = (re.sub(r"\\[a-z]*|[{}$]", "", cell) for cell in cells)
    sizes = (
        [_NARROW if x in ".-() il" else _WIDE if x.isupper() else 1.05 for x in y] for y in texts
    )
    return max(map(sum, sizes), default=0.0)


def _wrapped(name: str, width: float) -> str:
    if _width([name]) <= width:
        return name
    return rf"\parbox[b]{{{width / 2:.1f}em}}{{\centering\strut {name}\strut}}"


def _group(stub: list[str], rows: list[list[list[str]]]) -> str:
    def joined(cell: list[str]) -> str:
        return " & ".join(cell) if len(cell) == 2 else rf"\multicolumn{{2}}{{c}}{{{cell[0]}}}"

    lines = [" & ".join([x, *map(joined, row)]) + r" \\" for x, row in zip(stub, rows, strict=True)]
    return "\n".join([*lines[:2], r"\hline", *lines[2:], r"\hline", ""])


def escaped(name: object) -> str:
    """Return text that prints ``name``. A letter that plain LaTeX lacks becomes its code point."""
    text = unicodedata.normalize("NFKC", " ".join(str(name).split()))
    return "".join(map(_escaped_character, text))


def scientific(value: float) -> str:
    """Return two digits and an exponent, as in 3e-7 or 1.2e-10, or a dash for infinity."""
    if not np.isfinite(value):
        return "--"
    if value <= 0:
        return "0"
    digits, exponent = f"{value:.1e}".split("e")
    return f"{digits.removesuffix('.0')}e{int(exponent)}"


def _escaped_character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character in _GREEK:
        return f"$\\{_GREEK[character]}$"
    if character.isascii() and character.isprintable():
        return character
    parts = unicodedata.normalize("NFD", character)
    letter = parts[0]
    mark = parts[1:]
    if letter.isascii() and letter.isalpha() and mark in _ACCENTS:
        return f"\\{_ACCENTS[mark]}{{{letter}}}"
    return f"(U+{ord(character):04X})"


def _time(seconds: float) -> str:
    """Write two digits or more."""
    if seconds < _PLAIN_FROM:
        return scientific(seconds)
    return f"{seconds:.{max(1 - int(scientific(seconds).partition('e')[2]), 0)}f}"
