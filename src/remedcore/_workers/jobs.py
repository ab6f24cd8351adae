"""What every way of working side by side offers."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

# A job is a module's function of the shared object and a task. A pool yields each task's number and result,
# as they come.
Job = Callable[[Any, Any], Any]
Pool = Callable[[Job, Sequence[Any]], Iterator[tuple[int, Any]]]
