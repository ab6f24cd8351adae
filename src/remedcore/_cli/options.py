"""The options that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from remedcore._cli.starting import importing

if TYPE_CHECKING:
    from remedcore._cli.jobs import Job

INFEASIBLE = 3

Rates = Annotated[Path | None, typer.Option(metavar="FILE", help="A table of rates, or a plan.json.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result's files in this folder.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
Seed = Annotated[int, typer.Option(min=0, help="Fixes whatever is random, such as a search.")]
Workers = Annotated[int | None, typer.Option(min=1, help="The most cores to use; all unless given.")]
SiteFile = Annotated[Path | None, typer.Argument(metavar="SITE", help="The site file.", show_default=False)]
Example = Annotated[str | None, typer.Option(metavar="NAME", help="Use a shipped site in place of SITE.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the site; no value removes it."),
]
Where = Annotated[
    list[str] | None,
    typer.Option(metavar="COLUMN=VALUE", help="Use only these rows of the samples; != leaves rows out."),
]
Memory = Annotated[str | None, typer.Option(metavar="SIZE", help="The most memory to use, such as 4GB.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster.")]

# Options that are another way of setting a key of the site.
_SITE_KEYS = {
    "workers": "resources.workers",
    "memory": "resources.memory",
    "preset": "search.preset",
    "constant_rates": "search.constant_rates",
}


def site_job(context: typer.Context) -> "Job":
    """Load the site under the options that the commands share."""
    with importing(one_thread=True):
        from remedcore._cli.jobs import Job
        from remedcore._io.site.schema import Site

        Site.model_rebuild()

    given = context.params
    return Job(
        site=given["site"] and Path(given["site"]),
        example=given["example"],
        settings=given["overrides"] or [],
        overrides={key: given[option] for option, key in _SITE_KEYS.items() if given.get(option)},
        out=given["out"] and Path(given["out"]),
        fields=given.get("fields"),
        scheduler=given.get("scheduler"),
        confirm=given.get("confirm"),
        json=given["json"],
        quiet=given["quiet"],
    )
