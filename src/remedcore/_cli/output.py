"""What all commands do alike: read `--set`, and print a result."""

import sys
import tomllib
from collections.abc import Callable
from typing import Any

from remedcore._errors import InputError
from remedcore._io import results
from remedcore._report import summary


def show(result: dict[str, Any], as_json: bool, summarize: Callable[[dict[str, Any]], str]) -> None:
    print(results.as_json(result).rstrip() if as_json else summarize(result), flush=True)
    for warning in result["warnings"]:
        print(f"warning: {summary.printable(warning)}", file=sys.stderr)


def setting(given: str) -> tuple[str, Any]:
    """Read the value as TOML, or else as text; no value removes the key."""
    key, equals, text = given.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set: expected KEY=VALUE, found {given!r}")
    try:
        return key.strip(), tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return key.strip(), text.strip() or None
