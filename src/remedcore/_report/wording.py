"""Times and money as a client reads them."""

from collections.abc import Sequence
from datetime import date, timedelta

import numpy as np

from remedcore._arrays import Floats
from remedcore._report.sections import Result, money

_DAYS = 365.25


class Wording:
    """It takes the keys `time` and `currency` of a result. Periods count from one, and zero is the start."""

    def __init__(self, result: Result) -> None:
        time, self.currency = result["time"], result["currency"]
        self._start = time["start"] and date.fromisoformat(time["start"])
        lengths = np.diff([0, *time["ends"]])
        self.years: Floats = np.cumsum([0, *lengths, *[lengths[-1]] * time["aftercare"]]) / time["year"]
        whole = time["ends"][-1] / time["year"]
        self._unit, self._each = ("year", 1.0) if whole >= 2 else ("day", _DAYS)
        if whole * _DAYS < 2:
            self._unit, self._each = "hour", 24 * _DAYS
        if self._start and self._start.year + self.years[-1] > date.max.year - 1:
            self._start = None

    def money(self, value: float) -> str:
        return f"{'-' * (value < 0)}{self.currency}{' ' * self.currency[-1:].isalpha()}{money(abs(value))}"

    def cost_axis(self, what: str = "cost") -> str:
        return f"{what} ({self.currency or 'currency'})"

    def length(self, period: int) -> str:
        """Return the time from the start to a period's end."""
        exact = self._each * self.years[period]
        # Years of 365 days are whole years too.
        count = f"{round(exact) if abs(exact - round(exact)) < 1e-3 * exact < 0.1 else exact:,.4g}"
        count = count.replace("e+0", "e")
        return f"{count} {self._unit}{'s' * (count != '1')}"

    def day(self, years: float) -> date | None:
        """Whole months are the calendar's."""
        from dateutil.relativedelta import relativedelta

        if not self._start:
            return None
        whole = abs(12 * years - round(12 * years)) < 1e-6
        found: date = self._start + (
            relativedelta(months=round(12 * years)) if whole else timedelta(_DAYS * years)
        )
        return found

    def end(self, period: int) -> str:
        """Return a period's end as a date, or else as a length of time."""
        day = self._unit != "hour" and self.day(self.years[period])
        return f"{day.day} {day:%b %Y}" if day else self.length(period)

    def moment(self, period: int) -> str:
        dated = f" ({self.end(period)})" if self._start and self._unit != "hour" else ""
        return (f"after {self.length(period)}" if period else "at the start") + dated

    @property
    def times(self) -> Floats:
        """The start and each period's end, along a plot's axis."""
        return np.asarray(self._first_year + self._each * self.years)

    @property
    def time_axis(self) -> str:
        if self._first_year:
            return "date (year)"
        return f"time ({self._unit}s{f' from {self.end(0)}' * bool(self._start and self._unit != 'hour')})"

    @property
    def _first_year(self) -> float:
        if not self._start or self._unit != "year":
            return 0.0
        return float(self._start.year + (self._start.timetuple().tm_yday - 1) / _DAYS)

    def by_year(self, by_period: Sequence[float], lump: bool) -> Floats:
        """Share each period's cost among the years from the start, by time. A `lump` falls at its start."""
        ends = self.years[: len(by_period) + 1]
        edges = np.arange(max(np.ceil(ends[-1] - 1e-6), 1) + 1)
        if lump:
            years = (ends[:-1] + 1e-9).astype(int).clip(max=len(edges) - 2)
            return np.asarray(np.bincount(years, by_period, len(edges) - 1), float)
        edges[-1] = np.inf
        return np.asarray(np.diff(np.interp(edges, ends, np.cumsum([0, *by_period]))))

    def year_name(self, year: int) -> str:
        """Return the name of a year that is counted from zero at the start."""
        if not self._start:
            return str(year + 1)
        first = self._start.year + year
        return str(first) if self._start.timetuple().tm_yday == 1 else f"{first}/{(first + 1) % 100:02}"
