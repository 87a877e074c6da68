"""A benchmark's table in LaTeX. It is plain ASCII, and needs no package."""

import unicodedata

import numpy as np
import pandas as pd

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


def comparison(seconds: pd.DataFrame, least: pd.DataFrame, failed: pd.DataFrame, tol: float) -> str:
    """Return a ``tabular``, from three tables of problems by solvers."""
    names = [rf"\multicolumn{{2}}{{c}}{{{escaped(solver)}}}" for solver in seconds.columns]
    units = ["seconds", "subopt."] * len(names)
    lines = [rf"\begin{{tabular}}{{l{'r' * len(units)}}}", r"\hline"]
    lines += [_row([f"tol = {scientific(tol)}", *names]), _row(["Problem", *units]), r"\hline"]
    for i, problem in enumerate(seconds.index):
        cells = [escaped(problem)]
        for j, time in enumerate(seconds.iloc[i]):
            if failed.iloc[i, j]:
                cells.append(r"\multicolumn{2}{c}{failed}")
            elif np.isnan(time):
                cells.append(r"\multicolumn{2}{c}{not run}")
            else:
                cells += [_time(time, seconds.iloc[i].min()), scientific(least.iloc[i, j])]
        lines.append(_row(cells))
    return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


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


def _time(seconds: float, fastest: float) -> str:
    if seconds == np.inf:
        return "--"
    text = scientific(seconds)
    if seconds >= _PLAIN_FROM:
        exponent = int(text.partition("e")[2])
        text = f"{seconds:.{max(1 - exponent, 0)}f}"  # Two digits or more.
    if seconds != fastest:
        return text
    return rf"\textbf{{{text}}}"


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"
