"""The report's section on the years after the pumps stop."""

from typing import NamedTuple

from remedcore._operation.rebound import Rebound
from remedcore._planning.problem.definition import Limit
from remedcore._report.pictures import as_png
from remedcore._report.plan_plots import History, histories, limits_plot
from remedcore._report.sections import Picture, Section
from remedcore._report.summary import MOST_ROWS
from remedcore._report.wording import Wording

_ADVICE = (
    "To make this a limit, add periods to [time] for the years after the pumps stop, end the pumping with "
    "wells.periods = [1, {finish}], and list period {finish} and the later ones under each limit's when."
)
_CAPTION = "The limited places, if all of the plan's wells stop at its end."


class _Peak(NamedTuple):
    """A place's value when the pumps stop, and its highest afterwards, at the end of this period."""

    limit: Limit
    where: str
    stopped: float
    highest: float
    period: int

    @classmethod
    def of(cls, history: History, finish: int) -> "_Peak":
        limit, values = history.limits[0], history.values
        top = finish + int(values[finish:].argmax())
        where = history.name if limit.where else "its worst point"
        return cls(limit, where, float(values[finish - 1]), float(values[top]), top + 1)


def rebound_section(found: Rebound, words: Wording) -> tuple[Section, list[str]]:
    """Return it, and a remark if a limit is passed."""
    finish, unit = found.study.definition.finish, found.study.definition.units.concentration
    peaks = [_Peak.of(one, finish) for listed in histories(*found).values() for one in listed]
    peaks.sort(key=lambda one: -one.highest / one.limit.bound)
    limit, where, _, highest, period = peaks[0]
    passed = limit.miss(highest) > limit.tolerance
    verdict = (
        f"If the pumps then stop, {limit.name} at {where} is {highest:.3g} {unit} {words.moment(period)}, "
        f"against {limit.bound:g}."
        if passed
        else f"If the pumps then stop, the limits still hold {words.moment(len(found.readings))}."
    )
    rows = [
        ("limit", "where", f"bound ({unit})", "when pumping ends", "highest afterwards", "when"),
        *((one.limit.name, one.where, one.limit.bound, *one[2:4], words.end(one.period)) for one in peaks),
    ]
    picture = Picture(as_png(limits_plot(*found, words, "pumps off")), _CAPTION)
    lines = [verdict, _ADVICE.format(finish=finish)]
    return Section("Rebound", lines, rows, left=2, most=MOST_ROWS, pictures=[picture]), [verdict] * passed
