"""The slopes of monitoring wells and limits by the prior's modes, from adjoints of one run."""

import numpy as np
from scipy.sparse import csr_array, vstack

from remedcore._aquifer.discretizations import places, start_run
from remedcore._aquifer.ports import Probes
from remedcore._arrays import Floats
from remedcore._operation.prior import Prior
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.slopes import WIDEST_BLOCK, adjoint_need, by_first_heads
from remedcore._planning.problem.study import Study


def by_modes(
    study: Study, prior: Prior, weights: csr_array, pumping: Pumping, rates: Floats
) -> tuple[Floats, Floats]:
    """Return values, and their slopes (values, modes).

    They are (fields, times, wells) of each solute and then the head, flattened, and then the limits.
    """
    model, rows, wells = study.for_rates(rates).model, study.limit_rows, weights.shape[0]
    solutes, known = len(model.aquifer.solutes), rows.probes.weights
    watched = [
        csr_array((weights.data, weights.indices + at * model.nodes, weights.indptr), (wells, known.shape[1]))
        for at in (*range(1, solutes + 1), 0)
    ]
    nothing = csr_array((1, known.shape[1]))
    probes = Probes(csr_array(vstack([known, *watched, nothing])), rows.probes.gauges)
    run = start_run(model, pumping.ports, adjoint_need(study, WIDEST_BLOCK), probes)
    run.forward(pumping.by_port(rates))
    worst = rows.worst(at_limits := rows.values(run.readings[:, : known.shape[0]]))

    field, time, well = np.indices((solutes + 1, len(rates) + 1, wells)).reshape(3, -1)
    own = known.shape[0] + field * wells + well
    values = np.vstack([probes.weights[:, : len(model.start)] @ model.start, run.readings])[time, own]
    # Adjoints start from a period's end. What is read at time zero is a function of the start alone.
    read = np.append(np.where(time, own, probes.weights.shape[0] - 1), rows.probe[worst]).astype(np.intc)
    ends = np.append((time - 1).clip(0), rows.period[worst]).astype(np.intc)
    first_heads = probes.weights[own][:, : model.nodes] * (time == 0)[:, None]
    by_start = csr_array(vstack([first_heads, by_first_heads(study, rows.probe[worst])]))

    elements, nodes, order = places(model)
    of_conductivity, of_plume = prior.modes_at(elements, nodes)
    plumes, found = model.plumes(model.start)[:, order], np.zeros((len(read), prior.size))
    by_time = np.argsort(ends, kind="stable")
    for some in np.split(by_time, np.arange(WIDEST_BLOCK, len(read), WIDEST_BLOCK)):
        slopes = run.by_aquifer(read[some], ends[some], None, by_start[some])[1]
        by_factor = (slopes.plume * plumes).sum(axis=1)
        found[some] = np.hstack([slopes.conductivity @ of_conductivity, by_factor @ of_plume])
    for solute, plume in enumerate(plumes):
        first = np.flatnonzero((field == solute) & (time == 0))
        found[first, of_conductivity.shape[1] :] = weights[:, order] @ (plume[:, None] * of_plume)
    return np.append(values, at_limits[worst]), found
