"""A benchmark's table in LaTeX. It is plain ASCII, and needs no package."""

import unicodedata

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
# What fits the text of a plain article: in digits, with those between two columns, and in lines.
_WIDTH = 66
_BETWEEN = 2.4
_LINES = 44


def comparison(runs: pd.DataFrame, tol: float, by: str, unit: str) -> str:
    """Return a ``tabular``, from a `Trace` or None for each problem and solver.

    Solvers that do not fit side by side follow below. If they are then longer than a page, each
    group is a ``tabular`` of its own, so that the page can break.
    """
    stub = [f"tol = {scientific(tol)}", "Problem", *map(escaped, runs.index)]
    rows = [_cells(list(row), tol, by) for row in runs.to_numpy()]
    columns = [
        [[escaped(solver)], [unit, "subopt."], *(row[k] for row in rows)]
        for k, solver in enumerate(runs.columns)
    ]
    room = _WIDTH - _width(stub)
    most = max(int(room // max(map(_width_of_pair, columns), default=1)), 1)
    side = -(-len(columns) // -(-len(columns) // most))  # The groups are about equal.
    groups = [_group(stub, columns[k : k + side]) for k in range(0, len(columns), side)]
    begin, end = f"\\begin{{tabular}}{{l{'rr' * side}}}\n\\hline\n", "\\end{tabular}\n"
    between = "" if len(groups) * (len(stub) + 1) <= _LINES else f"{end}\n\\medskip\n{begin}"
    return begin + between.join(groups) + end


def _cells(runs: list[Trace | None], tol: float, by: str) -> list[list[str]]:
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
            text += f" ({_time(least)}--{_time(most)})" if least < most else ""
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


def _width(cells: list[str]) -> float:
    return _BETWEEN + max((len(cell.replace("\\textbf{", "")) for cell in cells), default=0)


def _width_of_pair(column: list[list[str]]) -> float:
    first, second = zip(*(cell for cell in column if len(cell) == 2), strict=True)
    return max(_width([*first]) + _width([*second]), _width(column[0]))


def _group(stub: list[str], columns: list[list[list[str]]]) -> str:
    def joined(cell: list[str]) -> str:
        return " & ".join(cell) if len(cell) == 2 else rf"\multicolumn{{2}}{{c}}{{{cell[0]}}}"

    rows = zip(stub, *columns, strict=True)
    lines = [" & ".join([name, *map(joined, cells)]) + r" \\" for name, *cells in rows]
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
    if not _PLAIN_FROM <= seconds < np.inf:
        return r"$\infty$" if seconds == np.inf else scientific(seconds)
    return f"{seconds:.{max(1 - int(scientific(seconds).partition('e')[2]), 0)}f}"
