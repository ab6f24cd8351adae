"""Concentrations that are given as a table by solute, as in `concentration = { TCE = 5, DCE = 0 }`."""

from collections.abc import Callable
from functools import cache
from typing import Any

from pydantic import PlainValidator, TypeAdapter, ValidationInfo

from remedcore._io.kinds import Variation

_KEYS = {
    *("concentration", "inflow_concentration", "recharge_concentration", "detection_limit"),
    *("min", "max", "tolerance"),
}
NAMING = ("solutes", "products")
# The keys by which one concentration varies from place to place. No solute may have such a name.
RESERVED = {*Variation.model_fields, "samples"}


class BySolute(dict[str, Any]):
    pass


def _is_table(value: Any) -> bool:
    return (
        isinstance(value, dict) and bool(value) and not RESERVED & {str(key).strip().lower() for key in value}
    )


def names_solutes(key: object, table: dict[Any, Any]) -> bool:
    """Whether the keys of the table under a key are solutes' names."""
    return key in NAMING or (key in _KEYS and _is_table(table))


def with_tables_marked(value: Any, key: str | None = None) -> Any:
    """Return a site's keys with each such table as a `BySolute`. A list of them becomes one of lists."""
    if key in _KEYS and _is_table(value):
        return BySolute(value)
    if key in _KEYS and isinstance(value, list) and any(map(_is_table, value)):
        names = {name.lower(): name for one in value if _is_table(one) for name in one}
        rows = [
            {name.lower(): one[name] for name in one} if _is_table(one) else dict.fromkeys(names, one)
            for one in value
        ]
        return BySolute({name: [row.get(folded, 0.0) for row in rows] for folded, name in names.items()})
    if isinstance(value, dict) and key not in ("where", "solutes"):
        return {inner: with_tables_marked(item, inner) for inner, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return list(map(with_tables_marked, value))
    return value


def or_by_solute(kind: Any) -> PlainValidator:
    adapter: Callable[[bool], TypeAdapter[Any]] = cache(
        lambda table: TypeAdapter(dict[str, kind] if table else kind)
    )

    def convert(given: object, info: ValidationInfo) -> Any:
        found = adapter(isinstance(given, BySolute)).validate_python(given, context=info.context)
        return BySolute(found) if isinstance(given, BySolute) else found

    return PlainValidator(convert)
