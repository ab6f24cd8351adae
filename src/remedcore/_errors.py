"""The error that bad input raises."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from numbers import Integral


class InputError(ValueError):
    """Something that the user gave cannot be used. The message names the file, the key and the cause."""


@contextmanager
def blaming(where: str | None) -> Iterator[None]:
    """Put a file or a key in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        if not where:
            raise
        raise type(error)(f"{where}: {error}") from None


def whole(name: str, given: object, least: int) -> int:
    if not isinstance(given, Integral) or int(given) < least:
        raise InputError(f"{name}: expected a whole number from {least} up; found {given!r}")
    return int(given)


def placed(point: Iterable[float]) -> str:
    """Return a point as messages name it."""
    return str([float(f"{x:.10g}") for x in point])


def tally(counts: Mapping[str, int]) -> str:
    """Return counts as messages list them."""
    words = (key.replace("non_", "non-").replace("_", " ") for key in counts)
    return ", ".join(f"{count:,} {word}" for word, count in zip(words, counts.values(), strict=True))


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest known one, or else a list."""
    known = list(known)
    folded = {name.casefold(): name for name in known}
    if near := get_close_matches(word.casefold(), folded, n=1):
        return f"did you mean {folded[near[0]]!r}?"
    if not known:
        return "there are none"
    return "choose from " + ", ".join(known[:30]) + (", ..." if len(known) > 30 else "")
