"""The site file's wells, observations, costs and search, checked against each other."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from remedcore._aquifer.definition import Aquifer
from remedcore._errors import InputError, blaming
from remedcore._io.kinds import exactly_one
from remedcore._io.site import schema
from remedcore._io.site.limits_section import read_limits
from remedcore._io.site.map_section import read_backdrop
from remedcore._io.site.project_section import read_goal, read_management, read_prices
from remedcore._io.site.reading import Reader
from remedcore._io.site.uncertainty_section import read_uncertainty
from remedcore._io.site.wells_section import read_well
from remedcore._planning.problem.definition import (
    Definition,
    Observation,
    Search,
    Well,
)
from remedcore._planning.problem.siting import closeness, drilled


def read_planning(site: schema.Site, reader: Reader, aquifer: Aquifer, plain: Aquifer) -> Definition:
    """The `plain` aquifer is the same before its mesh was refined."""
    for key, sites in (("wells", site.wells.sites), ("observations", site.observations.sites)):
        for name, count in Counter(entry.name for entry in sites).items():
            if count > 1:
                raise InputError(f"{key}.sites: the name {name!r} is repeated")
    prices, management = read_prices(site, reader, aquifer), read_management(site.time, reader)
    listed = (read_well(given, site, reader, management) for given in site.wells.sites)
    wells, observations = tuple(drilled(aquifer, prices, list(listed))), []
    within = reader.region(site.wells.within, "wells.within") if site.wells.within else None
    new_well = read_well(None, site, reader, management)
    for entry in site.observations.sites:
        with blaming(f"observations.sites: {entry.name!r}"):
            observations.append(Observation(entry.name, reader.spot(entry.at, entry)))
    total = site.wells.max_total_rate
    if within and site.search.mirror:
        raise InputError("search.mirror: needs listed wells, so it has no meaning beside wells.within")
    with blaming("search.mirror"):
        mirror = _mirror(site.search.mirror, wells) if site.search.mirror else None
    limits = read_limits(site, reader, observations)
    return Definition(
        title=site.title,
        units=reader.units,
        aquifer=aquifer,
        wells=wells,
        max_total_rate=math.inf if total is None else total,
        max_count=site.wells.max_count,
        reinjection=_reinjection(site.wells.reinjection, (*wells, *[new_well] * bool(within))),
        observations=tuple(observations),
        prices=prices,
        limits=limits,
        search=Search(**site.search.model_dump(exclude={"mirror"}), mirror=mirror),
        uncertainty=read_uncertainty(site, reader, plain, limits),
        goal=read_goal(site, reader, limits),
        management=management,
        aftercare=site.time.aftercare,
        new_well=new_well,
        within=within,
        min_distance=site.wells.min_distance,
        backdrop=read_backdrop(site.map, reader),
        start=site.time.start,
        day_first=site.time.day_first,
    )


def _reinjection(given: list[float] | None, wells: Sequence[Well]) -> tuple[float, float] | None:
    if given is None:
        return None
    if given[0] > given[-1] or not given[-1]:
        raise InputError("wells.reinjection: give a share above 0, or the least and then the most")
    if given[0] and not any(well.min_rate < 0 for well in wells):
        raise InputError("wells.reinjection: no well may inject; give some a negative min_rate")
    return given[0], given[-1]


def _mirror(given: schema.Mirror, wells: Sequence[Well]) -> tuple[tuple[int, ...], ...]:
    """Group each well with its image; one on the axis stands alone."""
    exactly_one(given, "x", "y")
    axis, line = (0, given.x) if given.y is None else (1, given.y)
    points = np.array([well.spot.at[:2] for well in wells]).reshape(-1, 2)
    images = points.copy()
    images[:, axis] = 2 * np.array(line) - points[:, axis]
    groups = set()
    for index, image in enumerate(images):
        twins = np.flatnonzero(np.abs(points - image).max(axis=1) <= closeness(points)).tolist()
        if not twins:
            raise InputError(f"the well {wells[index].name!r} has no image at {image.tolist()}")
        groups.add((index,) if index in twins else tuple(sorted((index, twins[0]))))
    return tuple(sorted(groups, key=lambda group: (len(group), group)))
