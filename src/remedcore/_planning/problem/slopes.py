"""Exact derivatives of a run by its rates, and by its aquifer."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.cells.run import CellRun
from remedcore._aquifer.discretizations import start_run
from remedcore._aquifer.model import Model
from remedcore._aquifer.ports import AquiferSlopes, Need, padded
from remedcore._aquifer.pushing import Pushed, pushing_need
from remedcore._aquifer.run import Run
from remedcore._aquifer.simulation import Ringing
from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats, Indices
from remedcore._planning.problem.bill import sizing_slopes
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study

WIDEST_BLOCK = 32
# Derivatives by the aquifer are kept unasked only within so many bytes, and this share of the budget.
_ROOM, _SHARE = 200e6, 0.2


@dataclass(frozen=True, eq=False)
class Slopes:
    """By (periods, wells): the cost's, each solute's at each final observation, and each limit's.

    With them come the run's `readings`, and their `swings` from step to step. The limits' derivatives by
    the `aquifer` come too, if the same adjoints give them and they are not too many to keep unasked.
    """

    cost: Floats
    concentration: Floats
    limits: Floats
    readings: Floats
    swings: Floats
    aquifer: AquiferSlopes | None


def slopes(study: Study, wells: Sequence[int], rates: Floats) -> Slopes:
    """At a rate of zero, the derivative is that for extraction. A blend of no water has none.

    The final observations are those at the finish.
    """
    model, definition = study.changing(range(study.definition.finish)).model, study.definition
    pumping = Pumping.for_schedule(study, wells, rates)
    pumped, last = pumping.by_port(rates), definition.finish - 1
    require_stable(model, pumping.ports, pumped)

    limit_rows = study.limit_rows
    spots, solutes = [one.spot for one in definition.observations], len(definition.aquifer.solutes)
    observed = np.ravel([limit_rows.probe_at("concentration", spots, solute) for solute in range(solutes)])
    seen = {(("concentration", spot, solute), last + 1) for spot in spots for solute in range(solutes)}
    columns = len(seen | {(one.subject, one.period) for one in definition.limits}) + 1
    width = min(padded(len(definition.limits) + len(observed) + 1), WIDEST_BLOCK)
    need, room = adjoint_need(study, width), min(_ROOM, _SHARE * definition.aquifer.resources.budget())
    many = columns > WIDEST_BLOCK and isinstance(model, Model)
    onward = pushing_need(study.elements(), len(pumping.sign), columns) if many else None
    run = start_run(model, pumping.ports, onward or need, limit_rows.probes)
    readings, pushed, swings = run.readings, None, 0 * run.readings

    def read_at(period: int) -> Indices:
        return np.append(
            limit_rows.worst_probes(period, readings[period]), observed[: None if period == last else 0]
        )

    if isinstance(run, Run):
        ringing, states = Ringing(run.model, limit_rows.probes), np.asarray(run.stepper.states)
        pushed, swings = Pushed(run.model, run, read_at) if onward else None, ringing.swings

        def after(_: object, period: int, step: int) -> None:
            ringing.add(period, step, states[(step + 1) % len(states)])
            if pushed:
                pushed.step(period, step)

        run.forward(pumped, after)
    else:
        run.forward(pumped)

    # A line or a zone has the derivative of its worst point. What is read twice needs one column only.
    worst = limit_rows.worst(limit_rows.values(readings))
    wanted = np.hstack(
        [[limit_rows.probe[worst], limit_rows.period[worst]], [observed, np.full(len(observed), last)]]
    )
    distinct, column = np.unique(wanted.astype(np.intc), axis=1, return_inverse=True)
    rows, periods = np.ascontiguousarray(distinct)
    direct, by_head = pumping.slopes(pumped, run.port_heads)
    if pushed:
        by_port, aquifer = pushed.slopes(rows, periods, by_head), None
    else:
        gathers = bool(definition.limits) and 2 * len(rows) * _bytes_by_limit(study) <= room
        by_port, aquifer = _pulled_back(study, run, rows, periods, by_head, gathers)
        aquifer = aquifer and AquiferSlopes._make(part[column.ravel()[: len(worst)]] for part in aquifer)
    by_port[:, :, -1] += direct

    running = np.where(rates[:, pumping.owner] < 0, -1, 1) == pumping.sign
    signed = np.moveaxis(by_port, 2, 0) * (running * pumping.sign * pumping.unit)
    by_well = signed @ pumping.ownership
    limits, concentration = np.split(by_well[column.ravel()], [len(definition.limits)])
    dry = [
        one.quantity == "influent" and rates[one.period - 1].max(initial=0) <= 0 for one in definition.limits
    ]
    limits[np.array(dry, bool)] = 0
    cost = by_well[-1] + sizing_slopes(definition, wells, rates)
    return Slopes(
        cost, concentration.reshape(solutes, len(spots), *cost.shape), limits, readings, swings, aquifer
    )


def slopes_by_aquifer(study: Study, wells: Sequence[int], rates: Floats, limits: Indices) -> AquiferSlopes:
    """Return some limits' alone."""
    model, limit_rows = study.changing(range(study.definition.finish)).model, study.limit_rows
    study.definition.aquifer.resources.require(2 * len(limits) * _bytes_by_limit(study), "differentiating")
    pumping, width = Pumping.for_schedule(study, wells, rates), min(padded(len(limits)), WIDEST_BLOCK)
    run = start_run(model, pumping.ports, adjoint_need(study, width), limit_rows.probes)
    run.forward(pumping.by_port(rates))
    worst = limit_rows.worst(limit_rows.values(run.readings))[limits]
    found = _pulled_back(study, run, limit_rows.probe[worst], limit_rows.period[worst], None, True)[1]
    assert found is not None
    return found


def adjoint_need(study: Study, width: int) -> Need:
    wet = study.model.unconfined
    return Need("differentiating", (4 + 2 * wet) * width, (3 + wet) * width + 50, history=True)


def _bytes_by_limit(study: Study) -> int:
    return 8 * (2 + len(study.definition.aquifer.solutes)) * study.model.nodes


def by_first_heads(study: Study, probes: Indices) -> csr_array:
    """Return what the limits' values add to some probes' readings: a drawdown counts from the first heads."""
    limit_rows = study.limit_rows
    fallen = np.isin(probes, limit_rows.probe[limit_rows.fallen])
    found = csr_array(-limit_rows.probes.weights[probes][:, : study.model.nodes] * fallen[:, None])
    found.eliminate_zeros()
    return found


def _pulled_back(
    study: Study,
    run: Run | CellRun,
    probes: Indices,
    ends: Indices,
    port_weights: Floats | None,
    gathers: bool,
) -> tuple[Floats, AquiferSlopes | None]:
    by_start, parts, found = by_first_heads(study, probes), [], []
    for start in range(0, len(probes) + (port_weights is not None), WIDEST_BLOCK):
        some, with_cost = slice(start, start + WIDEST_BLOCK), start + WIDEST_BLOCK > len(probes)
        given = probes[some], ends[some], port_weights if with_cost else None
        if gathers and start < len(probes):
            part, own = run.by_aquifer(*given, by_start[some])
            found.append(own)
        else:
            part = run.backward(*given)
        parts.append(part)
    joined = AquiferSlopes._make(map(np.concatenate, zip(*found, strict=True))) if found else None
    return np.concatenate(parts, axis=2), joined
