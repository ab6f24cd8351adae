"""How much memory a job may take."""

import psutil

from remedcore._errors import InputError

# Below this, asking the system costs more than the job's whole set-up.
_NEGLIGIBLE = 64 * 2**20


def require_room(need: float, job: str) -> None:
    """Refuse, before anything large is allocated, a job that cannot fit."""
    if need > _NEGLIGIBLE and need > (free := psutil.virtual_memory().available):
        raise InputError(f"{job} needs about {need / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB are free")


def how_many_fit(wanted: int, size: float) -> int:
    """Return how many items to keep: those that fit a third of the free memory, and at least one."""
    if wanted * size <= _NEGLIGIBLE:
        return wanted
    return max(1, min(wanted, int(psutil.virtual_memory().available / 3 / size)))
