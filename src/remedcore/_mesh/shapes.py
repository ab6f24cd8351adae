"""Reference elements and their quadrature. Nodes run counter-clockwise."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from remedcore._arrays import Floats


@dataclass(frozen=True, eq=False)
class Shape:
    """A reference element.

    `values` maps local points (k, dim) to (k, nodes), and `gradients` to (k, nodes, dim). `products`
    is the mean of N_a N_b that each quadrature point stands for. `fineness` times the sum of
    (q . grad N)^2 is about (2 |q| / length)^2, with the length taken along q.
    """

    values: Callable[[Floats], Floats]
    gradients: Callable[[Floats], Floats]
    points: Floats
    weights: Floats
    products: Floats
    fineness: float


_CORNERS = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
_SLOPES = np.array([[-1.0, -1], [1, 0], [0, 1]])


def _bilinear(local: Floats) -> Floats:
    return np.asarray(np.prod(1 + local[:, None, :] * _CORNERS, axis=2) / 4)


def _bilinear_gradients(local: Floats) -> Floats:
    return np.asarray(_CORNERS * (1 + local[:, None, :] * _CORNERS)[:, :, ::-1] / 4)


def _linear(local: Floats) -> Floats:
    return np.column_stack([1 - local.sum(axis=1), local])


def _linear_gradients(local: Floats) -> Floats:
    return np.broadcast_to(_SLOPES, (len(local), 3, 2))


_GAUSS = _CORNERS / np.sqrt(3)

QUADRILATERAL = Shape(
    _bilinear,
    _bilinear_gradients,
    points=_GAUSS,
    weights=np.ones(4),
    products=np.einsum("pa,pb->pab", _bilinear(_GAUSS), _bilinear(_GAUSS)),
    fineness=3.0,
)

# The flux is constant on a triangle, so one point integrates all but N_a N_b exactly.
TRIANGLE = Shape(
    _linear,
    _linear_gradients,
    points=np.full((1, 2), 1 / 3),
    weights=np.array([0.5]),
    products=(1 + np.eye(3))[None] / 12,
    fineness=2.0,
)


# As many points as corners, each nearest its own.
_THIRDS = np.array([[1, 1], [4, 1], [1, 4]]) / 6
_TRIANGULAR_FACE = replace(
    TRIANGLE,
    points=_THIRDS,
    weights=np.full(3, 1 / 6),
    products=np.einsum("pa,pb->pab", _linear(_THIRDS), _linear(_THIRDS)),
)


def face_of(nodes: int) -> Shape:
    """Return the top or bottom of a solid, given that face's number of nodes."""
    return {3: _TRIANGULAR_FACE, 4: QUADRILATERAL}[nodes]


def shape_of(nodes: int) -> Shape:
    return {3: TRIANGLE, 4: QUADRILATERAL}[nodes]
