"""Plans."""

from typing import Any

from remedcore._api.simulation import limit_entry
from remedcore._api.site import Site, heading, study_of
from remedcore._arrays import Floats
from remedcore._planning.definition import Limit, Units
from remedcore._planning.diagnosis import warnings
from remedcore._planning.planner import Answer
from remedcore._planning.schedule import Schedule

_MOST_NAMED = 5


class Plan:
    """Wells, their rates, and what they cost and achieve. Get one from `design` or `optimize_schedule`."""

    def __init__(self, answer: Answer, /) -> None:
        self._answer, self._site, self._definition = answer, Site(answer.study), answer.study.definition
        self._found, self._search, self._verification = answer.schedule, answer.search, answer.verification

    @property
    def site(self) -> Site:
        """The site that the plan was made on: a refined one, if it had to be to converge."""
        return self._site

    @property
    def feasible(self) -> bool:
        """Whether every limit is met on the site's own mesh. If not, this is the plan that comes closest."""
        return self._found.feasible

    @property
    def cost(self) -> dict[str, float]:
        """The ``total``, ``fixed`` and ``operating`` costs."""
        return self._cost(self._found)

    @property
    def schedule(self) -> dict[str, list[float]]:
        """Each built well's rates, as `simulate` takes them."""
        return dict(zip(self._names(self._found), self._found.rates.T.tolist(), strict=True))

    @property
    def gains(self) -> Floats:
        """Feedback gains (periods, wells, limits): the change in rate for a unit rise in a limit's forecast.

        The forecast is the limit's value if the plan went on unchanged from the state at the period's start.
        """
        return self._found.gains.copy()

    @property
    def warnings(self) -> list[str]:
        found, limits, units = self._found, self._definition.limits, self._definition.units
        notes = []
        if not found.feasible:
            missed = [at for at, limit in enumerate(limits) if not limit.is_met(found.values[at])]
            notes.append(
                f"no plan meets the limits; the closest misses {_misses(limits, found.values, missed, units)}"
            )
        elif self._verification and self._verification.missed:
            listed = _misses(limits, self._verification.values, self._verification.missed, units)
            notes.append(
                f"the plan does not hold on a refined model, where it misses {listed}; "
                "use --converge, or reduce mesh.spacing and raise numerics.steps_per_period"
            )
        notes += self._answer.notes
        if found.stop == "iteration limit":
            notes.append("the optimiser reached its iteration limit, so a better schedule may exist")
        if idle := [name for name, rates in self.schedule.items() if not any(rates)]:
            notes.append(f"wells that never run, but whose fixed cost is counted: {', '.join(idle)}")
        return notes + warnings(study_of(self._site), found.symptoms, found.values)

    def _names(self, schedule: Schedule) -> list[str]:
        return [self._definition.wells[well].name for well in schedule.wells]

    def _cost(self, schedule: Schedule) -> dict[str, float]:
        fixed = self._definition.fixed_cost(schedule.wells)
        return {"total": fixed + schedule.cost, "fixed": fixed, "operating": schedule.cost}

    def to_dict(self) -> dict[str, Any]:
        """Return what `--json` prints."""
        found, limits, places = self._found, self._definition.limits, self._site.wells
        prices = found.prices.tolist() if found.feasible else [None] * len(limits)
        result = {
            **heading(self._site),
            "feasible": self.feasible,
            "cost": self.cost,
            "wells": {
                name: {"at": list(places[name]), "rates": rates} for name, rates in self.schedule.items()
            },
            "limits": [
                limit_entry(limit, value) | {"price": price}
                for limit, value, price in zip(limits, found.values.tolist(), prices, strict=True)
            ],
            "model": {
                "nodes": self._answer.study.model.mesh.nodes,
                "steps_per_period": self._answer.study.model.settings.steps_per_period,
                "refinements": self._answer.refinements,
            },
            "verification": self._verification_entry(),
            "solver": {"stopped": found.stop, "iterations": found.iterations},
            "warnings": self.warnings,
        }
        if search := self._search:
            result["search"] = {
                "seed": search.seed,
                "chromosomes": search.chromosomes,
                "solves": search.solves,
                "history": list(search.history),
                "runners_up": [
                    {"wells": self._names(other), "cost": self._cost(other)}
                    for other in search.ranked[1 : 1 + _MOST_NAMED]
                    if other.feasible
                ],
            }
        return result

    def _verification_entry(self) -> dict[str, Any]:
        if not (checked := self._verification):
            return {"holds": None, "worst": None, "nodes": None, "limits": []}
        pairs = enumerate(zip(self._definition.limits, checked.values.tolist(), strict=True))
        missed = set(checked.missed)
        return {
            "holds": not missed,
            "worst": checked.worst,
            "nodes": checked.nodes,
            "limits": [limit_entry(*pair) | {"met": at not in missed} for at, pair in pairs],
        }

    def __repr__(self) -> str:
        verdict = "" if self.feasible else ", not feasible"
        return f"<Plan: {', '.join(self.schedule) or 'no wells'} for {self.cost['total']:,.0f}{verdict}>"


def _misses(limits: tuple[Limit, ...], found: Floats, missed: list[int], units: Units) -> str:
    """Name the worst of the missed limits, and by how much."""
    values: list[float] = found.tolist()
    missed = sorted(missed, key=lambda at: -limits[at].miss(values[at]) / limits[at].scale)
    parts = []
    for at in missed[:_MOST_NAMED]:
        limit = limits[at]
        unit = units.length if limit.quantity == "head" else units.concentration
        where = limit.where if isinstance(limit.where, str) else list(limit.where)
        parts.append(
            f"{limit.name} at {where} in period {limit.period} by {limit.miss(values[at]):.3g} {unit} "
            f"({values[at]:.5g} against {limit.bound:g})"
        )
    more = len(missed) - _MOST_NAMED
    return ", ".join(parts) + (f" and {more} more" if more > 0 else "")
