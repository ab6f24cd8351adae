"""Results as tables in a notebook."""

from collections.abc import Sequence
from html import escape

import numpy as np

_MOST_ROWS, _MOST_COLUMNS = 20, 12


def _cell(value: object) -> str:
    return escape(f"{value:.5g}" if isinstance(value, float) else str(value)[:200])


def _table(header: Sequence[object], rows: Sequence[Sequence[object]]) -> str:
    lines = [
        "".join(f"<th>{_cell(one)}</th>" for one in header),
        *("".join(f"<td>{_cell(one)}</td>" for one in row) for row in rows),
    ]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


class Tabled:
    """Its arrays show as columns, if they are as long as the first, and its other attributes as a list."""

    def _repr_html_(self) -> str:
        own = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        arrays = {key: value for key, value in own.items() if isinstance(value, np.ndarray)}
        length = min(map(len, arrays.values()), default=0)
        columns: dict[str, list[object]] = {}
        for key, value in arrays.items():
            if len(value) != length or value.ndim > 2 or value.size > length * _MOST_COLUMNS:
                own[key] = f"array {value.shape}"
                continue
            del own[key]
            for at, column in enumerate(np.atleast_2d(value[:_MOST_ROWS].T).tolist()):
                columns[key + f"[{at}]" * (value.size > length)] = column
        parts = [_table([type(self).__name__, ""], list(own.items()))]
        parts += [_table(list(columns), list(zip(*columns.values(), strict=True)))] * bool(columns)
        return "".join(parts) + f"<p>{_MOST_ROWS} of {length:,} rows</p>" * (
            bool(columns) and length > _MOST_ROWS
        )
