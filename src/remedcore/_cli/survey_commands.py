"""The commands that start from samples. The work is imported only when one runs."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from remedcore._cli.options import Json, Out, Quiet, Seed, Where, Workers
from remedcore._cli.starting import importing

if TYPE_CHECKING:
    from remedcore._cli.survey_jobs import SurveyJob


class Weights(StrEnum):
    REPORT = "report"
    GSTAT = "gstat"
    PAIRS = "pairs"
    EQUAL = "equal"


class Criterion(StrEnum):
    BLOCK = "block"
    MAP = "map"


class Rounds(StrEnum):
    MONTH = "month"
    QUARTER = "quarter"
    YEAR = "year"


def _file(text: str) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar="FILE", help=text)
    return option


Table = Annotated[
    Path | None, typer.Argument(metavar="SAMPLES", help="The table of results.", show_default=False)
]
Places = Annotated[Path | None, _file("A table of wells with x and y, if SAMPLES has none.")]
Analytes = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="What to map. Repeat it to cokrige.")
]
Log = Annotated[
    bool | None, typer.Option(help="Whether to krige logarithms. Unless given, skewed analytes are.")
]
Rules = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A rule for reading, as in non_detects=limit."),
]
Model = Annotated[
    str | None,
    typer.Option(
        metavar="A+B|FILE", help="The structures to fit (nugget+spherical unless given), or a model.toml."
    ),
]
Weighting = Annotated[
    Weights | None,
    typer.Option(help="How the fit weighs each class of distances; Marino's way unless given."),
]
Bins = Annotated[int | None, typer.Option(min=1, help="The number of distance classes.")]
Cutoff = Annotated[float | None, typer.Option(help="The longest distance in the variogram.")]
Directions = Annotated[
    int, typer.Option(min=1, max=18, help="The number of directions. From 3 on, anisotropy is fitted.")
]
Area = Annotated[
    Path | None, _file("The area, as polygons or a table of points; the samples' hull unless given.")
]
Candidates = Annotated[
    Path | None, _file("Where new wells may go: a table of name, x, y and cost, or polygons.")
]
Standard = Annotated[
    list[str] | None, typer.Option(metavar="[NAME=]VALUE", help='What an analyte may reach, as in "5 ug/L".')
]


def _job(context: typer.Context) -> "SurveyJob":
    with importing():
        from remedcore._cli.survey_jobs import SurveyJob

    return SurveyJob(context.params)


def variogram(
    context: typer.Context,
    samples: Table = None,
    coordinates: Places = None,
    analyte: Analytes = None,
    where: Where = None,
    log: Log = None,
    overrides: Rules = None,
    model: Model = None,
    weights: Weighting = None,
    bins: Bins = None,
    cutoff: Cutoff = None,
    directions: Directions = 1,
    out: Out = None,
    json: Json = False,
    seed: Seed = 0,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Fit a variogram model to samples."""
    _job(context).variogram()


def krige(
    context: typer.Context,
    samples: Table = None,
    coordinates: Places = None,
    analyte: Analytes = None,
    where: Where = None,
    log: Log = None,
    overrides: Rules = None,
    model: Model = None,
    weights: Weighting = None,
    bins: Bins = None,
    cutoff: Cutoff = None,
    directions: Directions = 1,
    region: Area = None,
    spacing: Annotated[
        float | None, typer.Option(help="The size of the map's cells; there are about 10,000 unless given.")
    ] = None,
    block: Annotated[float | None, typer.Option(min=0, help="Estimate means over squares this wide.")] = None,
    neighbours: Annotated[int | None, typer.Option(min=1, help="Use only so many nearest samples.")] = None,
    standard: Standard = None,
    out: Out = None,
    json: Json = False,
    seed: Seed = 0,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Map samples, with the map's error."""
    _job(context).krige(region, spacing, block, neighbours, standard)


def monitor(
    context: typer.Context,
    samples: Table = None,
    coordinates: Places = None,
    analyte: Analytes = None,
    where: Where = None,
    log: Log = None,
    overrides: Rules = None,
    model: Model = None,
    weights: Weighting = None,
    bins: Bins = None,
    cutoff: Cutoff = None,
    directions: Directions = 1,
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="Use a shipped model and candidates.")
    ] = None,
    region: Area = None,
    candidates: Candidates = None,
    budget: Annotated[
        float | None, typer.Option(help="The most to spend; with no goal, five sites' worth.")
    ] = None,
    efficiency: Annotated[
        float | None, typer.Option(help="The least fall in variance for a unit of cost.")
    ] = None,
    target: Annotated[float | None, typer.Option(help="The variance to reach, at the least cost.")] = None,
    prune: Annotated[
        float | None, typer.Option(help="Drop wells while the variance rises by this share.")
    ] = None,
    protect: Annotated[
        list[str] | None, typer.Option(metavar="WELL", help="A well that --prune must keep.")
    ] = None,
    standard: Standard = None,
    criterion: Annotated[
        Criterion,
        typer.Option(help="Whose variance to lower: the region's mean (block), or its points (map)."),
    ] = Criterion.BLOCK,
    fresh: Annotated[bool, typer.Option("--fresh", help="Design as if no well existed.")] = False,
    study: Annotated[bool, typer.Option("--study", help="Design for other variograms too.")] = False,
    out: Out = None,
    json: Json = False,
    seed: Seed = 0,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Choose where to sample, or which wells can go."""
    goal = {"budget": budget, "efficiency": efficiency, "target": target, "prune": prune}
    _job(context).monitor(
        candidates, region, goal, criterion is Criterion.MAP, fresh, study, seed, protect or (), standard
    )


def trends(
    context: typer.Context,
    samples: Annotated[
        Path, typer.Argument(metavar="SAMPLES", help="The table of results.", show_default=False)
    ],
    coordinates: Places = None,
    analyte: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="What to follow; all unless given.")
    ] = None,
    where: Where = None,
    overrides: Rules = None,
    standard: Standard = None,
    rounds: Annotated[
        Rounds | None, typer.Option(help="The length of a sampling round; unless given, it ends at a pause.")
    ] = None,
    region: Annotated[
        Path | None, _file("Polygons to map the plume in; the wells' hull unless given.")
    ] = None,
    thickness: Annotated[
        str | None, typer.Option(metavar="LENGTH", help="The plume's thickness, for its mass.")
    ] = None,
    porosity: Annotated[
        float | None, typer.Option(min=0, max=1, help="The aquifer's porosity, for the plume's mass.")
    ] = None,
    out: Out = None,
    json: Json = False,
    seed: Seed = 0,
    workers: Workers = None,
    quiet: Quiet = False,
) -> None:
    """Find each well's trend, and follow the plume from round to round."""
    with importing():
        from remedcore._cli.survey_jobs import run_trends

    run_trends(context.params)
