"""Meet the limits by pumping more, where the optimiser has fallen short of them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from remedcore._arrays import Floats
from remedcore._control.cddp import Goal, Optimizer, Run, Solution
from remedcore._control.strategy import Strategy
from remedcore._planning.problem.definition import FEASIBLE
from remedcore._planning.problem.dynamics import UNSETTLED
from remedcore._planning.rates.workspace import Workspace

_MOST_TIMES, _NARROWINGS, _MOST_ITERATIONS = 8.0, 6, 25


def repaired(workspace: Workspace, strategy: Strategy, found: Solution, goal: Goal) -> Solution:
    """If a solution misses limits that more water would meet, go on from there to one that meets them."""
    optimizer, allowed = workspace.optimizer, max(goal.miss, FEASIBLE / 2)
    held_back = found.multipliers[workspace.rows :].any()
    if _worst(found.run) <= allowed or held_back:
        return found
    if (enough := _pumped_harder(optimizer, found.run, workspace.starts.full())) is None:
        return found
    again = strategy.descend(enough, goal._replace(iterations=min(goal.iterations, _MOST_ITERATIONS)))
    again = replace(again, iterations=again.iterations + found.iterations)
    if _worst(again.run) <= allowed:
        return again
    nearer = _pumped_harder(optimizer, again.run, enough.controls) or enough
    cheaper = min(nearer, enough, key=lambda run: run.cost)
    return replace(again, run=cheaper, multipliers=np.minimum(again.multipliers, strategy.cost))


def _pumped_harder(optimizer: Optimizer, short: Run, full: Floats) -> Run | None:
    """Return the least multiple of a run's rates that meets the limits, or else rates nearer to `full`."""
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
    over, under = _worst(short), _worst(enough)
    for _ in range(_NARROWINGS):
        if _worst(enough) > -1e-3:
            break
        share = min(1.02 / (1 - under / over), 0.9)
        run = optimizer.run(
            optimizer.controls.nearest(short.controls + share * (enough.controls - short.controls))
        )
        # The end that stays counts half as much each time, or the other would only creep towards it.
        if _worst(run) <= 0:
            enough, under, over = run, _worst(run), over / 2
        else:
            short, over, under = run, _worst(run), under / 2
    return enough if enough is optimizer.latest else optimizer.run(enough.controls)
