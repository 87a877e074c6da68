"""Rows and columns of numbers that are probably not counts."""

import re

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array
from pmc_cvx.errors import InputError
from pmc_cvx.files.reader.layout import are_years, style
from pmc_cvx.files.reader.options import Notes, Options

_TALLY = re.compile(
    r"__[a-z]\w+|N_(unmapped|multimapping|noFeature|ambiguous)|Unassigned_\w+|UNMAPPED|\*"
    r"|no_feature|too_low_aQual|not_aligned|alignment_not_unique"
)
_ANNOTATION = re.compile(
    r"(?i)(((gene|transcript|exon|eff|effective|tx|chrom)[ _.]?)?(length|len|width|size|start|end)"
    r"|stop|pos|position|chr|chrom|chromosome|gc([ _.]?content)?|(\w+[ _.])?(id|code)|entrez\w*"
    r"|(gene|tax)id|num(otu|asv)s|year|month|lat|lon|long|latitude|longitude|elevation|altitude"
    r"|depth|area|population|fips|zip)([ _.]?\(?(bp|kb|nt|[ckm]?m|ha)\)?)?"
)
_SECOND_HEADER = re.compile(
    r"(?i)(year|month|week|day|date|hour|time ?(point)?|age|dose|batch|rep(licate)?|group|id"
    r"|visit|wave|round|period|run|lane|plate|block|session)"
    r"( ?\(.*\))?:?"
)
_RATE = re.compile(r"(?i)(?<![a-z])(rates?|ratio|share|percent\w*|pct|per|incidence)(?![a-z])|%")
_AT_A_SIDE = 25  # Columns. Further inside a wide table, "LAT" or "size" is a gene or a word.
_FAR_ABOVE = 5  # Times the largest of the others.
_SEEN = 200  # Rows.
_EVIDENCE = 5  # Rows from which a pattern in a column is no accident.


def refuse_suspects(frame: pd.DataFrame, options: Options, notes: Notes) -> None:
    """Refuse the rows and columns that may not be counts, unless they are to be kept."""
    for labels, line in zip(frame.axes, ("row", "column"), strict=True):
        tallies = [x for x in labels.tolist() if isinstance(x, str) and _TALLY.fullmatch(x)]
        refuse_unless_kept(tallies, line, "a read counter's tallies", options)
    if notes.layout != "grid" or isinstance(frame.columns, pd.RangeIndex) or frame.shape[1] < 2:
        return
    positions = range(frame.shape[1])
    at_the_sides = sorted({*positions[:_AT_A_SIDE], *positions[-_AT_A_SIDE:]})
    annotation = [k for k in at_the_sides if _is_annotation(frame, k)]
    refuse_unless_kept(
        [str(frame.columns[k]) for k in annotation], "column", "annotation", options, "long="
    )
    refuse_unless_kept(_annotation_rows(frame), "row", "annotation", options)
    refuse_unless_kept(_rates(frame, by_name_only=False), "column", "rates or annotation", options)
    refuse_unless_kept(_rates(frame.T, by_name_only=True), "row", "rates", options)
    if _has_second_header(frame):
        refuse_unless_kept([str(frame.index[0])], "row", "a second header", options, "skip_rows=")


def refuse_unless_kept(
    labels: list[str], line: str, kind: str, options: Options, other: str = ""
) -> None:
    """Refuse the rows or columns with these labels, and name the options that settle it."""
    if labels := [label for label in labels if label not in options.keep]:
        lines = line if len(labels) == 1 else f"{line}s"
        listed = f"{lines} {', '.join(map(repr, labels)):.300}"
        also = f" Or see {other}." if other else ""
        raise InputError(
            f"The {listed} may be {kind}, not counts. List each in drop= to leave it out, or in "
            f"keep= to read it as counts.{also}"
        )


def _is_annotation(frame: pd.DataFrame, k: int) -> bool:
    """Whether column ``k`` has a telling name, or values unlike those of all the others."""
    values = frame.to_numpy()
    own = values[:, k]
    if not (own[0] > 0 and (own > 0).all()):
        return False
    others = np.delete(values[:_SEEN], k, axis=1)
    far_above = own.size > 1 and own.min() > _FAR_ABOVE * np.nanmax(others, initial=1)
    if _ANNOTATION.fullmatch(str(frame.columns[k])) or (
        far_above and _odd_one_out(frame.columns, k)
    ):
        return True
    if frame.shape[1] < 3 or own.size < _EVIDENCE:
        return False
    constant = k == 0 and own[0] > 1 and np.ptp(own) == 0 and (others != others[0]).any(0).all()
    return bool(constant or _alone_in_years(own, others))


def _annotation_rows(frame: pd.DataFrame) -> list[str]:
    """Return the rows, such as a population, that have a telling name and dwarf all the others."""
    if not 1 < len(frame) <= _SEEN:
        return []
    values = frame.to_numpy()
    return [
        str(label)
        for k, label in enumerate(frame.index)
        if _ANNOTATION.fullmatch(str(label))
        and values[k].min() > _FAR_ABOVE * np.nanmax(np.delete(values, k, axis=0), initial=1)
    ]


def _rates(frame: pd.DataFrame, by_name_only: bool) -> list[str]:
    """Return the columns of fractions in a table whose other columns are all whole numbers."""
    values = frame.to_numpy()[:_SEEN]
    positive = np.count_nonzero(values > 0, axis=0)
    fractions = np.count_nonzero(values > np.floor(values), axis=0)
    whole = fractions == 0
    if whole.all() or not np.any(positive[whole]):
        return []
    named = [str(x) for x in frame.columns[~whole] if _RATE.search(str(x))]
    mostly = (2 * fractions > positive) & (fractions >= _EVIDENCE - 1)
    clear = np.all(whole | mostly) and np.count_nonzero(positive[whole] >= _EVIDENCE) >= 2
    if clear and not by_name_only:
        return list(map(str, frame.columns[mostly]))
    return named


def _has_second_header(frame: pd.DataFrame) -> bool:
    values = frame.to_numpy()
    if min(values.shape) < 2 or isinstance(frame.index, pd.RangeIndex):
        return False
    if _SECOND_HEADER.fullmatch(str(frame.index[0])) and not np.isnan(values[0]).any():
        return not _SECOND_HEADER.fullmatch(str(frame.index[1])) or len(values) > 3
    if values.shape[1] < 3 or not (values[0] > 0).all():
        return False
    uses = np.unique(values[0], return_counts=True)[1]
    steps = np.diff(values[0])
    designed = (uses.size > 1 and uses.min() == uses.max() > 1) or (
        steps.size > 2 and (steps == 1).all()
    )
    return (designed and _odd_one_out(frame.index, 0)) or _alone_in_years(
        values[0], values[1:_SEEN]
    )


def _odd_one_out(labels: pd.Index, position: int) -> bool:
    """Whether one label is a word, while the others are numbered alike, as s1, s2 and s3 are."""
    others = {style(str(label)) for label in labels.delete(position)[:_SEEN]}
    numbered = len(labels) > 2 and len(others) == 1 and "0" in others.pop()
    return numbered and not re.search(r"\d", str(labels[position]))


def _alone_in_years(own: Array, others: Array) -> bool:
    recent = are_years(own) and own.min() >= 1900 and own.max() <= 2040
    return bool(recent and not np.any(np.abs(others - 1950) < 500))
