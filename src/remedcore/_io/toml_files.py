"""What the TOML files share: reading them, their format number, and writing values."""

import json
import re
import tomllib
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from remedcore._errors import InputError
from remedcore._io import ceilings
from remedcore._io.solute_tables import names_solutes
from remedcore._io.text import decode, read_bytes

WIDTH = 110
_DEEP_KEY = re.compile(r"""(?m)^[ \t\[]*+(?:[\w"'-]++[ \t]*+\.[ \t]*+){100}""")


def read_toml(path: Path) -> tuple[dict[str, Any], list[str]]:
    """Return the file's keys, and any warnings."""
    text, warnings = decode(read_bytes(path, ceilings.TOML_BYTES))
    if _DEEP_KEY.search(text):  # the parser's time and memory go with the square of a key's parts
        raise InputError(f"tables and lists may be nested at most {ceilings.NESTING} deep")
    try:
        try:
            tree = tomllib.loads(text)
        except tomllib.TOMLDecodeError:  # text that was pasted from a page has spaces that do not break
            tree = tomllib.loads(text.replace("\u00a0", " "))
    except RecursionError:
        raise InputError(f"tables and lists may be nested at most {ceilings.NESTING} deep") from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None
    ceilings.require_shallow(tree)
    return tidy_keys(tree), [f"{path.name}: {warning}" for warning in warnings]


def tidy_keys(value: Any, above: object = None) -> Any:
    """Neither letter case nor stray spaces matter in a key.

    Those under `where` are the user's own, and solutes' names keep their case, to be shown in it.
    """
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return [tidy_keys(item, above) for item in value]
    if not isinstance(value, dict):
        return value
    found: dict[Any, Any] = {}
    seen, named = set(), names_solutes(above, value)
    for key, item in value.items():
        if (tidy := key.strip().lower() if isinstance(key, str) else key) in seen:
            raise InputError(f"{key}: is given twice, in different letter case")
        seen.add(tidy)
        if named:
            found[str(key).strip()] = tidy_keys(item)
        else:
            found[tidy] = item if tidy == "where" else tidy_keys(item, tidy)
    return found


def require_format(found: object, known: int) -> None:
    if found is None:
        raise InputError(f"format: is missing; start the file with `format = {known}`")
    if found != known or isinstance(found, bool):
        raise InputError(f"format: this version of remedcore reads format {known}; found {found!r}")


def figure(value: float) -> str:
    """Fifteen digits drop the noise of sums, and keep all that was typed."""
    return f"{value + 0.0:.15g}"


def toml_key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else toml_value(name)


def toml_value(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return json.dumps(value.encode(errors="replace").decode(), ensure_ascii=False).replace(
            "\x7f", "\\u007f"
        )
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{toml_key(key)} = {toml_value(item)}" for key, item in value.items()) + " }"
    if not isinstance(value, list | tuple | np.ndarray):
        return figure(float(value)) if isinstance(value, Real) else str(value)
    items = list(map(toml_value, value))
    if sum(len(item) + 2 for item in items) < WIDTH - 30:
        return f"[{', '.join(items)}]"
    per_line = max(1, WIDTH // (2 + max(map(len, items))))
    return (
        "[\n"
        + "".join(f"  {', '.join(items[at : at + per_line])},\n" for at in range(0, len(items), per_line))
        + "]"
    )
