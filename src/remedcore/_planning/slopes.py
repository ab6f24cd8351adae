"""Exact derivatives of a run by its rates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from remedcore._aquifer.run import Need, Run, padded
from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats
from remedcore._planning.pumping import Pumping
from remedcore._planning.study import Study

_WIDEST_BLOCK = 32


@dataclass(frozen=True, eq=False)
class Slopes:
    """By (periods, wells): the operating cost's, each final observation's, and each limit's."""

    cost: Floats
    concentration: Floats | None
    limits: Floats


def slopes(study: Study, wells: Sequence[int], rates: Floats) -> Slopes:
    """At a rate of zero, the derivative is that for extraction."""
    model, definition = study.model, study.definition
    pumping = Pumping.for_schedule(study, wells, rates)
    pumped, last = pumping.by_port(rates), len(rates) - 1
    require_stable(model, pumping.ports, pumped)

    # An observation that is also a limit needs one column only.
    probes = study.limit_probes
    wanted = [(limit.quantity, limit.at, limit.period - 1) for limit in definition.limits]
    if model.transport:
        observed = study.observation_weights
        probes = csr_array(vstack([probes, hstack([csr_array(observed.shape), observed])]))
        wanted += [("concentration", place.at, last) for place in definition.observations]
    first_probe = {key: row for row, key in reversed(list(enumerate(wanted)))}
    rows, column = np.unique(np.array([first_probe[key] for key in wanted], np.intc), return_inverse=True)
    periods = np.array([wanted[row][2] for row in rows], np.intc)

    width = min(padded(len(rows) + 1), _WIDEST_BLOCK)
    run = Run(model, pumping.ports, Need("differentiating", 2 * width, 2 * width + 31, history=True), probes)
    run.forward(pumped)
    parts = []
    for start in range(0, len(rows) + 1, _WIDEST_BLOCK):
        some, with_cost = slice(start, start + _WIDEST_BLOCK), start + _WIDEST_BLOCK > len(rows)
        parts.append(run.backward(rows[some], periods[some], -pumping.lift * pumped if with_cost else None))
    by_port = np.concatenate(parts, axis=2)
    by_port[:, :, -1] += pumping.direct_slopes(pumped, np.asarray(run.stepper.port_heads))

    running = np.where(rates[:, pumping.owner] < 0, -1, 1) == pumping.sign
    signed = np.moveaxis(by_port, 2, 0) * (running * pumping.sign * pumping.unit)
    by_well = signed @ pumping.ownership
    limits, concentration = np.split(by_well[column], [len(definition.limits)])
    return Slopes(by_well[-1], concentration if model.transport else None, limits)
