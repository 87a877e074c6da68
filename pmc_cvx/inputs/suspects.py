"""Rows and columns of numbers that are probably not counts."""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pmc_cvx.base.arrays import Array
from pmc_cvx.errors import InputError
from pmc_cvx.inputs.labelled import LINES, Labels, has_labels
from pmc_cvx.inputs.totals import labelled_totals, summed_totals, texts

TOTAL = "a total"
LABELS = "labels"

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


class Suspect(NamedTuple):
    """The rows, or the columns, with these ``labels`` may be of this ``kind``."""

    line: str
    labels: list[Any]
    kind: str

    def refuse(self, keep: Collection[Any], remedy: str) -> None:
        """Raise an `InputError`, unless each label, or a level of it, is one to ``keep``."""
        kept = {keep} if isinstance(keep, str) else set(map(str, keep))
        if labels := [str(x) for x in self.labels if kept.isdisjoint([str(x), *texts(x)])]:
            lines = self.line if len(labels) == 1 else f"{self.line}s"
            listed = f"{lines} {', '.join(map(repr, labels)):.300}"
            raise InputError(f"The {listed} may be {self.kind}, not counts. {remedy}")


def suspects_by_label(axes: Labels) -> Iterator[Suspect]:
    """Yield what the labels alone give away. A suspect may have no labels."""
    for labels, line in zip(axes, LINES, strict=True):
        tallies = [x for x in labels.tolist() if isinstance(x, str) and _TALLY.fullmatch(x)]
        yield Suspect(line, tallies, "a read counter's tallies")
        yield Suspect(line, labels[labelled_totals(labels)].tolist(), TOTAL)


def suspects_by_value(frame: pd.DataFrame) -> Iterator[Suspect]:
    """Yield what the numbers of a dense table give away, with its labels."""
    for axis, line in enumerate(LINES):
        yield Suspect(line, frame.axes[axis][summed_totals(frame, axis)].tolist(), TOTAL)
    if isinstance(frame.columns, pd.RangeIndex) or frame.shape[1] < 2:
        return
    positions = range(frame.shape[1])
    at_the_sides = sorted({*positions[:_AT_A_SIDE], *positions[-_AT_A_SIDE:]})
    annotation = [frame.columns[k] for k in at_the_sides if _is_annotation(frame, k)]
    yield Suspect("column", annotation, "annotation")
    yield Suspect("row", _annotation_rows(frame), "annotation")
    yield Suspect("column", _rates(frame, by_name_only=False), "rates or annotation")
    yield Suspect("row", _rates(frame.T, by_name_only=True), "rates")
    if _has_second_header(frame):
        yield Suspect("row", [frame.index[0]], "a second header")
    if not has_labels(frame.index) and _starts_with_labels(frame.to_numpy()):
        yield Suspect("column", [frame.columns[0]], LABELS)


def are_years(values: Array) -> bool:
    """Whether there are several values, and each could be a year."""
    return values.size > 1 and bool(((values >= 1800) & (values <= 2100) & (values % 1 == 0)).all())


def style(label: str) -> str:
    """Reduce a label to its pattern, so that x1, x2 and x3, or A, B and C, are all alike."""
    return re.sub(r"\d+", "0", label) if len(label) > 1 else "a"


def _starts_with_labels(values: Array) -> bool:
    """Whether the first column, unlike the next, counts up evenly or gives years in order."""
    first, second = np.diff(values[:, :2], axis=0).T
    even = len(values) >= _EVIDENCE and first[0] > 0 and np.ptp(first) == 0 != np.ptp(second)
    ordered = (first > 0).all() or (first < 0).all()
    return bool(even or (ordered and _alone_in_years(values[:, 0], values[:_SEEN, 1:])))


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
