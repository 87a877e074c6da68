"""Run independent tasks through joblib, on whichever back end the caller has configured."""

from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import Any

from pmc_cvx.base.threads import as_one_of_many
from pmc_cvx.errors import InputError


def run_tasks(
    function: Callable[..., Any],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress: bool,
    label: str,
) -> Iterator[Any]:
    """Yield ``function(*task)`` for each task, in order, as soon as it is known."""
    import joblib  # Slow to import, and a single solve needs neither.
    from tqdm.auto import tqdm

    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise InputError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")
    if joblib.effective_n_jobs(n_jobs) == 1:
        results = (function(*task) for task in tasks)
    else:
        calls = (joblib.delayed(_with_one_thread)(function, task) for task in tasks)
        try:
            pool = joblib.Parallel(n_jobs, return_as="generator")
        except ValueError:  # The "multiprocessing" back end returns everything at the end.
            pool = joblib.Parallel(n_jobs)
        results = pool(calls)
    yield from tqdm(results, desc=label, total=len(tasks)) if progress else results


def _with_one_thread(function: Callable[..., Any], task: tuple[Any, ...]) -> Any:
    """Limit BLAS inside the task, since joblib cannot do so for a cluster's workers."""
    with as_one_of_many():
        return function(*task)
