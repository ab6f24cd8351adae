"""The commands that operate a plan. The work is imported only when one runs."""

from pathlib import Path
from typing import Annotated

import typer

from remedcore._cli.options import (
    Example,
    Json,
    Memory,
    Out,
    Quiet,
    Scheduler,
    Seed,
    Set,
    SiteFile,
    Where,
    Workers,
    site_job,
)

_PLAN = "A plan.json, an earlier update, or a table of rates."


def update(
    context: typer.Context,
    plan: Annotated[Path, typer.Option(metavar="FILE", help=_PLAN)],
    site: SiteFile = None,
    samples: Annotated[Path | None, typer.Option(metavar="FILE", help="All samples so far.")] = None,
    pumped: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The rates really pumped so far; the plan's unless given."),
    ] = None,
    periods_done: Annotated[
        int | None,
        typer.Option(min=0, help="How many periods are over; unless given, those pumped or sampled."),
    ] = None,
    coordinates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of sampled wells that the site lacks.")
    ] = None,
    analyte: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="The solute among the table's analytes; or SOLUTE=NAME for each."),
    ] = None,
    where: Where = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="ROLE=TITLE", help="A column that is not recognised.")
    ] = None,
    example: Example = None,
    overrides: Set = None,
    out: Out = None,
    json: Json = False,
    seed: Seed = 0,
    workers: Workers = None,
    memory: Memory = None,
    quiet: Quiet = False,
) -> None:
    """Plan the periods that are left, from the samples so far."""
    job = site_job(context)
    raise typer.Exit(job.update(plan, samples, pumped, periods_done, coordinates, analyte, where, column))


def rehearse(
    context: typer.Context,
    site: SiteFile = None,
    plan: Annotated[Path | None, typer.Option(metavar="FILE", help=_PLAN)] = None,
    wells: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Without --plan, plan for these wells; without either, design."),
    ] = None,
    trials: Annotated[int, typer.Option(min=1, help="How many aquifers to draw.")] = 100,
    monitoring: Annotated[
        str,
        typer.Option(
            metavar="N|FILE", help="The monitoring wells: a number to design, a table, or `observations`."
        ),
    ] = "10",
    strategies: Annotated[
        str, typer.Option(metavar="A,B", help="Any of fixed, linear, replan and random.")
    ] = "fixed,linear,replan",
    tolerance: Annotated[float, typer.Option(min=0, help="The share by which a limit may be missed.")] = 0.1,
    example: Example = None,
    overrides: Set = None,
    out: Out = None,
    json: Json = False,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
    memory: Memory = None,
    quiet: Quiet = False,
) -> None:
    """Try a plan on uncertain aquifers, with and without feedback."""
    names = [name.strip().lower() for name in strategies.split(",")]
    watched = int(monitoring) if monitoring.isdecimal() else monitoring
    site_job(context).rehearse(plan, wells, trials, watched, names, tolerance, seed)
