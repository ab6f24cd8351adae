"""Plans."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from remedcore._api.schedules import Placed
from remedcore._api.simulation import limit_entries
from remedcore._api.site import Site, calendar, heading
from remedcore._arrays import Floats, finite
from remedcore._errors import InputError, blaming, whole
from remedcore._io.results import tables
from remedcore._io.results.planned_model import recorded
from remedcore._operation.steering import by_the_gains
from remedcore._planning.accuracy.verification import Verdict
from remedcore._planning.drafts import Answer
from remedcore._planning.problem.bill import FIXED, plan_cost, unmetered
from remedcore._planning.problem.definition import OF_SOLUTE, Limit, Pair, Units
from remedcore._planning.problem.rules import broken_rules
from remedcore._planning.problem.variants import study_like, unvaried, without_aftercare
from remedcore._planning.rates.diagnosis import warnings
from remedcore._planning.rates.schedule import Schedule
from remedcore._report.html import fragment
from remedcore._report.sections import round_figure
from remedcore._report.summary import percent, plan_sections, worded_reliability
from remedcore._report.wording import Wording

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_NAMED = 5


class Plan:
    """Wells, their rates, and what they cost and achieve. Get one from `design` or `optimize_schedule`."""

    def __init__(self, answer: Answer, /) -> None:
        self._answer, self._definition = answer, answer.study.definition
        self._found, self._search, self._verification = answer.schedule, answer.search, answer.verification

    @cached_property
    def _site(self) -> Site:
        return Site(study_like(self._answer.study, unvaried(self._definition)))

    @property
    def site(self) -> Site:
        """The site that the plan was made on, with any new wells: on the planner's finest mesh, if any."""
        return self._site

    @property
    def feasible(self) -> bool:
        """Whether every limit is met on the model of `site`, within any budget, and as reliably as it asks.

        If not, this is the closest plan.
        """
        unknown = self._answer.interrupted and self._definition.uncertainty.reliability
        return self._found.feasible and not self._answer.over_budget and not unknown

    @property
    def reliability(self) -> dict[str, Any] | None:
        """The share of aquifers in which it was ``asked`` to hold, or None if the site asks for none.

        It was ``found`` to hold in a share of others, which is from ``low`` to ``high`` at 95% confidence.
        """
        asked, found = self._definition.uncertainty.reliability, self._answer.reliability
        keys = "found", "low", "high", "checked_on", "judged", "made_on", "own", "seed"
        return {"asked": asked} | {key: found and getattr(found, key) for key in keys} if asked else None

    @property
    def finish(self) -> int:
        """The period with which the clean-up ends: the site's last, unless its end is free."""
        return self._definition.finish

    @property
    def cost(self) -> dict[str, float]:
        """The ``total``, ``fixed`` and ``operating`` costs."""
        return self._cost(self._found)

    @property
    def schedule(self) -> dict[str, list[float]]:
        """Each built well's rates, as `simulate` takes them. They are zero after the `finish`."""
        return Placed.at(self._definition, self._found.wells, self._found.rates)

    @property
    def gains(self) -> Floats:
        """Feedback gains (periods, wells, limits): the change in rate for a unit rise in a limit's forecast.

        The forecast is the limit's value if the plan went on unchanged from the state at the period's start.
        """
        return without_aftercare(self._definition, self._found.gains)

    def feedback(self, period: int, forecast: ArrayLike) -> dict[str, float]:
        """Return each well's rate in a period (from 1) by the `gains`, within the site's rules.

        `forecast` has a value for each limit, as described there.
        """
        if whole("period", period, 1) > self._site.periods:
            raise InputError(f"period: the site has {self._site.periods}; found {period}")
        with blaming("forecast"):
            if len(values := finite(forecast, 1)) != len(self._definition.limits):
                raise InputError(f"expected a value for each of the {len(self._definition.limits)} limits")
        rates = (
            by_the_gains(self._answer.study, self._found, period - 1, values).tolist()
            if self._found.wells and period <= self.finish
            else [0.0] * len(self._found.wells)
        )
        return dict(zip(self.schedule, rates, strict=True))

    @property
    def warnings(self) -> list[str]:
        """What to know before you trust it."""
        found, limits = self._found, self._definition.limits
        notes = []
        entries, checked = limit_entries(self._definition, found.at_limits), self._verification
        if reliability := self.reliability:
            notes += _doubts_on(reliability, found.feasible, all(entry["met"] for entry in entries))
        if not found.feasible and not self._answer.reliability:
            missed = [at for at, entry in enumerate(entries) if not entry["met"]]
            cause = f"misses {worded_misses(limits, entries, missed)}" if missed else "draws a well too low"
            opening = (
                "these rates are not final: the plan"
                if self._answer.interrupted
                else "no plan meets the limits; the closest"
            )
            notes.append(f"{opening} {cause}")
        elif found.feasible and checked and not checked.holds:
            notes.append(self._doubt(checked))
        if self._answer.over_budget:
            budget, least = (
                Wording(calendar(self._definition)).money(one)
                for one in (self._definition.goal.max_cost, self.cost["total"])
            )
            notes.append(
                f"goal.max_cost: {budget} is too little for any plan; the least that would do is {least}"
            )
        notes += broken_rules(self._definition, found.wells, found.rates)
        if held := [self._definition.wells[well] for well in found.held_back]:
            level = "is its cell's" if self._definition.aquifer.cells else "depends on the mesh"
            notes.append(
                f"held back so as not to run dry: {', '.join(well.name for well in held)}"
                + f"; without wells.radius, the level in a well {level}" * any(not w.radius for w in held)
            )
        notes += self._answer.notes
        if self._answer.interrupted:
            notes.append("the search was interrupted, and this is the best plan so far")
        if found.stop == "iteration limit":
            notes.append("the optimiser reached its iteration limit, so a better schedule may exist")
        paid = zip((self._definition.wells[well] for well in found.wells), found.rates.T, strict=True)
        if idle := [well.name for well, rates in paid if not rates.any() and not well.staged]:
            notes.append(f"wells that never run, but whose fixed cost is counted: {', '.join(idle)}")
        return notes + warnings(self._answer.study, found.symptoms, found.at_limits.values)

    def _doubt(self, checked: Verdict) -> str:
        limits, entries = self._definition.limits, limit_entries(self._definition, checked.schedule.at_limits)
        causes = [f"misses {worded_misses(limits, entries, checked.missed)}"] if checked.missed else []
        dry = checked.schedule.symptoms.dry_wells
        causes += [f"runs {', '.join(dry)} dry"] * bool(dry)
        if causes and self._answer.runs:
            return f"the plan does not hold in MODFLOW, where it {' and '.join(causes)}"
        if causes:
            advice = (
                "" if checked.strict else "; use --converge, and the planner will correct it until it does"
            )
            return f"the plan does not hold on a refined model, where it {' and '.join(causes)}{advice}"
        at = max(checked.unconfirmed, key=checked.doubts.__getitem__)
        return (
            "the plan is not confirmed: on the finest model, {name} is {value:.5g} {unit} in period {period} "
            "against {bound:g}, but that may be in error by {error:.2g}"
        ).format(error=checked.errors[at], **entries[at])

    def _names(self, schedule: Schedule) -> list[str]:
        return [self._definition.wells[well].name for well in schedule.wells]

    def _cost(self, schedule: Schedule) -> dict[str, float]:
        return plan_cost(self._definition, schedule.wells, schedule.rates, schedule.cost)

    def _goal(self) -> dict[str, Any]:
        goal = self._definition.goal
        return {
            "minimize": goal.minimize,
            "free_end": goal.free_end,
            "max_cost": goal.max_cost if goal.max_cost < np.inf else None,
            "least_cost": self.cost["total"] if self._answer.over_budget else None,
            "mass_left": self._answer.mass_left,
        }

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        found, definition, limits = self._found, self._definition, self._definition.limits
        places, kinds = self._site.wells, unmetered(definition, found.wells, found.rates)
        prices = found.prices.tolist() if found.feasible else [None] * len(limits)
        holding = self._answer.reliability.by_limit.tolist() if self._answer.reliability else []
        result: dict[str, Any] = {
            **heading(self._site),
            "feasible": self.feasible,
            "margin": self._definition.uncertainty.margin,
            "reliability": self.reliability,
            "interrupted": self._answer.interrupted,
            **calendar(definition),
            "goal": self._goal(),
            "finish": self.finish,
            "cost": self.cost,
            "fixed_costs": {kind: float(kinds[kind].sum()) for kind in FIXED},
            "wells": {
                name: {"at": list(places[name]), "rates": rates} for name, rates in self.schedule.items()
            },
            "limits": [
                entry | {"price": price, "eased": _eased(limit, price, definition.units)}
                for limit, entry, price in zip(
                    limits, limit_entries(definition, found.at_limits), prices, strict=True
                )
            ],
            "model": {
                "nodes": self._answer.study.model.nodes,
                "steps_per_period": self._answer.study.model.steps_per_period,
                "refinements": self._answer.refinements,
                "chosen": recorded(unvaried(definition).aquifer),
                **({"modflow": cells.system.origin.code} if (cells := definition.aquifer.cells) else {}),
            },
            "verification": self._verification_entry() | ({"runs": self._answer.runs} if cells else {}),
            "solver": {"stopped": found.stop, "iterations": found.iterations},
            "warnings": self.warnings,
        }
        for entry, share in zip(result["limits"], holding, strict=False):
            entry["reliability"] = share
        if search := self._search:
            result["search"] = {
                "seed": search.seed,
                "chromosomes": search.chromosomes,
                "solves": search.solves,
                "history": [total and total + definition.yearly_cost for total in search.history],
                "runners_up": [
                    {"wells": self._names(other), "cost": self._cost(other)}
                    for other in search.ranked[1 : 1 + _MOST_NAMED]
                    if other.feasible
                ],
            }
        return result

    def _verification_entry(self) -> dict[str, Any]:
        if not (checked := self._verification):
            return {"holds": None, "worst": None, "error": None, "nodes": None, "limits": []}
        entries = enumerate(limit_entries(self._definition, checked.schedule.at_limits))
        missed, (worst, error) = set(checked.missed), checked.worst or (None, None)
        return {
            "holds": checked.holds,
            "worst": worst,
            "error": error,
            "nodes": checked.nodes,
            "limits": [
                entry | {"met": at not in missed, "error": float(checked.errors[at])} for at, entry in entries
            ],
        }

    def to_frames(self) -> dict[str, "DataFrame"]:
        """Return the ``schedule`` and the ``limits`` as pandas data frames."""
        return tables.as_frames(tables.plan_tables(self.to_dict()))

    def _repr_html_(self) -> str:
        return fragment(result := self.to_dict(), plan_sections(result))

    def __repr__(self) -> str:
        verdict = "" if self.feasible else ", not feasible"
        return f"<Plan: {', '.join(self.schedule) or 'no wells'} for {self.cost['total']:,.0f}{verdict}>"


