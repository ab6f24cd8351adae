"""What the site allows a network's rates to be."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from math import dist

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError
from remedcore._planning.problem.definition import Definition, Well

# A given schedule may pass a rule by this share, as rounded figures do.
_ROUNDED = 1e-4


def highest_rate(definition: Definition, well: Well) -> float:
    if well.max_rate is None and definition.max_total_rate == np.inf:
        raise InputError(f"wells.max_rate: is missing for {well.name!r}, and planning needs it")
    return definition.max_total_rate if well.max_rate is None else well.max_rate


def rate_bounds(definition: Definition, wells: Sequence[int]) -> tuple[Floats, Floats]:
    chosen = [definition.wells[well] for well in wells]
    return np.array([w.min_rate for w in chosen], float), np.array(
        [highest_rate(definition, w) for w in chosen], float
    )


def windows(definition: Definition, wells: Sequence[int]) -> Flags:
    """Return (periods, wells): whether each may run. The aftercare is like the last period before it."""
    periods = np.arange(len(definition.aquifer.periods)).clip(max=definition.finish - 1)[:, None]
    first, end = np.reshape([definition.wells[well].window or (0, np.inf) for well in wells], (-1, 2)).T
    return np.asarray((periods >= first) & (periods < end))


def changes(definition: Definition) -> Indices:
    """Return the periods at whose start the rates may change."""
    starts = np.cumsum([0, *definition.management]) if definition.management else np.arange(definition.finish)
    return np.asarray(starts[starts < definition.finish])


def changes_in(rates: Floats) -> set[int]:
    """Return the periods at whose start some rates (periods, wells) do change."""
    return set((np.flatnonzero(np.diff(rates, axis=0).any(axis=1)) + 1).tolist())


def with_changes(definition: Definition, periods: Iterable[int] | None = None) -> Definition:
    """Tell a user's own model at which periods' starts the rates change: wherever they may, unless given."""
    if not (cells := definition.aquifer.cells):
        return definition
    if periods is None:
        periods = {edge for well in (*definition.wells, definition.new_well) for edge in well.window or ()}
        periods |= set(() if definition.search.constant_rates else changes(definition).tolist())
    if (wanted := frozenset(periods) - {0}) == cells.changes:
        return definition
    return replace(definition, aquifer=replace(definition.aquifer, cells=replace(cells, changes=wanted)))


def obstacle(definition: Definition, wells: Sequence[int]) -> str | None:
    """Say why these wells cannot be built together, if they cannot."""
    chosen = [definition.wells[well] for well in wells]
    new = sum(not well.existing for well in chosen)
    if definition.max_count is not None and new > definition.max_count:
        return f"wells.max_count: is {definition.max_count}, and these are {new} new wells"
    for one, other in combinations(chosen, 2) if definition.min_distance else ():
        apart = dist(one.spot.at[:2], other.spot.at[:2])
        if apart < definition.min_distance and not (one.existing and other.existing):
            return (
                f"wells.min_distance: is {definition.min_distance:g}, and {one.name!r} is {apart:.4g} from "
                f"{other.name!r}"
            )
    lowest, highest = rate_bounds(definition, wells)
    if any(well.window for well in chosen):
        lowest, highest = (windows(definition, wells) * bound for bound in (lowest, highest))
    least = np.maximum(lowest, 0).sum(axis=-1)
    most = np.minimum(np.maximum(highest, 0).sum(axis=-1), definition.max_total_rate)
    if np.any(least > definition.max_total_rate):
        return "wells.max_total_rate: is less than these wells' lowest rates together"
    low, high = definition.reinjection or (0.0, np.inf)
    # A well that must extract cannot also inject.
    can, must = (np.maximum(-bound, 0).sum(axis=-1) for bound in (lowest, highest))
    if np.any((low * least > can) | (must / high > most)):
        return "wells.reinjection: these wells' lowest and highest rates cannot keep this balance"
    return None


def aims(definition: Definition) -> Floats:
    """Return each limit's bound, less the safety margin."""
    margin = definition.uncertainty.margin
    return np.array([limit.bound - margin * limit.sign * limit.scale for limit in definition.limits], float)


def broken_bounds(definition: Definition, wells: Sequence[int], rates: Floats) -> Iterator[str]:
    """Word the first breach of each bound on the rates and on the choice of wells."""
    (lowest, highest), slack = rate_bounds(definition, wells), _ROUNDED * np.abs(rates).max(initial=0)
    drawn, injected = rates.clip(0).sum(axis=1), -rates.clip(max=0).sum(axis=1)
    breaches = {"wells.max_total_rate: the wells extract more": drawn > definition.max_total_rate + slack}
    if shares := definition.reinjection:
        off = np.maximum(shares[0] * drawn - injected, injected - shares[1] * drawn)
        breaches["wells.reinjection: another share of the water is injected"] = off > slack
    for at, well in enumerate(definition.wells[well] for well in wells):
        breaches[f"wells.min_rate: {well.name} runs below {lowest[at]:g}"] = rates[:, at] < lowest[at] - slack
        breaches[f"wells.max_rate: {well.name} runs above {highest[at]:g}"] = (
            rates[:, at] > highest[at] + slack
        )
    yield from (
        f"{text} in period {broken.argmax() + 1}" for text, broken in breaches.items() if broken.any()
    )
    yield from filter(None, [obstacle(definition, wells)])


def broken_rules(definition: Definition, wells: Sequence[int], rates: Floats) -> Iterator[str]:
    """Word the first breach of each rule for operators, by each well."""
    rates, open_, unit = rates[: definition.finish], windows(definition, wells), definition.units.rate
    held = ~np.isin(np.arange(len(rates)), changes(definition))
    for at, well in enumerate(definition.wells[well] for well in wells):
        size, step = np.abs(rates[:, at]), np.abs(np.diff(rates[:, at], prepend=rates[0, at]))
        breaches = {
            "time.management: {} changes its rate within a management period": held
            & (step > _ROUNDED * size),
            "wells.periods: {} runs outside its periods": ~open_[: len(rates), at] & (size > 0),
            f"wells.max_change: {{}} changes by more than {well.max_change:g} {unit}": (
                step > (1 + _ROUNDED) * well.max_change
            ),
            f"wells.min_running_rate: {{}} runs at less than {well.min_running_rate:g} {unit}": (
                (size > 0) & (size < (1 - _ROUNDED) * well.min_running_rate)
            ),
        }
        for text, broken in breaches.items():
            if broken.any():
                yield f"{text.replace('{}', well.name)} in period {broken.argmax() + 1}"
