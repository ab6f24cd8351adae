"""Sections as HTML: a report that needs nothing else, or tables for a notebook."""

from base64 import b64encode
from functools import cache
from pathlib import Path
from typing import Any

from remedcore._report.sections import Result, Section, Sections, printable

_MOST_ROWS, _MOST_IN_A_NOTEBOOK = 400, 30


@cache
def _page() -> Any:
    from jinja2 import Environment, StrictUndefined

    environment = Environment(autoescape=True, trim_blocks=True, undefined=StrictUndefined)
    environment.filters |= {"printable": printable, "base64": lambda data: b64encode(data).decode()}
    return environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))


def _with_warnings(result: Result, sections: Sections) -> Sections:
    """They come straight after the answer."""
    return {"verdict": sections["verdict"], "warnings": Section("Warnings", result["warnings"])} | sections


def report(result: Result, sections: Sections, sound: bool) -> bytes:
    given = {
        "title": result["title"] or "remedcore",
        "sections": _with_warnings(result, sections),
        "sound": sound,
    }
    return str(_page().render(whole=True, most=_MOST_ROWS, **given)).lstrip().encode()


def fragment(result: Result, sections: Sections) -> str:
    return str(
        _page().render(
            whole=False,
            most=_MOST_IN_A_NOTEBOOK,
            title=result["title"],
            sections=_with_warnings(result, sections),
        )
    )
