"""The Dask cluster that `--scheduler` names."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from remedcore._errors import InputError
from remedcore._io.extras import library

_PATIENCE = 10


@contextmanager
def cluster_at(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    distributed = library("distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, AssertionError) as error:
        raise InputError(f"--scheduler: cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        yield client
