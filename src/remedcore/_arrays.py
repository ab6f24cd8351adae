"""Names for the array types, and the check of a caller's arrays."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from remedcore._errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.signedinteger[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Point: TypeAlias = tuple[float, ...]


def finite(given: ArrayLike, dimensions: int) -> Floats:
    """Return an array of numbers with just so many dimensions, adding any that are missing."""
    try:
        values = np.array(given, float, ndmin=dimensions)
    except (TypeError, ValueError):
        raise InputError(f"expected numbers, found {str(given)[:80]!r}") from None
    if values.ndim != dimensions:
        raise InputError(f"an array of shape {values.shape} has too many dimensions")
    if not (np.abs(values) < 1e30).all():
        raise InputError("every number must be finite")
    return values
