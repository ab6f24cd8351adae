"""A digest of all that decides a network's operating cost.

It is taken from what the user gave, so that it is the same on any machine and in any later version.
"""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from remedcore._io.tables.given import GivenTable

# What says nothing of a network's rates, at the top and anywhere.
_ASIDE = ("title", "resources", "uncertainty", "map", "goal")
_FIXED_COSTS = ("drilling", "per_well", "per_year", "currency")
_SIDECARS = (".dbf", ".prj")


def fingerprint(tree: Mapping[str, Any], folder: Path) -> str:
    """A file counts by its content."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {
                str(key): found
                for key, item in value.items()
                if key not in _FIXED_COSTS and (found := plain(item)) != {}
            }
        if isinstance(value, list):
            return list(map(plain, value))
        if isinstance(value, GivenTable):
            return value.digest()
        if isinstance(value, str) and "." in value:
            with suppress(OSError, ValueError):
                beside = (
                    path for ending in _SIDECARS if (path := (folder / value).with_suffix(ending)).is_file()
                )
                if (folder / value).is_file():
                    return [
                        hashlib.sha256(path.read_bytes()).hexdigest() for path in (folder / value, *beside)
                    ]
        return float(value) if type(value) is int and abs(value) < 1e15 else value

    kept = {key: value for key, value in tree.items() if key not in _ASIDE}
    kept |= {"margin": margin} if (margin := tree.get("uncertainty", {}).get("margin")) else {}
    return hashlib.sha256(json.dumps(plain(kept), sort_keys=True, default=str).encode()).hexdigest()
