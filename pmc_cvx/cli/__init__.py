"""The ``pmc-cvx`` command. It exits with 0, 1 (not converged or not passed) or 2 (bad input)."""

import json
import math
import os
import re
import sys
import warnings
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from typing import Any

from pmc_cvx.cli.outcome import Outcome
from pmc_cvx.cli.parser import build_parser
from pmc_cvx.errors import PmcError, SolverError

__all__ = ["main"]

_INTERRUPTED = 130
_SWITCHES = "header|index|allow_large"
_OPTIONS = "long|absent|duplicates|blank|totals|missing|decimal|sep|encoding|skip_rows|sheet"
_OPTIONS += "|variable|solver|drop|keep|skip_footer|link|split"


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    args = build_parser().parse_args(argv)
    args.progress = sys.stderr.isatty()
    with warnings.catch_warnings(action="default", category=UserWarning):
        tell_once = cache(_tell)  # One command may build its problem several times.
        warnings.showwarning = lambda message, *_, **__: tell_once(f"warning: {message}")
        try:
            outcome: Outcome = import_module(f"{__name__}.{args.command}").run(args)
        except (PmcError, OSError, MemoryError) as error:
            out_of_memory = isinstance(error, MemoryError)
            message = "There is not enough memory." if out_of_memory else str(error)
            _tell(f"error: {message}")
            status = 1 if isinstance(error, SolverError) else 2
            outcome = Outcome("", {"error": _with_flags(message)}, status)
        except KeyboardInterrupt:
            _tell("interrupted")
            return _INTERRUPTED
    text = outcome.text.replace("project=True", "--project")
    _print(json.dumps(_finite(outcome.data)) if args.json else text)
    return outcome.status


def _tell(message: str) -> None:
    print(f"pmc-cvx: {_with_flags(message)}", file=sys.stderr)


def _with_flags(message: str) -> str:
    """Spell the library's keyword arguments as this command's flags."""
    message = message.replace("long=True", "--long ROW COL COUNT").replace("long=False", "--grid")
    message = re.sub(rf"\b({_SWITCHES})=False", r"--no-\1", message)
    message = re.sub(rf"\b({_SWITCHES}|{_OPTIONS})=(?:True|(?=[\s,.]))", r"--\1", message)
    message = re.sub(rf'\b({_OPTIONS})=(?=")', r"--\1 ", message)
    message = message.replace("max_iter or time_limit", "--max-iter or --time-limit")
    return re.sub(r"--\w+", lambda flag: flag[0].replace("_", "-"), message)


def _finite(value: Any) -> Any:
    """Turn NaN and infinity, which JSON lacks, into null."""
    if isinstance(value, dict):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def _print(text: str) -> None:
    encoding = sys.stdout.encoding or "ascii"
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(text, end="\n" if text else "", flush=True)
    except BrokenPipeError:  # The reader, such as head, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
