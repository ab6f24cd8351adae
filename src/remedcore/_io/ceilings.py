"""The most that input may hold. Each is checked before anything of that size is built."""

from typing import Any

from remedcore._errors import InputError

FILE_BYTES = 1_000_000_000
TOML_BYTES = 200_000_000
ROWS, COLUMNS = 2_000_000, 16_384
CELLS = 200_000_000
NESTING = 16
NODES = 50_000_000
SHEETS = 500
SOLUTES = 100
PERIODS, STEPS = 10_000, 2_000_000
WELLS, OBSERVATIONS = 5_000, 100_000
LIMITS = 1_000_000


def at_most(count: float, most: int, what: str) -> None:
    if count > most:
        raise InputError(f"at most {most:,} {what} can be taken; found {count:,.0f}")


def require_shallow(tree: Any) -> None:
    """A mapping that holds itself is refused too."""
    level = [tree]
    for _ in range(NESTING):
        inner = (item for one in level for item in (one.values() if hasattr(one, "values") else one))
        level = list({id(item): item for item in inner if isinstance(item, dict | list | tuple)}.values())
    if level:
        raise InputError(f"tables and lists may be nested at most {NESTING} deep")
