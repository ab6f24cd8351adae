"""A copy of a site's own model with a plan's wells, in the code that it came in."""

from collections.abc import Sequence

from remedcore._aquifer.cells.model import CellModel
from remedcore._arrays import Floats
from remedcore._io.modflow.copies import Copy, pieces, well_rows
from remedcore._io.modflow.legacy.copying import OlderCopier
from remedcore._io.modflow.six.copying import Copier
from remedcore._planning.problem.study import Study


def model_with_wells(study: Study, wells: Sequence[int], rates: Floats) -> Copy:
    model = study.model
    assert isinstance(model, CellModel)
    given = model.system, pieces(model, rates, whole=True), well_rows(study, wells, rates)
    copy = (Copier if model.system.origin.code == "MODFLOW 6" else OlderCopier)(*given).copy
    last = model.timeline.strides[-1].clock.transport[1] - model.timeline.origin
    if last > (1 + 1e-5) * sum(model.aquifer.periods) and rates[-1].any():
        copy.notes.append(
            f"the plan ends within a step of flow, so in the copy its wells run until that ends, at {last:g}"
        )
    return copy
