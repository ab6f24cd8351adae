"""The site file's costs, goal and management periods."""

import math
from collections.abc import Sequence

from remedcore._aquifer.definition import Aquifer
from remedcore._control.charges import Tariff
from remedcore._errors import InputError
from remedcore._io.site import schema
from remedcore._io.site.reading import Reader
from remedcore._io.units import number
from remedcore._planning.problem.definition import Goal, Limit, Prices


def read_prices(site: schema.Site, reader: Reader, aquifer: Aquifer) -> Prices:
    costs, year = site.costs, number("1 year", "time", reader.units)
    if costs.per_mass and not reader.solutes:
        raise InputError("costs.per_mass: there is no [solute] whose mass could be removed")
    if costs.plant and costs.plant.steps and costs.plant.exponent is not None:
        raise InputError("costs.plant.exponent: has no meaning beside costs.plant.steps; give one of the two")
    pump, plant = (
        Tariff(**given.model_dump(exclude_none=True)) if given else Tariff(0.0, 1.0)
        for given in (costs.pump, costs.plant)
    )
    zones = (site.zones[zone.entry].drilling for zone in aquifer.zones)
    return Prices(
        treatment=costs.treatment,
        lift=costs.lift,
        injection=costs.injection,
        discount=math.log1p(costs.discount_rate) / year,
        year=year,
        yearly=costs.per_year / year,
        running=costs.per_well_year / year,
        mass=costs.per_mass,
        drilling=(costs.drilling, *(costs.drilling if price is None else price for price in zones)),
        pump=pump,
        plant=plant,
        currency=costs.currency.strip(),
    )


def read_management(time: schema.Time, reader: Reader) -> tuple[int, ...]:
    """One count is repeated until the periods end, which may cut the last short."""
    given, periods = time.management, len(reader.periods)
    if not given:
        return ()
    if isinstance(given, int):
        return tuple(min(given, periods - first) for first in range(0, periods, given))
    if sum(given) != periods:
        raise InputError(f"time.management: its counts add up to {sum(given)}, and time.periods is {periods}")
    return tuple(given)


def read_goal(site: schema.Site, reader: Reader, limits: Sequence[Limit]) -> Goal:
    goal = site.goal
    if goal.minimize == "cost" and goal.max_cost is not None:
        raise InputError('goal.max_cost: is the budget for goal.minimize = "time" or "mass", not for "cost"')
    if goal.minimize == "mass" and not reader.solutes:
        raise InputError("goal.minimize: there is no [solute] whose mass could be left")
    if goal.minimize == "time" and goal.free_end is False:
        raise InputError('goal.free_end: cannot be false, as goal.minimize = "time" chooses the end')
    free_end = bool(goal.free_end) or goal.minimize == "time"
    if free_end and goal.minimize != "mass" and not any(limit.when == "end" for limit in limits):
        key = "free_end" if goal.free_end else "minimize"
        raise InputError(f'goal.{key}: nothing says when the clean-up is done; give a limit when = "end"')
    return Goal(goal.minimize, math.inf if goal.max_cost is None else goal.max_cost, free_end)
