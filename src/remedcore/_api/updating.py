"""Plan again, from what was pumped and sampled."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from remedcore._api.given_plans import PlanLike, finish_of, plan_of
from remedcore._api.plan import worded_misses
from remedcore._api.schedules import Placed, Rates, ScheduleLike
from remedcore._api.simulation import limit_entries
from remedcore._api.site import Site, calendar, heading, own_model, study_of
from remedcore._arrays import Floats, finite
from remedcore._errors import InputError, blaming, whole
from remedcore._io.results import tables
from remedcore._io.results.schedule_file import in_order, is_table, read_schedule
from remedcore._io.samples.history import history_source, read_history
from remedcore._io.samples.rules import rules_of
from remedcore._io.tables.given import source_of
from remedcore._operation.estimation import HEAD, Estimator, Measurements, Watch
from remedcore._operation.prior import detection_limits
from remedcore._operation.running import bill_of
from remedcore._operation.steering import best_course, doubt
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.rules import rate_bounds
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import without_aftercare
from remedcore._planning.rates.diagnosis import site_warnings
from remedcore._report.html import fragment
from remedcore._report.operation_summary import update_sections
from remedcore._threads import one_blas_thread

if TYPE_CHECKING:
    from pandas import DataFrame

_NINETY = 1.645
# Samples that the fitted model misses by more than this many of their errors, as a rule, do not suit it.
_MISFIT = 3


class Update:
    """The rates for the periods that are left, and their forecast. Get one from `update`."""

    def __init__(
        self,
        site: Site,
        watch: Watch,
        seen: Measurements,
        before: Floats,
        built: Floats,
        now: int,
        notes: list[str],
        /,
    ) -> None:
        self._site, self._seen, self._now, self._notes = site, seen, now, notes
        self._wells, self._monitors = watch.wells, watch.monitors
        first = watch.ensemble(np.zeros(watch.prior.size), before)
        estimate = Estimator(watch, first).estimate(seen, before, now)
        self._bill_before = bill_of(estimate.study, watch.wells, before, estimate.course, built)
        best = best_course(estimate, watch.wells, before, now, built)
        self._estimate, self._rates, self._course, self._bill, self._settled = best
        self._definition = self._estimate.study.definition
        self._before = without_aftercare(estimate.study.definition, before)
        self._entries = limit_entries(self._definition, self._course.at_limits)

    @property
    def periods_done(self) -> int:
        """How many periods lie behind it."""
        return self._now

    @property
    def feasible(self) -> bool:
        """Whether the forecast meets every limit that is still ahead. If not, the rates come closest."""
        return all(entry["met"] for entry in self._entries if entry["period"] > self._now)

    @property
    def schedule(self) -> dict[str, list[float]]:
        """Each well's rates in all periods: what was pumped, and then what to pump."""
        return Placed.at(self._definition, self._wells, self._rates)

    @property
    def cost(self) -> dict[str, float]:
        """As for a `Plan`; the ``operating`` cost is what is ``spent`` and what is ``remaining``."""
        totals, spent = self._bill.totals, float(self._bill.operating[: self._now].sum())
        return totals | {"spent": spent, "remaining": totals["operating"] - spent}

    @property
    def finish(self) -> int:
        """The period with which the clean-up now ends."""
        return self._definition.finish

    @property
    def warnings(self) -> list[str]:
        """What to know before you trust it."""
        study, notes = study_of(self._site), list(self._notes)
        for ahead, opening in (
            (True, "the target can no longer be met; the closest plan misses"),
            (False, "already missed:"),
        ):
            if missed := [
                at
                for at, entry in enumerate(self._entries)
                if not entry["met"] and (entry["period"] > self._now) == ahead
            ]:
                notes.append(f"{opening} {worded_misses(self._definition.limits, self._entries, missed)}")
        if self._estimate.misfit > _MISFIT:
            notes.append(
                f"the fitted model misses the samples by {self._estimate.misfit:.0f} times their error; "
                "check their units, the site, and its [uncertainty]"
            )
        if not self._settled:
            notes.append("the optimiser reached its iteration limit, so a better schedule may exist")
        return notes + site_warnings(study)

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        estimate, seen, places = self._estimate, self._seen, self._site.wells
        measure = Measure(self._definition.limits)
        middle, reach = measure.of(self._course.at_limits.values), _NINETY * doubt(estimate, measure)
        ranges = np.column_stack(
            [measure.back(middle - reach), measure.back(middle + reach), estimate.course.at_limits.values]
        )
        for row, entry in zip(ranges, self._entries, strict=True):
            if entry["quantity"] == "concentration":
                row[0] = max(row[0], min(entry["value"], 0))
        names = self._site.solutes
        factors = estimate.study.model.conductivity_factor
        return {
            **heading(self._site),
            **calendar(self._definition),
            **own_model(self._definition),
            "periods_done": self._now,
            "finish": self.finish,
            "feasible": self.feasible,
            "cost": self.cost | {"change": self.cost["total"] - self._bill_before.totals["total"]},
            "wells": {
                name: {"at": list(places[name]), "rates": rates, "before": before}
                for (name, rates), before in zip(self.schedule.items(), self._before.T.tolist(), strict=True)
            },
            "limits": [
                entry | dict(zip(("low", "high", "before"), row, strict=True))
                for entry, row in zip(self._entries, ranges.tolist(), strict=True)
            ],
            "conductivity_factor": {"least": float(factors.min()), "most": float(factors.max())},
            "samples": [
                {
                    "well": self._monitors[well].name,
                    "at": list(self._monitors[well].spot.at),
                    "period": time,
                    "quantity": "head" if kind == HEAD else "concentration",
                    **({"solute": None if kind == HEAD else names[kind]} if names else {}),
                    "value": value,
                    "non_detect": below,
                    "expected": expected,
                    "fitted": fitted,
                }
                for kind, well, time, value, below, expected, fitted in zip(
                    *(part.tolist() for part in (*seen, estimate.expected, estimate.fitted)), strict=True
                )
            ],
            "warnings": self.warnings,
        }

    def to_frames(self) -> dict[str, "DataFrame"]:
        """Return the ``schedule``, the forecast at the ``limits`` and the ``samples``, as pandas frames."""
        return tables.as_frames(tables.update_tables(self.to_dict()))

    def _repr_html_(self) -> str:
        return fragment(result := self.to_dict(), update_sections(result))

    def __repr__(self) -> str:
        verdict = "" if self.feasible else ", not feasible"
        return f"<Update after period {self._now}: {self.cost['remaining']:,.0f} to go{verdict}>"


