"""The commands and their options. The work is imported only when a command runs."""

import atexit
import gc
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from remedcore._cli import operation_commands, shipped_commands, survey_commands
from remedcore._cli.options import (
    Example,
    Json,
    Memory,
    Out,
    Quiet,
    Rates,
    Scheduler,
    Seed,
    Set,
    SiteFile,
    Workers,
    site_job,
)
from remedcore._errors import InputError
from remedcore._io.saving import past_locked_files

app = typer.Typer(
    help="Design groundwater clean-ups: which wells to drill, and how hard to pump each over time.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Preset(StrEnum):
    DEFAULT = "default"
    PAPER = "paper"


class FieldFormat(StrEnum):
    VTU = "vtu"
    NETCDF = "netcdf"
    GEOTIFF = "geotiff"
    GEOPACKAGE = "geopackage"


Fields = Annotated[FieldFormat | None, typer.Option(help="With --out, write every node's values too.")]
Verify = Annotated[bool, typer.Option(help="Check the plan on a finer model.")]
Converge = Annotated[
    bool | None,
    typer.Option(
        help="Choose the mesh, and correct the plan until it holds; the default without [numerics]."
    ),
]
Confirm = Annotated[
    str | None,
    typer.Option(
        metavar="PROGRAM", help="With [modflow]: run this MODFLOW 6, and correct the plan until it holds."
    ),
]
Constant = Annotated[bool, typer.Option("--constant-rates", help="Hold each rate through all periods.")]
Method = Annotated[Preset | None, typer.Option(help="`paper` is the algorithm of Chang and Hsiao (2002).")]
Wells = Annotated[str | None, typer.Option(metavar="A,B", help="The wells to build; all unless given.")]
Into = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write in.")]
Ignore = Annotated[list[str] | None, typer.Option(metavar="A,B", help="Packages that may be left out.")]
OwnModel = Annotated[Path | None, typer.Option(metavar="DIR", help="Write only a WEL file, for this model.")]


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"remedcore {version('remedcore')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def design(
    context: typer.Context,
    site: SiteFile = None,
    example: Example = None,
    overrides: Set = None,
    out: Out = None,
    fields: Fields = None,
    json: Json = False,
    seed: Seed = 0,
    workers: Workers = None,
    memory: Memory = None,
    quiet: Quiet = False,
    verify: Verify = True,
    converge: Converge = None,
    confirm: Confirm = None,
    constant_rates: Constant = False,
    preset: Method = None,
    scheduler: Scheduler = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the networks stored in --out.")
    ] = False,
    reuse: Annotated[bool, typer.Option("--reuse", help="Resume, even though fixed costs changed.")] = False,
) -> None:
    """Choose the wells and their rates."""
    raise typer.Exit(site_job(context).design(seed, verify, converge, resume, reuse))


@app.command()
def schedule(
    context: typer.Context,
    site: SiteFile = None,
    wells: Wells = None,
    example: Example = None,
    overrides: Set = None,
    out: Out = None,
    fields: Fields = None,
    json: Json = False,
    seed: Seed = 0,
    workers: Workers = None,
    memory: Memory = None,
    quiet: Quiet = False,
    verify: Verify = True,
    converge: Converge = None,
    confirm: Confirm = None,
    constant_rates: Constant = False,
    preset: Method = None,
    scheduler: Scheduler = None,
) -> None:
    """Find the best rates for given wells."""
    raise typer.Exit(site_job(context).schedule(wells, seed, verify, converge))


@app.command()
def tradeoff(
    context: typer.Context,
    over: Annotated[str, typer.Option(metavar="KEY=A,B,C", help="Any key of the site, and its values.")],
    site: SiteFile = None,
    example: Example = None,
    overrides: Set = None,
    out: Out = None,
    json: Json = False,
    seed: Seed = 0,
    workers: Workers = None,
    memory: Memory = None,
    quiet: Quiet = False,
    verify: Verify = True,
    converge: Converge = None,
    confirm: Confirm = None,
    constant_rates: Constant = False,
    scheduler: Scheduler = None,
) -> None:
    """Design for each value of a key, and set the plans side by side."""
    raise typer.Exit(site_job(context).tradeoff(over, seed, verify, converge))


@app.command()
def simulate(
    context: typer.Context,
    site: SiteFile = None,
    schedule: Rates = None,
    example: Example = None,
    overrides: Set = None,
    out: Out = None,
    fields: Fields = None,
    json: Json = False,
    seed: Seed = 0,
    workers: Workers = None,
    memory: Memory = None,
    quiet: Quiet = False,
    as_planned: Annotated[
        bool, typer.Option("--as-planned", help="Run a plan.json on the mesh that it was made on.")
    ] = False,
) -> None:
    """Run one schedule."""
    site_job(context).simulate(schedule, as_planned)


@app.command()
def check(
    context: typer.Context,
    site: SiteFile = None,
    example: Example = None,
    overrides: Set = None,
    out: Out = None,
    json: Json = False,
    seed: Seed = 0,
    workers: Workers = None,
    memory: Memory = None,
    quiet: Quiet = False,
) -> None:
    """Validate a site; report its mesh, numerics and memory."""
    site_job(context).check()


for _command in (
    survey_commands.variogram,
    survey_commands.krige,
    survey_commands.monitor,
    survey_commands.trends,
    operation_commands.update,
    operation_commands.rehearse,
):
    app.command()(_command)


@app.command()
def import_modflow(
    simulation: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of mfsim.nam.")],
    out: Into,
    ignore: Ignore = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write a MODFLOW 6 simulation as a site."""
    from remedcore._api import modflow
    from remedcore._cli.output import show

    show(modflow.import_modflow(simulation, out, ignore=ignore or ()).to_dict(), json, None)


@app.command()
def export_modflow(
    context: typer.Context,
    out: Into,
    site: SiteFile = None,
    schedule: Rates = None,
    model: OwnModel = None,
    example: Example = None,
    overrides: Set = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Write a schedule, or a whole site, for MODFLOW 6; or a site's own model with a schedule's wells."""
    site_job(context).export_modflow(schedule, model, out)


app.command()(shipped_commands.example)
app.command()(shipped_commands.benchmark)


def main() -> None:
    """Exit with 0 if done, 2 on bad input, 3 if no plan is feasible, and 1 on anything else."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    atexit.register(gc.freeze)  # the last search for garbage would free only what the system is about to
    try:
        with past_locked_files():
            app(prog_name="remedcore")
    except (InputError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
