"""Check a proof that the minimum of a low-rank Poisson problem lies in an interval.

    python check.py proof.json                  # The last line is LOW <= minimum <= HIGH.
    python check.py proof.json --counts FILE    # Also write the counts, as CSV.

It needs Python 3.11 and nothing else. A file that proves nothing is refused, with exit status 1.

The *statement* is the problem: minimise a sum of terms f(A z + b) over all real vectors z, which
start with the matrix X, row by row. A constraint is an f that is zero where it holds, and infinite
elsewhere. Nothing in the *witness* is trusted.

HIGH is the sum at the witness's point z. LOW is weak duality. The conjugate f*(y) is the supremum
of <y, s> - f(s), so f(A z + b) >= <A'y, z> + <y, b> - f*(y). The witness has a slope y for each
term. If the sum of the A'y is zero then z cancels, and the sum of <y, b> - f*(y) is below the
minimum.

So each f has two methods: `value` is at least f(s), and `conjugate` is at least f*(y). Each refuses
unless it proves a finite bound. Some take a hint, and a wrong hint can only weaken or refuse.

All numbers are rationals. Only part 1 rounds them, and always upward.
"""

import argparse
import json
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction as Q
from functools import cache
from math import ceil, isqrt, lcm
from operator import mul
from typing import Any

FINE = 2**128  # Rounding is to a multiple of 1 / FINE, or finer.
UP = Context(prec=28, rounding=ROUND_CEILING, Emin=-9999, Emax=9999)
LONGEST = 20_000_000  # Entries in a vector.

Number = Any  # An int or a Q.
Json = Any
Matrix = list[list[Number]]


class Refused(Exception):
    """The file proves nothing."""


def require(condition: object, reason: str) -> None:
    """Refuse, unless the condition holds."""
    if not condition:
        raise Refused(reason)


# Part 1. Arithmetic.


@dataclass
class Vector:
    """The rationals ``tops[i] / over``, with ``over > 0``. For speed, most tops are integers."""

    tops: list[Number]
    over: int = 1

    def __len__(self) -> int:
        return len(self.tops)

    def __add__(self, other: "Vector | Number") -> "Vector":
        return Vector([a + b for a, b in self.pairs(other)], lcm(self.over, self.like(other).over))

    def __sub__(self, other: "Vector | Number") -> "Vector":
        return self + -other

    def __neg__(self) -> "Vector":
        return Vector([-a for a in self.tops], self.over)

    def __abs__(self) -> "Vector":
        return Vector([abs(a) for a in self.tops], self.over)

    def __mul__(self, other: "Vector | Number") -> "Vector":
        other = self.like(other)
        tops = [a * b for a, b in zip(self.tops, other.tops, strict=True)]
        return Vector(tops, self.over * other.over)

    def like(self, other: "Vector | Number") -> "Vector":
        """Let a number stand for a constant vector."""
        if isinstance(other, Vector):
            return other
        return Vector([int(other.numerator)] * len(self), int(other.denominator))

    def pairs(self, other: "Vector | Number") -> Iterator[tuple[Number, Number]]:
        """Pair the tops of two vectors, over their least common denominator."""
        other = self.like(other)
        over = lcm(self.over, other.over)
        return zip(self.tops_over(over), other.tops_over(over), strict=True)

    def tops_over(self, over: int) -> list[Number]:
        """Return the tops for a multiple of the denominator."""
        factor = over // self.over
        return self.tops if factor == 1 else [a * factor for a in self.tops]

    def rows(self, height: int) -> Matrix:
        """Cut the tops into the rows of a matrix."""
        width, rest = divmod(len(self), height)
        require(rest == 0, "a matrix has the wrong shape")
        return [self.tops[i * width : (i + 1) * width] for i in range(height)]

    def sum(self) -> Q:
        """Add up exactly."""
        return Q(sum(self.tops)) / self.over

    def sum_up(self) -> Q:
        """Add up from above, as unlike denominators would grow without end."""
        return Q(sum(ceil(a * FINE) for a in self.tops), self.over * FINE)

    def is_nonnegative(self) -> bool:
        """Whether no entry is negative."""
        return all(a >= 0 for a in self.tops)


