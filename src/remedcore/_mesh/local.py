"""Local refinement: cut elements in four where they are too large, and close the mesh with triangles."""

from collections.abc import Callable, Sequence

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError
from remedcore._mesh.mesh import Mesh, edge_keys, quartered
from remedcore._mesh.sizes import Patch, Sizes

# Given the corners of elements that are new, says which are too large.
_Judge = Callable[[Floats], Flags]


def refined_locally(
    mesh: Mesh,
    wishes: Sequence[Patch | Sizes],
    allow: Callable[[int], None] = lambda nodes: None,
    floors: Sequence[Patch] = (),
) -> tuple[Mesh, Flags]:
    """Return the finer mesh, and each decision that was taken, from which `refined_again` repeats it.

    `allow` is told the number of nodes before each round, and raises if that is too many. Within the
    distance of the `floors`, no wish makes an edge shorter than their spacing.
    """
    decisions = []

    def too_large(corners: Floats) -> Flags:
        centres = corners.mean(axis=1)
        longest = np.sqrt(np.square(corners - np.roll(corners, 1, axis=1)).sum(axis=2).max(axis=1))
        reach = np.sqrt(np.square(corners - centres[:, None]).sum(axis=2).max(axis=1))
        marked = np.zeros(len(corners), bool)
        for wish in wishes:
            marked[~marked] = longest[~marked] > wish(centres[~marked], reach[~marked])
        for floor in floors:
            marked &= (longest >= 2 * floor.spacing) | (floor.beyond(centres, reach) > 0)
        decisions.append(marked)
        return marked

    return _refined(mesh, too_large, allow), np.concatenate(decisions)


def refined_again(mesh: Mesh, decisions: Flags, allow: Callable[[int], None]) -> Mesh:
    def too_large(corners: Floats) -> Flags:
        nonlocal decisions
        marked, decisions = np.split(decisions, [len(corners)])
        if len(marked) < len(corners):
            raise InputError("it was refined from another mesh")
        return marked

    found = _refined(mesh, too_large, allow)
    if len(decisions):
        raise InputError("it was refined from another mesh")
    return found


def _refined(mesh: Mesh, too_large: _Judge, allow: Callable[[int], None]) -> Mesh:
    cuts, blocks = _Cuts(mesh.points), list(mesh.blocks)
    judged = [0] * len(blocks)
    while True:
        marks = [cuts.crowded(cells) for cells in blocks]
        for cells, marked, old in zip(blocks, marks, judged, strict=True):
            marked[old:] |= too_large(cuts.points[cells[old:]])
        if not any(marked.any() for marked in marks):
            break
        allow(len(cuts.points) + 3 * sum(int(marked.sum()) for marked in marks))
        judged = [int((~marked).sum()) for marked in marks]
        blocks = [
            np.vstack([cells[~marked], cuts.cut(cells[marked])])
            for cells, marked in zip(blocks, marks, strict=True)
        ]
    parts = [part for cells in blocks for part in cuts.closed(cells) if len(part)]
    by_size = ([part for part in parts if part.shape[1] == size] for size in (4, 3))
    return Mesh(cuts.points, tuple(np.vstack(same).astype(np.intc) for same in by_size if same))


class _Cuts:
    """The nodes so far, and which of them halves each edge that has been cut."""

    def __init__(self, points: Floats) -> None:
        self.points = points
        self._keys, self._middles = np.array([np.iinfo(np.int64).max]), np.array([-1])

    def _middle(self, start: Indices, end: Indices) -> Indices:
        """Return the node between each pair, or -1."""
        keys = edge_keys(start, end)
        at = np.searchsorted(self._keys, keys)
        return np.where(self._keys[at] == keys, self._middles[at], -1)

    def _add(self, points: Floats) -> Indices:
        self.points = np.vstack([self.points, points])
        return np.arange(len(self.points) - len(points), len(self.points))

    def crowded(self, cells: Indices) -> Flags:
        """Which elements border ones two sizes smaller, or smaller ones on nearly all sides."""
        ends = np.roll(cells, -1, axis=1)
        middles = self._middle(cells, ends)
        halved, crowded = middles >= 0, np.zeros(cells.shape, bool)
        crowded[halved] = (
            np.maximum(*(self._middle(end[halved], middles[halved]) for end in (cells, ends))) >= 0
        )
        return np.asarray(crowded.any(axis=1) | (halved.sum(axis=1) >= cells.shape[1] - 1))

    def cut(self, cells: Indices) -> Indices:
        ends = np.roll(cells, -1, axis=1)
        new = np.unique(edge_keys(cells, ends)[self._middle(cells, ends) < 0])
        added = self._add((self.points[new >> 32] + self.points[new & 0xFFFFFFFF]) / 2)
        order = np.argsort(keys := np.concatenate([self._keys, new]))
        self._keys, self._middles = keys[order], np.concatenate([self._middles, added])[order]
        centres = self._add(self.points[cells].mean(axis=1)) if cells.shape[1] == 4 else None
        return quartered(cells, self._middle(cells, ends), centres)

    def closed(self, cells: Indices) -> list[Indices]:
        """Fan each element that has a node on an edge: a triangle from a corner, else from the centre."""
        ends = np.roll(cells, -1, axis=1)
        middles = self._middle(cells, ends)
        hanging = (middles >= 0).any(axis=1)
        whole, cells, ends, middles = cells[~hanging], cells[hanging], ends[hanging], middles[hanging]
        halved = middles >= 0
        if cells.shape[1] == 3:
            hubs = np.roll(cells, -2, axis=1)
            plain = np.empty((0, 3), np.intp)
        else:
            hubs = np.broadcast_to(self._add(self.points[cells].mean(axis=1))[:, None], cells.shape)
            plain = np.stack([cells, ends, hubs], axis=2)[~halved]
        return [
            whole,
            plain,
            *(np.stack([a, b, hubs], axis=2)[halved] for a, b in ((cells, middles), (middles, ends))),
        ]
