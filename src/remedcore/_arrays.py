"""Names for the array types, and the check of a caller's arrays."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from remedcore._errors import InputError

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.signedinteger[Any]]
Number = TypeVar("Number", bound=np.generic)
Flags: TypeAlias = NDArray[np.bool_]
Point: TypeAlias = tuple[float, ...]


def finite(given: ArrayLike, dimensions: int | None) -> Floats:
    """Return an array of numbers with just so many dimensions, adding any that are missing; or any."""
    try:
        if np.iscomplexobj(given):
            raise TypeError
        values = np.array(given, float, ndmin=dimensions or 0)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"expected numbers, found {str(given)[:80]!r}") from None
    if dimensions not in (None, values.ndim):
        raise InputError(f"an array of shape {values.shape} has too many dimensions")
    if not -1e30 < values.min(initial=0) <= values.max(initial=0) < 1e30:
        raise InputError("every number must be finite")
    return values
