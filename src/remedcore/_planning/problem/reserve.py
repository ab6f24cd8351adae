"""The water that must stay in each well under a water table, as limits on its potential."""

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._control.problem import Limits
from remedcore._kernels.elements import THINNEST_SHARE
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study

# Unless a well says otherwise, it keeps this share of its first column of water.
_KEPT = 0.2
# A cell draws less from its neighbours as it thins, and at about a fifth it would suddenly empty.
_KEPT_IN_CELL = 1 / 3


def _columns(study: Study, wells: Indices) -> tuple[Floats, Floats]:
    """Return the height of the water in some wells at first, and the least that each must keep."""
    bores = study.bores(wells)
    first = study.well_weights[wells] @ study.model.first_head - bores.bottom
    given = np.array([study.definition.wells[well].min_water_column or np.nan for well in wells], float)
    kept = first * (_KEPT_IN_CELL if study.definition.aquifer.cells else _KEPT)
    return first, np.where(np.isnan(given), np.maximum(kept, 2 * THINNEST_SHARE * bores.thickness), given)


def dry_from_the_start(study: Study, wells: Indices) -> Flags:
    if not study.model.unconfined:
        return np.zeros(len(wells), bool)
    first, kept = _columns(study, wells)
    return np.asarray(study.bores(wells).dries & (first <= np.maximum(kept, 0)))


class Reserve:
    """There is a row for each period and each of the `ports` that could draw its well dry."""

    def __init__(self, study: Study, pumping: Pumping, extracts: Flags) -> None:
        self.ports = np.flatnonzero(pumping.bores.dries & (pumping.sign > 0) & extracts)
        wells, periods = pumping.candidates[self.ports], len(pumping.flat)
        self._bores, self.count = pumping.bores[self.ports], periods * len(wells)
        self.period, self.port = (
            np.repeat(np.arange(periods, dtype=np.intc), len(wells)),
            np.tile(self.ports, periods),
        )
        self._datum = study.model.datum
        self.probe = np.tile(
            study.limit_rows.probe_at("well", [study.definition.wells[at].spot for at in wells]), periods
        )
        first, kept = _columns(study, wells) if len(wells) else np.empty((2, 0))
        bound, full = (self._bores.potential(self._bores.bottom + np.abs(height)) for height in (kept, first))
        flags = np.ones(self.count, bool)
        scale = np.clip(full, bound, 100 * bound)
        self.limits = Limits(np.tile(bound, periods), -np.tile(scale, periods), ~flags, flags)

    def values(self, heads: Floats, rates: Floats) -> Floats:
        """Both are (periods, all ports)."""
        bores = self._bores
        return np.asarray(
            bores.potential(heads[:, self.ports]) - bores.resistance * rates[:, self.ports]
        ).ravel()

    def of_levels(self, levels: Floats) -> Floats:
        """Return the same values from the levels in the wells: (periods, all ports)."""
        return np.asarray(self._bores.potential(levels[:, self.ports] - self._datum)).ravel()

    def slopes(self, heads: Floats) -> tuple[Floats, Floats]:
        """Return each row's derivatives by the mesh's head, and by its own rate."""
        by_head = self._bores.wet(heads[:, self.ports]).ravel()
        return by_head, -np.resize(self._bores.resistance, self.count)
