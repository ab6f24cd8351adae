"""Exact derivatives of a run by its rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from remedcore._aquifer.cells.run import CellRun
from remedcore._aquifer.discretizations import start_run
from remedcore._aquifer.model import Model
from remedcore._aquifer.ports import Need, padded
from remedcore._aquifer.pushing import Pushed, pushing_need
from remedcore._aquifer.run import Run
from remedcore._aquifer.simulation import Ringing
from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats, Indices
from remedcore._planning.problem.bill import sizing_slopes
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study

_WIDEST_BLOCK = 32


@dataclass(frozen=True, eq=False)
class Slopes:
    """By (periods, wells): the cost's, each solute's at each final observation, and each limit's.

    With them come the run's `readings`, and their `swings` from step to step.
    """

    cost: Floats
    concentration: Floats
    limits: Floats
    readings: Floats
    swings: Floats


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
    width = min(padded(len(definition.limits) + len(observed) + 1), _WIDEST_BLOCK)
    need = Need("differentiating", 2 * width, (2 + model.unconfined) * width + 34, history=True)
    many = columns > _WIDEST_BLOCK and isinstance(model, Model)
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
    by_port = pushed.slopes(rows, periods, by_head) if pushed else _pulled_back(run, rows, periods, by_head)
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
    return Slopes(cost, concentration.reshape(solutes, len(spots), *cost.shape), limits, readings, swings)


def _pulled_back(run: Run | CellRun, probes: Indices, ends: Indices, port_weights: Floats) -> Floats:
    parts = []
    for start in range(0, len(probes) + 1, _WIDEST_BLOCK):
        some, with_cost = slice(start, start + _WIDEST_BLOCK), start + _WIDEST_BLOCK > len(probes)
        parts.append(run.backward(probes[some], ends[some], port_weights if with_cost else None))
    return np.concatenate(parts, axis=2)
