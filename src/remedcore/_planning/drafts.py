"""Plans on their way, and what one can tell the search for another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from remedcore._arrays import Floats
from remedcore._planning.accuracy.verification import Verdict
from remedcore._planning.networks.record import Score, score
from remedcore._planning.networks.search import Searched
from remedcore._planning.networks.tasks import Rung, Task, with_variant
from remedcore._planning.problem.definition import Definition, Variant
from remedcore._planning.problem.siting import new_wells
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import stretched
from remedcore._planning.rates.schedule import Schedule
from remedcore._planning.reliability.checking import Reliability


@dataclass(frozen=True, eq=False)
class Answer:
    """A schedule on the model that it was made for. `notes` say what was wanted but could not be done.

    It is `over_budget` if no plan is cheap enough; then it is the cheapest. A `guide` is a far cheaper
    model that the planner made for its wells. MODFLOW has confirmed it in so many `runs`.
    """

    study: Study
    schedule: Schedule
    search: Searched | None = None
    verification: Verdict | None = None
    refinements: int = 0
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    over_budget: bool = False
    mass_left: float | None = None
    guide: Study | None = None
    runs: int = 0
    reliability: Reliability | None = None

    @property
    def draft(self) -> "Draft":
        return Draft(self.study, self.schedule, self.search)


class Draft(NamedTuple):
    """A schedule for the wells and periods of a rung's definition, and the search that found it."""

    rung: Rung
    schedule: Schedule
    search: Searched | None = None

    @property
    def score(self) -> Score:
        """Its total is the whole cost, so that drafts of different lengths compare."""
        miss, total = score(self.rung.definition, self.schedule)
        return Score(miss, total + self.rung.definition.yearly_cost)

    @property
    def points(self) -> Floats:
        return self.rung.definition.well_points[list(self.schedule.wells)]

    @property
    def new_points(self) -> Floats:
        return np.asarray(
            self.points[np.array(self.schedule.wells, int) >= listed_wells(self.rung.definition)]
        )


class Planner(Protocol):
    """One job, such as a design that holds, on any variant of its site. Other drafts serve as hints."""

    def sketch(self, variant: Variant, hints: Sequence[Draft]) -> Draft:
        """Return a rough idea of the best plan, at a small share of a draft's work."""

    def draft(self, variant: Variant, hints: Sequence[Draft], search: bool = True) -> Draft:
        """Return the best plan at about its final cost. Without a `search`, it has the first hint's wells."""

    def finish(self, draft: Draft) -> Answer: ...


def listed_wells(definition: Definition) -> int:
    return len((definition.origin or definition).wells)


def hinted(hints: Sequence[Draft], definition: Definition) -> Iterator[Task]:
    """Yield the hints whose wells a site has: a listed one by its name, and a new one by its place."""

    def identity(own: Definition, well: int) -> object:
        return own.wells[well].name if well < listed_wells(own) else own.wells[well].spot.at

    known = {identity(definition, well): well for well in range(len(definition.wells))}
    for rung, found, _ in hints:
        wells = [known.get(identity(rung.definition, well), -1) for well in found.wells]
        if wells and min(wells) >= 0:
            rates = stretched(found.rates, rung.definition, definition)
            yield Task("screen", tuple(sorted(wells)), rates[:, np.argsort(wells)])


def together(site: Study, drafts: Sequence[Draft]) -> tuple[Rung, list[Schedule]]:
    """Return one rung with just the new wells that some drafts use, and their schedules on that."""
    first, listed = drafts[0].rung, listed_wells(drafts[0].rung.definition)
    places = list(dict.fromkeys(tuple(at) for draft in drafts for at in draft.new_points.tolist()))
    wells = new_wells(site, np.array(places))

    def renumbered(draft: Draft) -> Schedule:
        new = {
            well: well if well < listed else listed + places.index(tuple(at))
            for well, at in zip(draft.schedule.wells, draft.points.tolist(), strict=True)
        }
        held_back = tuple(new[well] for well in draft.schedule.held_back if well in new)
        return replace(draft.schedule, wells=tuple(new.values()), held_back=held_back)

    return with_variant(first, first.definition.variant._replace(wells=wells)), list(map(renumbered, drafts))


def alone(site: Study, draft: Draft) -> Draft:
    """Return a draft on a rung that has no new wells but its own, with the runners-up that need no others."""
    definition, search = draft.rung.definition, draft.search
    if not definition.variant.wells:
        return draft
    known = {*range(listed_wells(definition)), *draft.schedule.wells}
    others = [
        Draft(draft.rung, one) for one in (search.ranked[1:] if search else ()) if known >= set(one.wells)
    ]
    rung, ranked = together(site, [draft, *others])
    return Draft(rung, ranked[0], search and replace(search, ranked=ranked))
