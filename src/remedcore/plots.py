"""The reports' plots, one call each. All return a matplotlib figure, and leave pyplot alone."""

from remedcore._api.plotting import (
    budget,
    costs,
    limits,
    network,
    plume,
    prices,
    rehearsal,
    samples,
    schedule,
    search,
)

__all__ = [
    "budget",
    "costs",
    "limits",
    "network",
    "plume",
    "prices",
    "rehearsal",
    "samples",
    "schedule",
    "search",
]
