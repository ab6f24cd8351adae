"""Which few aquifers to optimise on.

Those nearest to the level stand for all that fail now. But a plan may fail in several ways, such as by too
little flushing in tight ground and by escape in open ground, and rates that suit one may bring on another.
So a few more stand for each other way that is known, and count for as much once they come near the level.
"""

import numpy as np

from remedcore._arrays import Indices
from remedcore._planning.reliability.tail import Tail

# An aquifer that is this many spreads under the level does not fail in the way of those at it.
_APART = 0.5
# So many limits that do not bind have aquifers of their own.
_OTHER_LIMITS = 2


def chosen(
    tail: Tail, count: int, level: float, among: Indices, earlier: dict[int, float]
) -> dict[int, float]:
    """Return so many, with the share of all failures that each would stand for.

    The `earlier` ones are those of a solve that has not brought what it promised.
    """
    if tail.sure.all():
        return {}
    among, few, found = among[tail.ran[among]], max(count // 6, 1), dict[int, float]()
    first = tail.nearest(max(count - 3 * few, 1), level, among).tolist()
    apart = tail.ran & (tail.worst < level - _APART * tail.spread)
    old = [number for number in earlier if apart[number] and number not in first]
    if kept := old[:: -(-len(old) // few) or 1]:
        found |= dict.fromkeys(kept, sum(earlier[number] for number in old) / len(kept))
    weighted = (tail.excess * np.where(tail.sure, 1, tail.weight))[tail.ran]
    if len(weighted):
        numbers, levels, others = np.flatnonzero(tail.ran), np.quantile(weighted, tail.share, axis=0), 0
        for limit in (at for at in np.argsort(-levels, kind="stable") if not tail.sure[at]):
            near = numbers[
                np.argsort(np.abs(weighted[:, limit] - levels[limit]), kind="stable")[: 3 * few + 1]
            ]
            own = [number for number in near.tolist() if apart[number] and number not in {*first, *found}][
                :few
            ]
            if apart[near].mean() > 0.5 and own:
                found |= dict.fromkeys(own, 1 / len(own))
                if (others := others + 1) == _OTHER_LIMITS:
                    break
    rest = [number for number in tail.nearest(count, level, among).tolist() if number not in found]
    rest = rest[: max(count - len(found), 1)]
    return dict.fromkeys(rest, 1 / max(len(rest), 1)) | found
