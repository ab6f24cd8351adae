"""What the site allows a network's rates to be."""

from collections.abc import Sequence

import numpy as np

from remedcore._arrays import Floats
from remedcore._control.problem import Controls
from remedcore._errors import InputError
from remedcore._planning.problem.definition import Definition, Well
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study


def highest_rate(definition: Definition, well: Well) -> float:
    if well.max_rate is None and definition.max_total_rate == np.inf:
        raise InputError(f"wells.max_rate: is missing for {well.name!r}, and planning needs it")
    return definition.max_total_rate if well.max_rate is None else well.max_rate


def rate_bounds(definition: Definition, wells: Sequence[int]) -> tuple[Floats, Floats]:
    chosen = [definition.wells[well] for well in wells]
    return np.array([w.min_rate for w in chosen], float), np.array(
        [highest_rate(definition, w) for w in chosen], float
    )


def obstacle(definition: Definition, wells: Sequence[int]) -> str | None:
    """Say why these wells cannot be built together, if they cannot."""
    new = sum(not definition.wells[well].existing for well in wells)
    if definition.max_count is not None and new > definition.max_count:
        return f"wells.max_count: is {definition.max_count}, and these are {new} new wells"
    lowest, highest = rate_bounds(definition, wells)
    least, most = np.maximum(lowest, 0).sum(), min(np.maximum(highest, 0).sum(), definition.max_total_rate)
    if least > definition.max_total_rate:
        return "wells.max_total_rate: is less than these wells' lowest rates together"
    low, high = definition.reinjection or (0.0, np.inf)
    # A well that must extract cannot also inject.
    if low * least > np.maximum(-lowest, 0).sum() or np.maximum(-highest, 0).sum() / high > most:
        return "wells.reinjection: these wells' lowest and highest rates cannot keep this balance"
    return None


def controls(
    definition: Definition, pumping: Pumping, lowest: Floats, highest: Floats, stages: int
) -> Controls:
    ends = pumping.by_port(np.array([lowest, highest]))
    twins = np.flatnonzero(np.diff(pumping.owner) == 0)
    extracting, injecting = np.maximum(pumping.sign, 0), np.maximum(-pumping.sign, 0)
    rows = []
    if definition.max_total_rate * pumping.unit < ends.max(axis=0) @ extracting:
        rows.append([*extracting, -np.inf, definition.max_total_rate * pumping.unit])
    if definition.reinjection:
        low, high = definition.reinjection
        rows.append([*(injecting - high * extracting), 0 if low == high else -np.inf, 0])
        if 0 < low < high:
            rows.append([*(low * extracting - injecting), -np.inf, 0])
    return Controls(
        lower=np.tile(ends.min(axis=0), (stages, 1)),
        upper=np.tile(ends.max(axis=0), (stages, 1)),
        rows=np.array(rows, float).reshape(-1, len(extracting) + 2),
        exclusive=np.column_stack([twins, twins + 1]),
    )


def aims(definition: Definition) -> Floats:
    """Return each limit's bound, less the safety margin."""
    margin = definition.uncertainty.margin
    return np.array([limit.bound - margin * limit.sign * limit.scale for limit in definition.limits], float)


def tidy(definition: Definition, rates: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Undo the round-off that would leave a rate beside its bound, or a total above its own."""
    noise = 1e-12 * np.abs(rates).max()
    for bound in (np.zeros(1), lowest, highest):
        rates = np.where(np.abs(rates - bound) <= noise, bound, rates)
    over = np.maximum(rates, 0).sum(axis=1) - definition.max_total_rate
    slack = np.minimum(rates - np.maximum(lowest, 0), highest - rates)
    for period in np.flatnonzero((over > -0.01 * noise) & (slack.max(axis=1) > np.abs(over) + noise)):
        rates[period, slack[period].argmax()] -= over[period] + 0.01 * noise
    return rates


def admissible(study: Study, wells: Sequence[int], rates: Floats) -> Floats:
    """Return rates (periods, wells) near these that keep their bounds, the total and the balance."""
    lowest, highest = rate_bounds(study.definition, wells)
    pumping = Pumping(study, wells, highest > 0, lowest < 0)
    found = controls(study.definition, pumping, lowest, highest, len(rates)).nearest(pumping.by_port(rates))
    return tidy(study.definition, pumping.by_well(found), lowest, highest)