def _doubts_on(reliability: dict[str, Any], reached: bool, met: bool) -> list[str]:
    """`met` says whether the limits are met in the site's own aquifer."""
    if reliability["found"] is None:
        return ["the plan's reliability has not been found"]
    asked, found = percent(reliability["asked"]), worded_reliability(reliability)
    if not reached:
        return [
            f"uncertainty.reliability: the wells cannot reach {asked}; at the most, the plan holds in {found}"
        ]
    notes = [f"the plan was made for {asked}, but holds in only {found}"] * (
        reliability["high"] < reliability["asked"]
    )
    return notes + ["the plan misses a limit in the site's own aquifer"] * (not met)


def _eased(limit: Limit, price: float | None, units: Units) -> dict[str, Any] | None:
    """Put a price in an amount that one can picture: a gradient's is the head between its two points."""
    if not price:
        return None
    across = limit.place.distance if isinstance(limit.place, Pair) else 1.0
    by = round_figure(across * limit.scale * (0.1 if limit.quantity in OF_SOLUTE else 0.01))
    unit = f"{units.length} of head" if isinstance(limit.place, Pair) else units.of(limit.quantity)
    return {"by": by, "unit": unit, "saves": price * by / across}


def _rounded(limit: Limit, entry: dict[str, Any]) -> dict[str, Any]:
    """A point that the mesh chose has more digits than anyone needs."""
    return {} if limit.where else {"where": [round(x, 2) for x in entry["where"]]}


def worded_misses(limits: tuple[Limit, ...], entries: list[dict[str, Any]], missed: list[int]) -> str:
    """Name the worst of the missed limits, and by how much. A table has the others."""
    at = max(missed, key=lambda at: limits[at].miss(entries[at]["value"]) / limits[at].scale)
    worst = (
        "{name} at {where} in period {period} by {miss:.3g} {unit} ({value:.5g} against {bound:g})".format(
            miss=limits[at].miss(entries[at]["value"]), **entries[at] | _rounded(limits[at], entries[at])
        )
    )
    return worst + f" and {len(missed) - 1} more" * (len(missed) > 1)
