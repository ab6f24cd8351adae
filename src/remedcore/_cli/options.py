"""The options that all commands share."""

from pathlib import Path
from typing import Annotated

import typer

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result's files in this folder.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Seed = Annotated[int, typer.Option(min=0, help="Fixes whatever is random, such as a search.")]
Workers = Annotated[int | None, typer.Option(min=1, help="The most cores to use; all unless given.")]
