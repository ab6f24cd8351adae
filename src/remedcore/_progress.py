"""How long work reports on itself, and is stopped."""

import logging
from collections.abc import Callable
from typing import Any

from remedcore._errors import InputError

# Told what is being done, how many of its parts are done, and how many there are if that is known.
Progress = Callable[[str, int, int | None], None]
# A caller's own, which returns True to cancel.
Callback = Callable[[str, int, int | None], bool | None]


class Cancelled(Exception):
    """A ``progress`` callback returned True. From planning, `plan` is the best found so far, or None."""

    plan: Any = None


def silent(doing: str, done: int, total: int | None) -> None:
    """Report nothing."""


def reporting(callback: Callback | None) -> Progress:
    """Return what logs each report and hands it to a caller's callback, which may cancel."""
    import numpy as np

    if callback is not None and not callable(callback):
        raise InputError(f"progress: expected a function of (doing, done, total); found {callback!r}")

    def report(doing: str, done: int, total: int | None) -> None:
        logging.getLogger("remedcore").info("%s: %d%s", doing, done, f" of {total}" if total else "")
        if callback and isinstance(stop := callback(doing, done, total), bool | np.bool_) and stop:
            raise Cancelled("the progress callback asked to stop")

    return report
