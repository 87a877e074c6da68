"""A solver's progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import inf

Watch = Callable[[int, float], None]
"""Is told the iteration and the certified gap."""


@contextmanager
def gap_bar(shown: bool) -> Iterator[Watch | None]:
    """Yield a function that shows the iteration and the certified gap, or None if not shown."""
    if not shown:
        yield None
        return
    from tqdm.auto import tqdm

    with tqdm(desc="solving") as bar:

        def watch(iteration: int, gap: float) -> None:
            bar.set_postfix_str(f"gap {gap:.1e}" if gap < inf else "no gap yet", refresh=False)
            bar.update(iteration - bar.n)

        yield watch
