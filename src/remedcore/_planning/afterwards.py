"""What happens just after a plan's end, which the optimiser cannot see."""

from collections.abc import Iterator
from dataclasses import replace

from remedcore._errors import InputError
from remedcore._planning.problem.definition import Definition, Limit, Variant
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import unvaried, varied, with_aftercare
from remedcore._planning.rates.schedule import Schedule, outcome

_MORE = 2


def _lasting(site: Definition) -> list[Limit]:
    """Return the limits for always, unless aftercare settles them, and those listed for the last periods."""
    last = len(site.aquifer.periods)
    before = {
        (one.subject, one.sign) for one in site.limits if one.when == "listed" and one.period == last - 1
    }
    return [
        one
        for one in site.limits
        if one.period == last
        and site.aftercare != 0
        and (
            (one.when == "always" and not site.aftercare)
            or (one.when == "listed" and (one.subject, one.sign) in before)
        )
    ]


def later_misses(study: Study, plan: Schedule) -> Iterator[str]:
    """Warn if a limit that is meant to last would not hold a little longer."""
    definition, finish = study.definition, study.definition.finish
    if not plan.feasible or not (lasting := _lasting(site := unvaried(definition))):
        return
    limits = tuple(replace(one, when="always", period=1) for one in lasting)
    longer = Study(varied(replace(site, aftercare=_MORE, limits=limits), Variant(finish)))
    ways = {"its last rates were held": (held := with_aftercare(longer.definition, plan.rates))}
    if definition.goal.free_end and held[-1].any():
        ways["its wells then stopped"] = held.copy()
        ways["its wells then stopped"][finish:] = 0
    for way, rates in ways.items():
        try:
            values = outcome(longer, plan.wells, rates).schedule.at_limits.values.tolist()
        except InputError as error:
            yield f"if {way} for {_MORE} more periods, the run would fail ({error}); see time.aftercare"
            return
        later = [
            pair for pair in zip(longer.definition.limits, values, strict=True) if pair[0].period > finish
        ]
        limit, value = max(
            later, key=lambda pair: (pair[0].miss(pair[1]) - pair[0].tolerance) / pair[0].scale
        )
        if limit.miss(value) > limit.tolerance:
            listed = any(one.when == "listed" and one.subject == limit.subject for one in lasting)
            cure = "more periods, in the site and in its `when`, make" if listed else "time.aftercare makes"
            yield (
                f"the plan holds only until its end: if {way} for {_MORE} more periods, {limit.name} "
                f"would be {value:.4g} {definition.units.of(limit.quantity)} against {limit.bound:g} "
                f"in period {limit.period}; {cure} a plan that lasts"
            )
            return
