"""The packages that a site does without, and those that it would have to."""

from collections.abc import Sequence

from remedcore._errors import InputError, suggestion


def _plain(word: str) -> str:
    return word.strip().lower()


class LeftOut:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = {_plain(name): name for name in names}
        self._seen: dict[str, None] = {}
        self._refused: dict[str, str] = {}

    def drops(self, kind: str, name: str) -> bool:
        """A type may be given with the 6 that a name file has."""
        own = [_plain(word) for word in (kind, f"{kind}6", name) if word]
        self._seen |= dict.fromkeys(own)
        return any(word in self._names for word in own)

    def refuse(self, name: str, what: str) -> None:
        self._refused[name.upper()] = what

    def conclude(self) -> None:
        if self._refused:
            listed = "; ".join(f"{name} ({what})" for name, what in self._refused.items())
            names = ", ".join(f'"{name}"' for name in (*self._names.values(), *self._refused))
            raise InputError(
                f"this cannot be solved or approximated: {listed}. To go on, set without = [{names}]"
            )
        for plain, name in self._names.items():
            if plain not in self._seen:
                known = [word.upper() for word in self._seen if f"{word}6" in self._seen or word[-1] != "6"]
                raise InputError(f"without: the model has no {name!r}; {suggestion(name, known)}")