def quotient_up(a: Number, b: Number) -> int:
    """Round ``a / b`` up to an integer."""
    return int(-(-a.numerator * b.denominator // (a.denominator * b.numerator)))


def sqrt_up(x: Number) -> int:
    """Round the root of ``x >= 0`` up to an integer."""
    return isqrt(ceil(x) - 1) + 1 if x else 0


def decimal(a: Number, b: Number, context: Context) -> Decimal:
    """Round ``a / b`` as the context says."""
    return context.divide(int(a.numerator * b.denominator), int(a.denominator * b.numerator))


@cache  # Counts repeat.
def log_up(a: Number, b: Number) -> int:
    """Bound ``FINE log(a / b)``. Python rounds ``ln`` to the nearest, so take the next number."""
    return ceil(UP.multiply(UP.next_plus(UP.ln(decimal(a, b, UP))), FINE))


def exp_up(a: Number, b: Number) -> int:
    """Bound ``FINE^2 exp(a / b)``, in the same way."""
    return ceil(UP.multiply(UP.next_plus(UP.exp(decimal(a, b, UP))), FINE**2))


def divided_up(x: Vector, y: Vector | Number) -> Vector:
    """Bound ``x / y`` by entry, where ``0 / 0`` is zero."""
    y = x.like(y)
    pairs = list(zip(x.tops, y.tops, strict=True))
    require(all(b or not a for a, b in pairs), "a slope is not zero, where nothing has a cost")
    return Vector([quotient_up(a * y.over * FINE, b or 1) for a, b in pairs], x.over * FINE)


def logs_up(weights: Vector, x: Vector, y: Vector) -> Vector:
    """Bound ``weights log(x / y)`` by entry, which is zero where the weight is."""
    logs = []
    for w, (a, b) in zip(weights.tops, x.pairs(y), strict=True):
        require(w == 0 or min(w, a, b) > 0, "a logarithm is outside its domain")
        logs.append(log_up(a, b) if w and a != b else 0)
    return weights * Vector(logs, FINE)


def lengths_up(x: Vector, height: int) -> Vector:
    """Bound the Euclidean norm of each row."""
    rows = Vector([ceil(abs(a) * FINE) for a in x.tops]).rows(height)
    return Vector([sqrt_up(sum(map(mul, row, row))) for row in rows], x.over * FINE)


def product(A: Matrix, B: Matrix) -> Matrix:
    """Return ``A B'``, for integers.

    All the cubic work is here. So each column of ``B`` becomes the digits of one long integer, in a
    base that no entry of the result can overflow. A bias keeps each digit positive.
    """
    largest = max(1 + sum(map(abs, row)) for row in A) * max(abs(b) for row in B for b in row)
    size = largest.bit_length() // 8 + 1  # The bytes of a digit.
    bias, end = 2 ** (8 * size - 1), size * len(B)

    def packed(digits: Any) -> int:
        return int.from_bytes(b"".join((digit + bias).to_bytes(size) for digit in digits))

    biases = packed([0] * len(B))
    columns = [packed(column) - biases for column in zip(*B, strict=True)]
    rows = ((sum(map(mul, row, columns)) + biases).to_bytes(end) for row in A)
    return [[int.from_bytes(x[k : k + size]) - bias for k in range(0, end, size)] for x in rows]


# Part 2. Reading. Anything malformed ends in an exception, which is a refusal too.


def integers(given: Json, least: int = 0) -> list[int]:
    """Read a list of sizes or of positions."""
    require(all(type(k) is int and least <= k <= LONGEST for k in given), "a size or index is bad")
    return list(given)


def number(given: Json) -> Number:
    """Read an integer, or a string ``"p/q"``."""
    if type(given) is int:
        return given
    require(re.fullmatch("-?[0-9]+/[0-9]+", str(given)), "a number is no integer and no ratio")
    return Q(given)


def vector(given: Json, size: int | None = None) -> Vector:
    """Read ``{"values": tops, "over": denominator}``. A single value stands for all."""
    values, over = given["values"], given["over"]
    require(type(over) is int and over > 0, "a denominator is not a positive integer")
    tops = list(map(number, values)) if type(values) is list else [number(values)] * (size or 0)
    require(size in (None, len(tops)), "a vector has the wrong length")
    return Vector(tops, over)


def nonnegative(given: Json, size: int) -> Vector:
    """Read counts, exposures or weights."""
    found = vector(given, size)
    require(found.is_nonnegative(), "a count, an exposure or a weight is negative")
    return found


# Part 3. Linear maps.


@dataclass
class Pattern:
    """A sparse matrix, of which a copy is shifted by each ``down[k]`` and ``right[k]``."""

    rows: Any
    columns: Any
    entries: Vector
    down: Any = (0,)
    right: Any = (0,)


@dataclass
class Stage:
    """A matrix, as the sum of copies of patterns. So a blur or a product is never expanded."""

    height: int
    width: int
    patterns: list[Pattern]

    def __call__(self, x: Vector) -> Vector:
        """Multiply by the matrix."""
        over, tops = lcm(*(p.entries.over for p in self.patterns)), [0] * self.height
        for p in self.patterns:
            entries = p.entries.tops_over(over)
            for down, right in zip(p.down, p.right, strict=True):
                for i, j, a in zip(p.rows, p.columns, entries, strict=True):
                    tops[down + i] += a * x.tops[right + j]
        return Vector(tops, over * x.over)

    def transposed(self) -> "Stage":
        """Return the transpose."""
        swapped = [Pattern(p.columns, p.rows, p.entries, p.right, p.down) for p in self.patterns]
        return Stage(self.width, self.height, swapped)


def stage(given: Json, width: int) -> Stage:
    """Read a matrix that has ``width`` columns."""
    patterns = []
    for p in given["patterns"]:
        rows, columns, down, right = (integers(p[x]) for x in ("rows", "columns", "down", "right"))
        patterns.append(Pattern(rows, columns, vector(p["entries"], len(rows)), down, right))
    return Stage(integers([given["height"]])[0], width, patterns)


def picking(places: Any, width: int, factors: Vector | Number = 1, groups: Any = None) -> Stage:
    """Take the entries at these places, times the factors. Add them up by any groups."""
    rows, entries = groups or range(len(places)), Vector([1] * len(places)) * factors
    return Stage(max(rows, default=-1) + 1, width, [Pattern(rows, places, entries)])


# Part 4. The functions f.


@dataclass
class Poisson:
    """The sum of ``s - n + n log(n / s)``, for counts ``n`` and means ``s >= 0``."""

    n: Vector

    def value(self, s: Vector, hint: Json) -> Q:
        require(s.is_nonnegative(), "a mean is negative")
        return (s - self.n + logs_up(self.n, self.n, s)).sum_up()

    def conjugate(self, y: Vector, hint: Json) -> Q:
        """Bound the sum of ``-n log(1 - y)``, for ``y <= 1``."""
        require((-y + 1).is_nonnegative(), "a slope of the fit is above one")
        return logs_up(self.n, y.like(1), -y + 1).sum_up()


@dataclass
class PoissonOfLogs:
    """The same, with the means ``e exp(s)``, for exposures ``e``."""

    n: Vector
    e: Vector

    def value(self, s: Vector, hint: Json) -> Q:
        """Bound the sum of ``e exp(s) - n - n s + n log(n / e)``."""
        n, e = self.n, self.e
        exponentials = [exp_up(a, s.over) if w else 0 for a, w in zip(s.tops, e.tops, strict=True)]
        return (e * Vector(exponentials, FINE**2) - n - n * s + logs_up(n, n, e)).sum_up()

    def conjugate(self, y: Vector, hint: Json) -> Q:
        """Bound the sum of ``m log(m / e) - y + n log(e / n)``, at the means ``m = n + y >= 0``."""
        n, e = self.n, self.e
        return (logs_up(n + y, n + y, e) - y + logs_up(n, e, n)).sum_up()


def nuclear_up(M: Vector, scale: Vector, height: int, hint: Json) -> Q:
    """Bound the nuclear norm of ``Z = M / scale``, whose shorter side is ``d``.

    For any factors, it is at most ``(|L|^2 + |R|^2) / 2 + sqrt(d) |Z - L R'|`` in Frobenius norms.
    """
    width = len(M) // height
    L, R = vector(hint["left"]), vector(hint["right"])
    near = product(L.rows(height), R.rows(width))
    rest = M - scale * Vector([a for row in near for a in row], L.over * R.over)
    rest = divided_up(abs(rest), scale)
    root = sqrt_up(min(height, width))
    return ((L * L).sum() + (R * R).sum()) / 2 + root * lengths_up(rest, 1).sum()


def spectral_up(M: Vector, height: int, hint: Json) -> Q:
    """Bound the spectral norm of ``M``, by that of a rounded copy ``G`` and the rounding's length.

    For any ``L``, ``|G|^2`` is at most the largest eigenvalue of ``G G' + L L'``. That is at most
    the largest sum of magnitudes in a row, and is near it if ``L`` makes the matrix diagonal.
    """
    L = vector(hint)
    G = Vector([quotient_up(a * L.over, M.over) for a in M.tops], L.over)
    rows = G.rows(height)
    rows = rows if height <= len(rows[0]) else list(map(list, zip(*rows, strict=True)))
    both = [a + b for a, b in zip(rows, L.rows(len(rows)), strict=True)]
    largest = max(sum(map(abs, row)) for row in product(both, both))
    return Q(sqrt_up(largest), L.over) + lengths_up(M - G, 1).sum()


def is_semidefinite(M: Vector, hint: Json) -> bool:
    """Prove it of a symmetric ``M``, by Gershgorin's theorem.

    It holds if, for any ``L`` and ``v > 0``, the diagonal of ``(M - L L') diag(v)`` is dominant.
    """
    side = isqrt(len(M))
    L, v = vector(hint["factor"]), vector(hint["scaling"], side).tops
    square = product(L.rows(side), L.rows(side))
    rows = enumerate((M - Vector([a for row in square for a in row], L.over**2)).rows(side))
    return min(v) > 0 and all(2 * x[i] * v[i] >= sum(map(mul, map(abs, x), v)) for i, x in rows)


@dataclass
class Penalty:
    """``weight |Z / scale|_* + ridge |effects|^2 / 2``. For a ball, ``|Z / scale|_* <= weight``.

    Without effects, ``Z`` is ``s``. With them, ``s = level + effects + Z``: each effect is the mean
    of a row or a column, less the ``level``, which is the mean of all. ``lines`` add those up.
    """

    height: int
    weight: Number
    scale: Vector
    is_ball: bool = False
    lines: tuple[Stage, ...] = ()
    ridge: Number = 0

    def split(self, s: Vector) -> tuple[Number, list[Vector], Vector]:
        """Return the level, the effects and ``Z``. The parts are orthogonal to each other."""
        level = s.sum() / len(s) if self.lines else 0
        effects = [sums(s) * Q(sums.height, len(s)) - level for sums in self.lines]
        for sums, each in zip(self.lines, effects, strict=True):
            s -= sums.transposed()(each)
        return level, effects, s - level

    def value(self, s: Vector, hint: Json) -> Number:
        _, effects, Z = self.split(s)
        norm = nuclear_up(Z, self.scale, self.height, hint)
        require(norm <= self.weight or not self.is_ball, "the point is outside the nuclear ball")
        ridge = sum((each * each * self.ridge).sum_up() / 2 for each in effects)
        return ridge + (0 if self.is_ball else self.weight * norm)

    def conjugate(self, y: Vector, hint: Json) -> Number:
        """Use ``<G, Z> <= |G|_2 |Z|_*``, and ``r a - ridge a^2 / 2 <= r^2 / (2 ridge)``."""
        level, effects, G = self.split(y)
        norm = spectral_up(G * self.scale, self.height, hint)
        require(level == 0, "the level is free, but has a slope")
        require(norm <= self.weight or self.is_ball, "a spectral norm is above its weight")
        sums = [each * (len(y) // len(each)) for each in effects]
        ridge = sum(divided_up(r * r, 2 * self.ridge).sum() for r in sums)
        return ridge + (self.weight * norm if self.is_ball else 0)


@dataclass
class Quadratic:
    """``s'M s / 2``. If ``M`` is symmetric and semidefinite, it is above its tangent at ``u``."""

    M: Vector

    def times(self, s: Vector) -> Vector:
        rows = self.M.rows(len(s))
        require(rows == list(map(list, zip(*rows, strict=True))), "a matrix is not symmetric")
        return Vector([sum(map(mul, row, s.tops)) for row in rows], self.M.over * s.over)

    def value(self, s: Vector, hint: Json) -> Q:
        return (s * self.times(s)).sum_up() / 2

    def conjugate(self, y: Vector, hint: Json) -> Q:
        u = vector(hint["at"], len(y))
        require(not any((self.times(u) - y).tops), "a slope is not that of the tangent")
        require(is_semidefinite(self.M, hint), "a quadratic form is not shown to be convex")
        return self.value(u, None)


@dataclass
class Cost:
    """A sum over the rows of ``s``, each of which has a weight ``w >= 0``."""

    kind: str
    w: Vector

    def value(self, s: Vector, hint: Json) -> Q:
        if self.kind == "squares":  # w s^2
            s = s * s
        elif self.kind == "shortfall":  # w max(-s, 0)
            s = Vector([max(-a, 0) for a in s.tops], s.over)
        elif self.kind == "euclidean":  # w times the length of the row
            s = lengths_up(s, len(self.w))
        return (self.w * s).sum_up()  # A linear cost is just w s.

    def conjugate(self, y: Vector, hint: Json) -> Number:
        if self.kind == "squares":
            return divided_up(y * y, self.w * 4).sum()
        if self.kind == "shortfall":
            allowed = all(-w <= a <= 0 for a, w in y.pairs(self.w))
        elif self.kind == "euclidean":
            allowed = (self.w - lengths_up(y, len(self.w))).is_nonnegative()
        else:
            allowed = not any((y - self.w).tops)
        require(allowed, f"a slope is beyond the weight of its {self.kind} cost")
        return 0


def second_order(s: Vector, w: Vector, hint: Json, dual: bool) -> bool:
    """``|row[1:]| <= row[0]``. A cone has no scale, so the tops will do."""
    return all(t >= 0 and sum(map(mul, x, x)) <= t * t for t, *x in s.rows(len(w)))


def exponential(s: Vector, w: Vector, hint: Json, dual: bool) -> bool:
    """``b exp(a / b) <= c``, or its limit as ``b`` falls to zero."""
    a, b, c = (Vector(list(column)) for column in zip(*s.rows(len(w)), strict=True))
    a, b = (a - b, -a) if dual else (a, b)
    return c.is_nonnegative() and (-a - logs_up(b, b, c)).is_nonnegative()


def power(s: Vector, w: Vector, hint: Json, dual: bool) -> bool:
    """``|c| <= a^w b^(1 - w)``. The dual cone has ``a / w`` and ``b / (1 - w)`` for those two."""
    a, b, c = (Vector(list(column)) for column in zip(*s.rows(len(w)), strict=True))
    c, rest = abs(c), -w + 1
    require(min((w * rest).tops) > 0, "an exponent is not between zero and one")
    logs = logs_up(c * w, c * w if dual else c, a) + logs_up(c * rest, c * rest if dual else c, b)
    return min(a.tops + b.tops) >= 0 and (-logs).is_nonnegative()


def semidefinite(s: Vector, w: Vector, hint: Json, dual: bool) -> bool:
    """Each row is an upper triangle, whose entries off the diagonal are times ``sqrt(2)``.

    So multiply the diagonal too, by a little less than ``sqrt(2)``.
    """
    side, root = isqrt(2 * len(s) // len(w)), isqrt(2 * FINE**2)
    places = [(i, j) for i in range(side) for j in range(i, side)]
    for row, own_hint in zip(s.rows(len(w)), hint, strict=True):
        tops = [0] * side**2
        for (i, j), a in zip(places, row, strict=True):
            tops[i * side + j] = tops[j * side + i] = a * (root if i == j else FINE)
        if not is_semidefinite(Vector(tops, s.over * FINE), own_hint):
            return False
    return True


CONES: dict[str, Callable[[Vector, Vector, Json, bool], bool]] = {
    "zero": lambda s, w, hint, dual: dual or not any(s.tops),
    "nonnegative": lambda s, w, hint, dual: s.is_nonnegative(),
    **{test.__name__: test for test in (second_order, exponential, power, semidefinite)},
}


@dataclass
class Cone:
    """Each row of ``s`` must be in a cone. The conjugate is zero if ``-y`` is in the dual cone."""

    kind: str
    w: Vector

    def value(self, s: Vector, hint: Json) -> Number:
        require(CONES[self.kind](s, self.w, hint, False), f"the point leaves a {self.kind} cone")
        return 0

    def conjugate(self, y: Vector, hint: Json) -> Number:
        require(CONES[self.kind](-y, self.w, hint, True), f"a slope leaves a {self.kind} cone")
        return 0


# Part 5. The statement, and its two bounds.


@dataclass
class Term:
    """``f(A z + b)``, where ``A`` applies each stage in turn. ``words`` say what it is."""

    f: Any
    stages: list[Stage]
    b: Vector
    words: str
    is_added: bool = False

    def argument(self, z: Vector) -> Vector:
        """Return ``A z + b``."""
        for each in self.stages:
            z = each(z)
        return z + self.b

    def slope_in_z(self, y: Vector) -> Vector:
        """Return ``A'y``."""
        for each in reversed(self.stages):
            y = each.transposed()(y)
        return y


class Problem:
    """A statement. ``z`` holds ``X``, the added terms' own variables, and any coefficients."""

    def __init__(self, given: Json) -> None:
        self.height, self.width = integers(given["shape"], least=1)
        self.cells, own = integers([self.height * self.width, given["own_variables"]])
        self.size = self.cells + own + len(given["covariates"])
        self.floored = given["floored"] is True
        self.terms = [self.added(each) for each in given["added"]]
        self.terms += [self.limit(given["lower"], 1), self.limit(given["upper"], -1)]
        if given["total"] is not None:
            total = vector(given["total"], 1)
            sums = picking(range(self.cells), self.size, groups=[0] * self.cells)
            self.terms.append(Term(Cone("zero", total), [sums], -total, span("X has a sum", total)))
        self.terms += [self.penalty(given), self.fit(given)]

    def fit(self, given: Json) -> Term:
        """Measure ``X``, keep what was observed, and compare it with the counts."""
        stages = [picking(range(self.cells), self.size)]
        for each in given["operator"]:
            stages.append(stage(each, stages[-1].height))
        at = integers(given["observed"])
        require(at == sorted(set(at)), "the observed places do not rise")
        n, e, b = (nonnegative(given[x], len(at)) for x in ("counts", "exposure", "background"))
        self.counts = dict(zip(at, n.tops, strict=True)), n.over, stages[-1].height
        f, factors, offset, mean = {
            "identity": (Poisson(n), e, b, "x"),
            "log": (PoissonOfLogs(n, e), 1, b * 0, "exp(x)"),
            "transmission": (PoissonOfLogs(n, e), -1, b * 0, "exp(-x)"),
        }[given["link"]]
        words = f"The Poisson loss of {len(n)} counts, whose sum is {digits(n.sum())}. "
        words += f"Each has the mean {mean}, for an entry x of X"
        words += f" under a linear map in {len(stages) - 1} stage(s)" if stages[1:] else ""
        words += span(", times an exposure", e, usual=1) + span(", plus a background", offset, 0)
        return Term(f, [*stages, picking(at, stages[-1].height, factors)], offset, words)

    def penalty(self, given: Json) -> Term:
        """Penalise ``X``, less its baseline and each covariate times its coefficient."""
        cells, X, covariates = self.cells, range(self.cells), given["covariates"]
        rest = picking(X, self.size)
        for k, C in enumerate(covariates, self.size - len(covariates)):
            rest.patterns.append(Pattern(X, [k] * cells, -vector(C, cells)))
        lines = {"rows": [k // self.width for k in X], "columns": [k % self.width for k in X]}
        sums = {x: picking(X, cells, groups=lines[x]) for x in lines if x in given["effects"]}
        size = "lam" if given["radius"] is None else "radius"
        weight, ridge = (nonnegative(given[x], 1).sum() for x in (size, "ridge"))
        E, S = vector(given["baseline"], cells), nonnegative(given["scale"], cells)
        words = "The nuclear norm of X" + span(", less a baseline", E, usual=0)
        words += f", less {len(covariates)} covariate(s) with free coefficients" * bool(covariates)
        words += f", less the means of its {' and '.join(sums)}" * bool(sums)
        words += span(", over a scale", S, usual=1)
        words += f", {'times' if size == 'lam' else 'is at most the'} {size} = {digits(weight)}"
        words += f". Those means are effects, with a ridge of {digits(ridge)}" * bool(sums)
        f = Penalty(self.height, weight, S, size == "radius", tuple(sums.values()), ridge)
        return Term(f, [rest], -E, words)

    def limit(self, given: Json, sign: int) -> Term:
        """Bound some entries of ``X`` from below or, with the other sign, from above."""
        at = integers(given["at"])
        limits = vector(given["limits"], len(at))
        require(max(at, default=0) < self.cells, "a bound is on no entry of X")
        words = f"{len(at)} entries of X have {'a lower' if sign > 0 else 'an upper'} bound"
        words, stages = span(words, limits) if at else words, [picking(at, self.size, sign)]
        return Term(Cone("nonnegative", limits), stages, limits * -sign, words)

    def added(self, given: Json) -> Term:
        """Read a term that was added to the model."""
        kind, A = given["kind"], stage(given["matrix"], self.size)
        w = nonnegative(given["weights"], integers([given["rows"]], least=1)[0])
        kinds: dict[str, Callable[[], Any]] = {
            **dict.fromkeys(CONES, lambda: Cone(kind, w)),
            **dict.fromkeys(("linear", "squares", "shortfall", "euclidean"), lambda: Cost(kind, w)),
            "nuclear": lambda: Penalty(len(w), w.sum() / len(w), Vector([1] * A.height)),
            "quadratic": lambda: Quadratic(vector(given["form"], integers([A.height**2])[0])),
        }
        f, b = kinds[kind](), vector(given["offset"], A.height)
        words = f"Added: a {len(w)} x {A.height // len(w)} affine function, whose rows "
        words += f"lie in the {kind} cone" if kind in CONES else f"have the {kind} cost"
        return Term(f, [A], b, words + span(", with weights", w, usual=1), is_added=True)

    def high(self, primal: Json) -> Number:
        """Bound the objective at the witness's point."""
        z = vector(primal["point"], self.size)
        sums = {False: Q(0), True: Q(0)}
        for term, hint in zip(self.terms, primal["hints"], strict=True):
            sums[term.is_added] += term.f.value(term.argument(z), hint)
        return sums[False] + (max(sums[True], Q(0)) if self.floored else sums[True])

    def low(self, dual: Json) -> Number:
        """Bound the minimum from below. Added terms that are floored exceed any share of them."""
        share = number(dual["share"])
        require(share == 1 or (self.floored and 0 <= share <= 1), "the share is not allowed")
        bound, slope = Q(0), Vector([0] * self.size)
        for term, given, hint in zip(self.terms, dual["slopes"], dual["hints"], strict=True):
            y, weight = vector(given, len(term.b)), share if term.is_added else 1
            bound -= weight * ((-y * term.b).sum_up() + term.f.conjugate(y, hint))
            slope += term.slope_in_z(y * weight)
        require(not any(slope.tops), "the slopes do not cancel")
        return bound


# Part 6. The report.


def digits(x: Number, rounding: str = ROUND_HALF_EVEN, length: int = 15) -> str:
    """Write a number in decimals."""
    context = Context(prec=length, rounding=rounding)
    rounded = decimal(x, 1, context).normalize(context)
    return format(rounded, "f" if -7 < rounded.adjusted() < 20 else "e")


def span(name: str, x: Vector, usual: int | None = None) -> str:
    """Name a vector and give its range. Say nothing if every entry is the usual one."""
    least, most = (Q(end(x.tops or [0])) / x.over for end in (min, max))
    if least == most:
        return "" if least == usual else f"{name} of {digits(least)}"
    return f"{name} from {digits(least)} to {digits(most)}"


def write_counts(problem: Problem, columns: int, path: str) -> None:
    """Write the counts to a new file. A cell is empty if nothing was observed."""
    tops, over, size = problem.counts
    cells = [digits(Q(tops[k]) / over, length=17) if k in tops else "" for k in range(size)]
    with open(path, "x", encoding="ascii") as file:
        file.writelines(",".join(cells[k : k + columns]) + "\n" for k in range(0, size, columns))


def report(proof: Json, counts: str | None = None) -> Iterator[str]:
    """Say what the problem is, then what is proved of it."""
    statement, witness = proof["statement"], proof["witness"]
    problem = Problem(statement)
    others = f", and {problem.size - problem.cells} other(s)" * (problem.size > problem.cells)
    yield f"The variables are a {problem.height} x {problem.width} matrix X{others}."
    yield "Minimise the sum of these costs, under these constraints:"
    yield from (f"- {term.words}." for term in reversed(problem.terms))
    if problem.floored:
        yield "The added costs are floored: a negative sum of them would count as zero."
    if counts:
        write_counts(problem, integers([statement["columns_of_counts"]], least=1)[0], counts)
    primal, dual = witness["primal"], witness["dual"]
    require(primal or dual, "the witness is empty")
    high = digits(problem.high(primal), ROUND_CEILING, 20) if primal else "Infinity"
    low = digits(problem.low(dual), ROUND_FLOOR, 20) if dual else "-Infinity"
    if not (primal and dual):
        yield f"Only the {'upper' if primal else 'lower'} bound is proved."
    yield f"{low} <= minimum <= {high}"


def main() -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description="Check a proof of an interval for a minimum.")
    parser.add_argument("proof", help="the file proof.json")
    parser.add_argument("--counts", metavar="FILE", help="write the counts to this new CSV file")
    arguments = parser.parse_args()
    sys.set_int_max_str_digits(0)
    try:
        with open(arguments.proof, "rb") as file:
            for line in report(json.load(file), arguments.counts):
                print(line, flush=True)
    except Exception as error:  # Whatever went wrong, nothing is proved.
        kind = "" if isinstance(error, Refused | OSError) else "the file is damaged: "
        sys.exit(f"Refused: {kind}{error!s:.200}")


if __name__ == "__main__":
    main()
