"""The names of wells and samples: which are the same, and the joining of two tables by them."""

import re
from collections.abc import Callable, Collection, Iterable
from unicodedata import normalize

import numpy as np

from remedcore._arrays import Indices
from remedcore._io.tables.table import Cells, mapped

_MOST_NAMED = 5
_SUFFIX = r"(?i)(.+?)[ _(-]+(?:{})[ -]?\d?\)?"
_DUPLICATE = re.compile(_SUFFIX.format("dup|dupe|duplicate|fd|field dup(?:licate)?|rep|replicate|split"))
_SPIKE = re.compile(r"(?i)(.+?)[ _(-]*(?:ms|msd|ms/msd|spike)[ -]?\d?\)?")
_BLANK_CODE = re.compile(r"(?i)(?<![a-z])(tb|fb|eb|rb)(?![a-z])")
_BLANK = re.compile(
    r"(?i)(.*[ _(-])?((trip|field|equip(ment)?|rins(e|ate)|method|lab)[ _-]?blank|rinsate).*|blank"
)
# The short names of a common chain, and what laboratories call its members.
_ALIASES = (
    ("PCE", "tetrachloroethene", "tetrachloroethylene", "perchloroethylene"),
    ("TCE", "trichloroethene", "trichloroethylene"),
    ("DCE", "cDCE", "cis-DCE", "cis-1,2-DCE", "cis-1,2-dichloroethene", "cis-1,2-dichloroethylene"),
    ("VC", "vinyl chloride", "chloroethene"),
)


def comparable(name: str) -> str:
    return normalize("NFC", name).strip().casefold()


def plainly(analyte: str) -> str:
    return comparable(normalize("NFKC", analyte)).rstrip(".")


def loosely(name: str) -> str:
    """MW-01 and mw 1 come out alike, and MW-1-1 and MW-11 do not."""
    return " ".join(part.lstrip("0") or "0" for part in re.findall(r"\d+|[^\W\d_]+", comparable(name)))


def listed(names: Iterable[object]) -> str:
    """Return the first few names, for a message."""
    distinct = list(dict.fromkeys(map(str, names)))
    return ", ".join(distinct[:_MOST_NAMED]) + ", ..." * (len(distinct) > _MOST_NAMED)


def is_control(name: str, others: Collection[str]) -> bool:
    """Say whether a name is that of a blank, or of the spike of one of the `others`, which are comparable."""
    spiked = _SPIKE.fullmatch(name)
    return bool(_BLANK.fullmatch(name) or (spiked and comparable(spiked[1]) in others))


def is_coded_blank(sample: str, well: str) -> bool:
    """A sample TB-1 is a trip blank, unless its well is so named, as a test boring may be."""
    return bool((code := _BLANK_CODE.search(sample)) and code[1].lower() not in well.lower())


def original(name: str, others: Collection[str]) -> str:
    """Return the well of a duplicate such as "MW-1 DUP", if it is among the `others`."""
    found = _DUPLICATE.fullmatch(name)
    return found[1] if found and comparable(found[1]) in others else name


def rows_of(names: Cells, among: Cells, alike: Callable[[str], str] = comparable) -> Indices:
    """Return the first row that has each name, or -1. Two names that only `alike` makes one match nothing."""
    first: dict[str, int] = {}
    for row, name in enumerate(among.tolist()):
        earlier = first.setdefault(key := alike(name), row if name else -1)
        if earlier >= 0 and comparable(among[earlier]) != comparable(name):
            first[key] = -1
    return np.asarray(mapped(lambda name: first.get(alike(name), -1), names, np.intp))


def aliases(name: str) -> tuple[str, ...]:
    return next((group for group in _ALIASES if loosely(name) in map(loosely, group)), ())