def update(
    site: Site,
    plan: PlanLike,
    samples: "str | os.PathLike[str] | DataFrame | Sequence[Mapping[str, Any]]" = (),
    *,
    pumped: ScheduleLike = None,
    periods_done: int | None = None,
    coordinates: "str | os.PathLike[str] | DataFrame | None" = None,
    analyte: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    columns: Mapping[str, str] | None = None,
) -> Update:
    """Learn the aquifer from all samples so far, and find the best rates for the periods that are left.

    Parameters
    ----------
    site
        From `load`. Its ``[uncertainty]`` says how far it and the samples are trusted.
    plan
        A `Plan`, an earlier `Update`, a schedule, or the path of any of these.
    samples
        A table, a data frame, or rows like ``{"well": "O2", "period": 3, "concentration": "<0.05"}``.
    pumped
        The rates that were really pumped in the first periods; the plan's, unless given.
    periods_done
        Unless given, as many as `pumped` has, or else up to the latest sample.
    coordinates, analyte
        A table of the wells that the site does not have, and the solute's name if the samples have several.
        ``[solutes]`` are found by their names, or are paired as in ``["TCE=Trichloroethene", ...]``.
    where, columns
        The rows to use, as in ``{"aquifer": "A"}``, and the titles of columns that are not recognised, as in
        ``{"result": "Reading"}``.
    """
    study = study_of(site)
    with one_blas_thread():
        given, traces = plan_of(study, plan), detection_limits(study)
        study, planned, finish = given.study, given.values, finish_of(given)
        if not study.definition.limits or not given.wells:
            raise InputError("there is nothing to update without limits in the site, and wells in the plan")
        source = history_source(samples)
        rules = rules_of(
            {"coordinates": coordinates, "analytes": analyte, "where": where, "columns": columns}
        )
        monitors, seen, notes = read_history(source, study.definition, traces, rules)
        given, done = _with_pumped(study, given, pumped, periods_done)
        latest = float(seen.time.max(initial=0))
        now = math.ceil(latest - 1e-9) if done is None else done
        if latest > now + 1e-9:
            raise InputError(f"samples: one is from period {math.ceil(latest)}, and only {now} are done")
        if now >= site.periods:
            raise InputError(
                f"all {site.periods} periods are done, so none is left to plan; see periods_done"
            )
        timed, rates = given.until(finish and max(finish, now + 1))
        built = np.pad(planned, ((0, 0), (0, len(given.wells) - planned.shape[1])))
        notes = [*given.warnings, *notes]
        return Update(
            Site(study),
            Watch(timed.changing(range(site.periods)), given.wells, monitors),
            seen,
            rates,
            built,
            now,
            notes,
        )


def _with_pumped(study: Study, plan: Rates, pumped: Any, done: int | None) -> tuple[Rates, int | None]:
    """Put the true rates in place of the plan's. A well that was pumped outside the plan joins it."""
    done, notes = None if done is None else whole("periods_done", done, 0), list(plan.warnings)
    if pumped is None:
        return plan, done
    if is_table(pumped := in_order(pumped), (well.name for well in study.definition.wells)):
        pumped, more = read_schedule(source_of(pumped), study.definition, whole=False)
        notes += more
    with blaming("pumped"):
        if not hasattr(pumped, "items"):
            raise InputError("expected a mapping from well names to rates, or the path of a table")
        columns = dict(
            zip(
                study.wells_named(list(pumped)),
                (finite(rates, 1) for _, rates in pumped.items()),
                strict=True,
            )
        )
        lengths = {len(rates) for rates in columns.values()} or {0}
        if len(lengths) > 1 or max(lengths) > len(plan.values):
            raise InputError(f"each well needs the same number of rates, and at most {len(plan.values)}")
        for well, rates in columns.items():
            (lowest,), (highest,) = rate_bounds(study.definition, [well])
            if (lowest >= 0 > rates.min(initial=0)) or (highest <= 0 < rates.max(initial=0) and lowest < 0):
                name, does = study.definition.wells[well].name, "extracts" if lowest >= 0 else "injects"
                raise InputError(f"{name} only {does}, so its sign is wrong: extraction is positive")
        known = min(max(lengths), len(plan.values) if done is None else done)
    wells = plan.wells + [
        well for well, rates in columns.items() if well not in plan.wells and rates[:known].any()
    ]
    values = np.pad(plan.values, ((0, 0), (0, len(wells) - len(plan.wells))))
    for at, well in enumerate(wells):
        if well in columns:
            values[:known, at] = columns[well][:known]
        elif known:
            notes.append(
                f"pumped: it lacks {study.definition.wells[well].name}, which is taken to have run as planned"
            )
    return plan._replace(wells=wells, values=values, warnings=notes), known if done is None else done
