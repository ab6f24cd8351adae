"""Which of a table's analytes are a site's solutes."""

from collections.abc import Sequence
from contextlib import suppress

from remedcore._aquifer.definition import Aquifer
from remedcore._errors import InputError, blaming
from remedcore._io.samples.names import listed
from remedcore._io.samples.rules import chosen_analytes
from remedcore._io.tables.titles import TITLES, folded

_UNNAMED = TITLES["concentration"] + TITLES["result"]


def matched(aquifer: Aquifer, wanted: Sequence[str], known: list[str]) -> tuple[dict[int, str], list[str]]:
    """Return the analyte of each solute that has one, and any warnings.

    Each that is `wanted` is "SOLUTE=analyte", or the analyte alone if the site has one solute.
    """
    unnamed, names = [name for name in known if folded(name) in _UNNAMED][:1], aquifer.names
    found = {at: own for at, name in enumerate(names) if (own := _namesake(name, known))}
    for text in wanted:
        name, paired, analyte = text.partition("=") if names else ("", "", "")
        with blaming("analyte" * bool(names)):
            solute = aquifer.solute_named(name if paired or len(names) > 1 else None)
        if paired or len(names) < 2:
            found[solute] = chosen_analytes([analyte.strip() or text], known)[0]
        elif solute not in found:
            found[solute] = chosen_analytes(unnamed or [text], known)[0]
    if not found and len(names) < 2:
        found[0] = chosen_analytes(unnamed or None, known)[0]
    advice = "pair them as in --analyte SOLUTE=ANALYTE"
    if not found:
        raise InputError(f"none of its analytes ({listed(known)}) is a solute ({listed(names)}); {advice}")
    lacking = [name for at, name in enumerate(names) if at not in found]
    unread = [name for name in known if name not in found.values()]
    note = (
        f"there are no samples of {listed(lacking)}, and {listed(unread)} is not read; if need be, {advice}"
    )
    return found, [note] * bool(lacking and unread)


def _namesake(name: str, known: list[str]) -> str | None:
    with suppress(InputError):
        return chosen_analytes([name], known)[0]
    return None
