"""Meet the limits by pumping more, where the optimiser has fallen short of them."""

from collections.abc import Iterator

import numpy as np

from remedcore._arrays import Floats
from remedcore._control.cddp import Optimizer, Run
from remedcore._planning.problem.dynamics import UNSETTLED

_MOST_TIMES, _NARROWINGS = 8.0, 4


def pumped_harder(optimizer: Optimizer, short: Run, full: Floats) -> Run | None:
    """Return the least multiple of a run's rates that meets the limits, or else a way towards `full` pumping."""
    for controls in _ways(optimizer, short, full):
        if _worst(run := optimizer.run(controls)) <= 0:
            return _narrowed(optimizer, short, run)
        short = min(short, run, key=_worst)
    return None


def _worst(run: Run) -> float:
    return float(run.excess.max()) if run.cost < UNSETTLED else np.inf


def _ways(optimizer: Optimizer, short: Run, full: Floats) -> Iterator[Floats]:
    more, before = max(_worst(short) / 2, 1e-3), short.controls
    while more < _MOST_TIMES:
        if np.allclose(controls := optimizer.controls.nearest(short.controls * (1 + more)), before):
            break
        yield controls
        more, before = 4 * more, controls
    if not np.allclose(full, before):
        yield full


def _narrowed(optimizer: Optimizer, short: Run, enough: Run) -> Run:
    """Close in on the limits from their safe side."""
    for _ in range(_NARROWINGS):
        if _worst(enough) > -1e-3:
            break
        share = min(1.02 / (1 - _worst(enough) / _worst(short)), 0.9)
        run = optimizer.run(
            optimizer.controls.nearest(short.controls + share * (enough.controls - short.controls))
        )
        short, enough = (short, run) if _worst(run) <= 0 else (run, enough)
    return enough if enough is optimizer.latest else optimizer.run(enough.controls)
