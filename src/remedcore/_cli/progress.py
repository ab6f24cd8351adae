"""Progress on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from remedcore._progress import Progress, silent

_LOG_EVERY = 5.0


@contextmanager
def progress_bar(quiet: bool) -> Iterator[Progress]:
    """A bar on a terminal; elsewhere, a line every few seconds."""
    if quiet or not sys.stderr.isatty():
        yield silent if quiet else _Log()
        return
    from rich import console, progress

    columns = (progress.TextColumn("{task.description}"), progress.BarColumn(), progress.TimeElapsedColumn())
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Starting", total=None)
        yield lambda doing, done, total: bar.update(
            task, description=_line(doing, done, total), completed=done, total=total
        )


def _line(doing: str, done: int, total: int | None) -> str:
    return f"{doing}: {done}" + (f" of {total}" if total else "")


class _Log:
    def __init__(self) -> None:
        self._last = time.monotonic()

    def __call__(self, doing: str, done: int, total: int | None) -> None:
        if time.monotonic() - self._last > _LOG_EVERY:
            self._last = time.monotonic()
            print(_line(doing, done, total), file=sys.stderr)
