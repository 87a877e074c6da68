"""What a command returns."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Outcome:
    """The text for people, the same for ``--json``, and the exit status."""

    text: str
    data: dict[str, Any]
    status: int = 0
