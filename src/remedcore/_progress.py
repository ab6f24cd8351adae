"""How long work reports on itself."""

from collections.abc import Callable

# Told what is being done, how many of its parts are done, and how many there are if that is known.
Progress = Callable[[str, int, int | None], None]


def silent(doing: str, done: int, total: int | None) -> None:
    """Report nothing."""
