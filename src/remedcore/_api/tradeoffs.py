"""Designs for several values of one key, side by side."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from remedcore._api.confirming import Program
from remedcore._api.optimize import Checks, find_design, stored
from remedcore._api.plan import Plan
from remedcore._api.site import Site, heading, load, study_of
from remedcore._errors import InputError, blaming
from remedcore._io.results import tables
from remedcore._planning.drafts import Draft
from remedcore._progress import Callback, reporting
from remedcore._report.html import fragment
from remedcore._report.tradeoff_summary import tradeoff_sections, tradeoff_table, worded

if TYPE_CHECKING:
    from pandas import DataFrame


class Tradeoff:
    """A plan for each value of a key. Get one from `tradeoff`."""

    def __init__(self, site: Site, key: str, values: list[Any], plans: list[Plan], /) -> None:
        self._site, self._key, self._values, self._plans = site, key, values, plans

    @property
    def plans(self) -> list[Plan]:
        """In the order of the values."""
        return list(self._plans)

    @property
    def warnings(self) -> list[str]:
        """What to know before you trust it."""
        pairs = zip(self._values, self._plans, strict=True)
        return [f"{self._key} = {worded(value)}: {note}" for value, plan in pairs for note in plan.warnings]

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        return {
            **heading(self._site),
            "key": self._key,
            "values": list(map(_plain, self._values)),
            "plans": [plan.to_dict() for plan in self._plans],
            "warnings": self.warnings,
        }

    def to_frames(self) -> dict[str, "DataFrame"]:
        """Return the ``tradeoff``, with a row for each value, as a pandas data frame."""
        header, *rows = tradeoff_table(self.to_dict())
        return tables.as_frames({"tradeoff": tables.Listing(list(map(str, header)), rows)})

    def _repr_html_(self) -> str:
        return fragment(result := self.to_dict(), tradeoff_sections(result))

    def __repr__(self) -> str:
        return f"<Tradeoff: {len(self._plans)} plans, over {self._key}>"


def _plain(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value if value is None or isinstance(value, int | float) else str(value)


def tradeoff(
    site: Site,
    key: str,
    values: Iterable[Any],
    *,
    seed: int = 0,
    verify: bool = True,
    converge: bool | None = None,
    confirm: Program = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: Callback | None = None,
) -> Tradeoff:
    """Design for each value of a key.

    Each design starts from the networks of those before it. Where the key is a fixed or a yearly cost, the
    networks that are solved once serve all.

    Parameters
    ----------
    site
        From `load`. Its source is read again for each value, before any design begins.
    key, values
        A dotted key, as for ``overrides``, and what to set it to.
    seed, verify, converge, confirm, workers, executor, progress
        As for `design`.
    """
    study_of(site)
    if site._source is None:
        raise InputError("site: its keys cannot be changed, as it is a plan's; give one from remedcore.load")
    if not isinstance(key, str) or isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"expected a dotted key and a list of values; found {key!r} and {values!r}")
    if not (values := list(values)):
        raise InputError(f"{key}: there are no values")
    (source, overrides), sites, tell = site._source, [], reporting(progress)
    for value in values:
        with blaming(f"{key} = {worded(_plain(value))}"):
            kept = {other: given for other, given in overrides.items() if other != key}
            sites.append(load(source, overrides=kept | {key: value}))
    with TemporaryDirectory() as folder:

        def designed(at: int, others: list[Plan]) -> Plan:
            def told(doing: str, done: int, total: int | None) -> None:
                tell(f"Value {at + 1} of {len(sites)}. {doing}", done, total)

            own = Path(folder) / study_of(sites[at]).definition.fingerprint
            with stored(sites[at], own, resume=False, reuse=True) as store:
                hints = [hint for other in others for hint in _hints(other)]
                return find_design(
                    sites[at], seed, Checks(verify, converge, confirm), workers, executor, told, store, hints
                )

        plans: list[Plan] = []
        for at in range(len(sites)):
            plans.append(designed(at, plans[::-1][:2]))
    return Tradeoff(site, key, values, plans)


def _hints(plan: Plan) -> list[Draft]:
    """A plan, and its next best network."""
    draft = plan._answer.draft
    found = [draft.schedule, *(draft.search.ranked[1:2] if draft.search else ())]
    return [Draft(draft.rung, one) for one in found if one.feasible]
