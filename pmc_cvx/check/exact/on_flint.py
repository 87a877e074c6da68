"""A second copy of the checker, whose rationals, products and logarithms are FLINT's."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from importlib.util import find_spec, module_from_spec
from typing import Any

from flint import arb, ctx, fmpq, fmpz_mat

_BITS = 128  # Of each ball's midpoint.
_PRECISION = threading.RLock()  # FLINT has one precision for the whole process.

_spec: Any = find_spec("pmc_cvx.check.exact.checker")
checker: Any = module_from_spec(_spec)
_spec.loader.exec_module(checker)
_FINE = arb(checker.FINE)


@contextmanager
def exact_arithmetic() -> Iterator[None]:
    """Set the precision of the balls, for all the work within."""
    with _PRECISION, ctx.workprec(_BITS):
        yield


def _ceiling(ball: Any) -> int:
    return int(ball.upper().ceil().unique_fmpz())


def _exp_up(a: Any, b: Any) -> int:
    checker.require(a < 20_000 * b, "an exponential overflows")  # About where `decimal` does.
    return _ceiling((arb(a) / b).exp() * _FINE * _FINE)


@lru_cache(maxsize=4096)
def _log_up(a: Any, b: Any) -> int:
    return _ceiling((arb(a) / b).log() * _FINE)


def _product(A: Any, B: Any) -> Any:
    return [list(map(int, row)) for row in (fmpz_mat(A) * fmpz_mat(B).transpose()).tolist()]


checker.Q, checker.product, checker.log_up, checker.exp_up = fmpq, _product, _log_up, _exp_up
