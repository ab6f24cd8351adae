"""How much memory, and how many cores, a job may take."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil

from remedcore._errors import InputError

# Below this, asking the system costs more than the job's whole set-up.
_NEGLIGIBLE = 64e6
_SHARE = 0.4


@dataclass(frozen=True)
class Resources:
    """`memory` is in bytes. Without it, a job keeps within a share of what is free if it can."""

    memory: float | None = None
    workers: int | None = None

    def cores(self) -> int:
        return self.workers or _cores()

    def budget(self) -> float:
        return self.memory or _SHARE * _free()

    def require(self, need: float, job: str) -> None:
        """Refuse, before anything large is allocated, a job that cannot fit."""
        if self.memory and need > self.memory:
            raise InputError(f"{job} needs about {_size(need)}, and resources.memory is {_size(self.memory)}")
        if need > _NEGLIGIBLE and need > (free := _free()):
            raise InputError(f"{job} needs about {_size(need)}, and {_size(free)} are free")

    def how_many(self, wanted: int, each: float, beside: float) -> int:
        """Return how many of some items fit the budget beside what is needed anyway: at least one."""
        if not each or (not self.memory and beside + wanted * each <= _NEGLIGIBLE):
            return wanted
        return max(1, min(wanted, int((self.budget() - beside) / each)))


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.3g} MB"


def _free() -> float:
    free = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # a container or a batch job may have less than its machine
        group = Path("/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().split("::")[-1].strip())
        free = min(free, int((group / "memory.max").read_text()) - psutil.Process().memory_info().rss)
    return float(free)


@cache
def _cores() -> int:
    from loky import cpu_count  # it knows of affinity and of a container's quota

    return int(cpu_count())
