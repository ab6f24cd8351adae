"""Keep BLAS to one thread while our own work has the cores."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Any


class _OneBlasThread:
    """BLAS has one setting for the whole process, so the first caller sets it and the last restores it."""

    def __init__(self) -> None:
        self._lock, self._callers = Lock(), 0
        self._libraries: Any = None
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._libraries is None:
                from threadpoolctl import ThreadpoolController

                self._libraries = ThreadpoolController()
            if not self._callers:
                self._limit = self._libraries.limit(limits=1, user_api="blas")
            self._callers += 1
        try:
            yield
        finally:
            with self._lock:
                self._callers -= 1
                if not self._callers:
                    self._limit.restore_original_limits()


# Our threads and processes take the cores, and a result must not depend on how many there are.
one_blas_thread = _OneBlasThread()
