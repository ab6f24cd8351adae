"""The reports' plots, one call each. All return a matplotlib figure, and leave pyplot alone."""

from remedcore._api.plotting import (
    budget,
    chance,
    costs,
    limits,
    network,
    plant,
    plume,
    prices,
    rehearsal,
    samples,
    schedule,
    search,
    spending,
    tradeoff,
    uncertainty,
)

__all__ = [
    "budget",
    "chance",
    "costs",
    "limits",
    "network",
    "plant",
    "plume",
    "prices",
    "rehearsal",
    "samples",
    "schedule",
    "search",
    "spending",
    "tradeoff",
    "uncertainty",
]
