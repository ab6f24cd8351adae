"""One well of the site file, with its rules checked against each other."""

import math
from itertools import accumulate

from remedcore._errors import InputError, blaming
from remedcore._io.site import schema
from remedcore._io.site.reading import Reader
from remedcore._planning.problem.definition import Drilling, Well


def read_well(
    given: schema.Well | None, site: schema.Site, reader: Reader, management: tuple[int, ...]
) -> Well:
    """It has no ground and no fixed cost yet. Without `given`, it is any well that is not listed."""
    listed = given is not None
    given = given or schema.Well.model_construct(name="a new well", at=[0.0, 0.0], existing=False)
    shared = {key: getattr(site.wells, key) for key in schema.WellSettings.model_fields}
    own = {"screen", "layers"} if given.screen or given.layers or given.at[2:] else set()
    well = given.model_copy(
        update={key: shared[key] for key in shared.keys() - own if getattr(given, key) is None}
    )
    checked = listed or bool(site.wells.within) or not site.wells.sites
    with blaming(f"wells.sites: {well.name!r}" if listed else "wells"):
        spot = reader.spot(well.at, well if checked else None)
    with blaming(f"wells.sites: rates of {well.name!r}"):
        rates = None if well.rates is None or not listed else reader.by_period(well.rates)
    with blaming(
        f"wells.sites: concentration of {well.name!r}" if given.concentration else "wells.concentration"
    ):
        carried = tuple(reader.by_solute(well.concentration or 0.0, 0.0))
    once = site.costs.per_well * (not well.existing) if well.per_well is None else well.per_well
    found = Well(
        name=well.name,
        spot=spot,
        ground=math.nan,
        existing=bool(well.existing),
        min_water_column=well.min_water_column,
        fixed_cost=math.nan,
        min_rate=well.min_rate or 0.0,
        max_rate=well.max_rate,
        radius=well.radius,
        concentration=carried,
        rates=rates,
        drilling=Drilling(well.drilling, well.depth, once),
        window=_window(well, len(reader.periods), management) if checked else None,
        max_change=math.inf if well.max_change is None else well.max_change,
        min_running_rate=well.min_running_rate or 0.0,
        staged=bool(well.staged and not well.existing),
    )
    if checked:
        _require_agreement(found, site.wells.max_total_rate)
    return found


def _window(well: schema.Well, periods: int, management: tuple[int, ...]) -> tuple[int, int] | None:
    """A rate is shared by a whole management period, so only those that lie wholly inside count."""
    if not well.periods:
        return None
    first, last = well.periods
    if not first <= last <= periods:
        raise InputError(
            f"wells.periods: expected the first and then the last, up to time.periods = {periods}; found "
            f"{well.periods} for {well.name!r}"
        )
    edges = [edge for edge in accumulate([0, *(management or [1] * periods)]) if first - 1 <= edge <= last]
    if len(edges) < 2:
        raise InputError(
            f"wells.periods: {well.periods} for {well.name!r} holds no whole period of time.management"
        )
    return None if (edges[0], edges[-1]) == (0, periods) else (edges[0], edges[-1])


def _require_agreement(well: Well, total: float | None) -> None:
    lowest, least, whose = well.min_rate, well.min_running_rate, f"for {well.name!r}"
    highest = math.inf if well.max_rate is None else well.max_rate
    if highest < lowest:
        raise InputError(f"wells.max_rate: {highest:g} {whose} is below min_rate {lowest:g}")
    for key, most in (("max_rate", highest), ("max_total_rate", math.inf if total is None else total)):
        if least > max(most, -lowest) and (lowest or highest):
            raise InputError(f"wells.min_running_rate: {least:g} {whose} is above wells.{key}, {most:g}")
    for key, first in (("min_running_rate", least), ("min_rate", max(lowest, -highest))):
        if well.window and first > well.max_change:
            raise InputError(
                f"wells.max_change: {well.max_change:g} {whose} is less than wells.{key}, {first:g}, so it "
                "could not start and stop as wells.periods asks"
            )
    if well.window and not well.max_change:
        raise InputError(
            f"wells.max_change: is 0 {whose}, so it could not start and stop as wells.periods asks"
        )
