"""What the TOML files share: reading them, their format number, and writing values."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from remedcore._errors import InputError
from remedcore._io.text import decode, read_bytes

WIDTH = 110


def read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """Return the file's keys, and any warnings."""
    text, warnings = decode(read_bytes(path))
    try:
        return tomllib.loads(text), [f"{path.name}: {warning}" for warning in warnings]
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid TOML: {error}") from None


def require_format(found: object, known: int) -> None:
    if found is None:
        raise InputError(f"format: is missing; start the file with `format = {known}`")
    if found != known or isinstance(found, bool):
        raise InputError(f"format: this version of remedcore reads format {known}; found {found!r}")


def figure(value: float) -> str:
    """Fifteen digits drop the noise of sums, and keep all that was typed."""
    return f"{value + 0.0:.15g}"


def toml_value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return json.dumps(value.encode(errors="replace").decode(), ensure_ascii=False).replace(
            "\x7f", "\\u007f"
        )
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {toml_value(item)}" for key, item in value.items()) + " }"
    if not isinstance(value, list | tuple | np.ndarray):
        return figure(value)
    items = list(map(toml_value, value))
    if sum(len(item) + 2 for item in items) < WIDTH - 30:
        return f"[{', '.join(items)}]"
    per_line = max(1, WIDTH // (2 + max(map(len, items))))
    return (
        "[\n"
        + "".join(f"  {', '.join(items[at : at + per_line])},\n" for at in range(0, len(items), per_line))
        + "]"
    )
