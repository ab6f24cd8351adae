"""The text of a site file and of the files beside it."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from remedcore._arrays import Flags, Floats
from remedcore._io.toml_files import WIDTH, figure, toml_value

SITE_FILE = "site.toml"


class Draft:
    """Arrays have rows from the south, and only their `active` cells matter."""

    def __init__(self, active: Flags) -> None:
        self._active = active
        self._lines: list[str] = []
        self._beside: dict[str, str] = {}

    def remark(self, text: str) -> None:
        self._lines += [f"# {line}" for line in textwrap.wrap(text, WIDTH - 2)]

    def section(self, header: str, keys: Mapping[str, Any], commented: bool = False) -> None:
        """Keys whose value is None are left out."""
        lines = [header] * bool(header) + [
            f"{key} = {toml_value(value)}" for key, value in keys.items() if value is not None
        ]
        self._lines += [""] * bool(header) + ["# " * commented + line for line in lines]

    def file(self, name: str, text: str) -> str:
        """Return the name under which this text lies beside the site file."""
        stem, ending = name.rsplit(".", 1)
        stem, count = re.sub(r"[^a-z0-9_-]+", "_", stem.lower()), 1
        if same := next((known for known, held in self._beside.items() if held == text), None):
            return same
        while (name := f"{stem}{f'_{count}' * (count > 1)}.{ending}") in self._beside:
            count += 1
        self._beside[name] = text
        return name

    def array_file(self, name: str, values: Floats) -> str:
        rows = np.where(self._active, values, 0)[::-1].tolist()
        return self.file(f"{name}.txt", "".join(" ".join(map(figure, row)) + "\n" for row in rows))

    def value(self, name: str, values: Floats) -> float | dict[str, str]:
        """Return one number if that will do, and else the key of an array."""
        used = values[self._active]
        return (
            float(used[0])
            if np.ptp(used) <= 1e-14 * abs(used[0])
            else {"array": self.array_file(name, values)}
        )

    def files(self) -> dict[str, str]:
        return {**self._beside, SITE_FILE: "\n".join(self._lines) + "\n"}
