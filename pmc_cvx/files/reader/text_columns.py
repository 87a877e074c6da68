"""Columns with no number in them. They are never counts, wherever they stand."""

import re

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array, Indices, Mask
from pmc_cvx.files.reader.cells import Cells
from pmc_cvx.files.reader.words import CENSORED

# A count that is mistyped, censored or not computed. It has to be reported as a bad cell.
_NEARLY_A_COUNT = re.compile(
    r"(?i:[-+]?inf\w*)|[<>~\u2264\u2265]?\s*[\d.,]+\s*[a-zA-Z%+]?|=.*|#[A-Z/0]+[!?]"
)
_REMARKS = re.compile(r"(?i)remarks?|notes?|comments?|description")
_FIRST_LOOK = 50  # Rows. They rule out nearly every column of counts.
_ROWS_FOR_CODES = 2000
_REPEATS = 4  # So many repeated words with the same number beside them are no accident.


def text_columns(cells: Cells) -> Mask:
    """Return which columns hold words below the first row, and no number."""
    words = cells.words
    body = cells.codes[1:]
    found = np.isnan(words.guess[cells.codes[:_FIRST_LOOK]]).all(axis=0)
    for k in np.flatnonzero(found).tolist():
        codes = pd.unique(body[:, k])
        texts = words.spelling[codes[words.text[codes]]]
        nearly = sum(bool(_NEARLY_A_COUNT.fullmatch(each)) for each in texts)
        withheld = all(map(CENSORED.fullmatch, texts)) and len(texts) == 1
        could_be_counts = 2 * nearly >= len(texts) or (withheld and not is_remarks(cells, k))
        found[k] = np.isnan(words.guess[codes]).all() and not could_be_counts
    return found


def label_columns(cells: Cells, start: int, is_text: Mask) -> Indices:
    """Return column ``start``, and the columns of text after it that help to name the rows.

    One with blank cells, or that is headed as remarks, does so only if the labels repeat without.
    """
    body = cells.codes[1:][cells.filled(0)[1:]]
    end = start + 1
    while end < is_text.size and is_text[end]:
        if is_remarks(cells, end) and are_distinct(body[:, start:end]):
            break
        end += 1
    return np.arange(start, end)


def is_remarks(cells: Cells, column: int) -> bool:
    """Whether a column of text is headed as remarks, or has blank cells."""
    blanks = not cells.codes[1:, column][cells.filled(0)[1:]].all()
    return blanks or bool(_REMARKS.fullmatch(cells.spelt(0, column)))


def code_columns(cells: Cells, is_text: Mask) -> list[int]:
    """Return the columns of numbers that stand, one to one, for the repeating words of another."""
    body = cells.codes[1:][:_ROWS_FOR_CODES]
    found = []
    for words in np.flatnonzero(is_text):
        groups, distinct = pd.factorize(body[:, words])
        if len(distinct) < 2 or len(body) - len(distinct) < _REPEATS:
            continue
        firsts = body[np.unique(groups, return_index=True)[1]]
        for k in np.flatnonzero((firsts[groups] == body).all(axis=0) & ~is_text).tolist():
            if pd.Index(firsts[:, k]).is_unique and (cells.words.guess[firsts[:, k]] > 0).all():
                found.append(k)
    return sorted(set(found))


def are_distinct(codes: Indices) -> bool:
    """Whether no row of ``codes`` repeats."""
    return not pd.DataFrame(codes).duplicated().any()


def are_identifiers(first: Array, others: Array) -> bool:
    """Whether distinct numbers look like identifiers: they are in order, or far above the rest."""
    if first.size < 2 or not pd.Index(first).is_unique or np.any(first % 1 != 0):
        return False
    in_order = first.size >= 5 and bool((np.diff(first) > 0).all())
    return in_order or bool(first.min() > 2 * np.nanmax(others, initial=0.0))
