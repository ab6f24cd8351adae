"""Save files. Each is replaced whole or not at all."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import chain, count
from pathlib import Path

from remedcore._errors import InputError

_SET_ASIDE: ContextVar[list[str] | None] = ContextVar("set aside", default=None)


def prepare_folder(folder: Path) -> Path:
    """Make sure of the folder before any long work is done for it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot write in this folder: {error.strerror}") from None
    return folder


@contextmanager
def past_locked_files() -> Iterator[None]:
    """Within this, what cannot take a file's place is saved beside it, and the error is raised at the end."""
    token = _SET_ASIDE.set(notes := list[str]())
    try:
        yield
    finally:
        _SET_ASIDE.reset(token)
        if notes:
            raise OSError("\nerror: ".join(notes))


def _put(draft: Path, path: Path) -> None:
    """Windows lets no file be replaced while Excel has it open."""
    try:
        draft.replace(path)
    except OSError as error:
        if (notes := _SET_ASIDE.get()) is None:
            raise
        names = (path.with_stem(f"{path.stem}_new{number or ''}") for number in chain([0], count(2)))
        draft.replace(beside := next(name for name in names if not name.exists()))
        notes.append(
            f"{path}: cannot be replaced ({error.strerror}); is it open in another program? "
            f"The new one is {beside.name}"
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft that takes the file's place once it is complete."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield draft
        _put(draft, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def write(path: Path, data: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(data)
