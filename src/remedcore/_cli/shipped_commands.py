"""The commands for what comes with remedcore: the examples and the benchmark set."""

from pathlib import Path
from typing import Annotated

import typer

from remedcore._cli.options import INFEASIBLE, Json, Quiet, Rates
from remedcore._cli.starting import importing
from remedcore._errors import InputError


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The site to copy.")] = None,
    folder: Annotated[
        Path, typer.Argument(metavar="[DIR]", help="Where to put it; here unless given.")
    ] = Path(),
) -> None:
    """List the shipped sites, or copy one to start from."""
    from remedcore._io.site.examples import copy_example, examples, title_of

    if name is not None:
        print(copy_example(name, folder))
        return
    for known, path in examples().items():
        print(f"{known:16}{title_of(path)}")


def benchmark(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The problem. Without it, all are listed.")
    ] = None,
    schedule: Rates = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the score here; without --schedule, the problem's files."),
    ] = None,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """List the benchmark problems with their best known costs, or score a schedule on a fine model."""
    from remedcore._io.site.problems import problem, problems

    if name is None and (schedule or out):
        raise InputError(f"name the problem; choose from {', '.join(problems())}")
    chosen = [problem(name)] if name else list(problems().values())
    if schedule:
        with importing():
            from remedcore._cli.jobs import run_score

        raise typer.Exit(0 if run_score(chosen[0], schedule, out, json, quiet) else INFEASIBLE)
    listed = [{"name": one.name, "title": one.title, "best_known": one.best_known} for one in chosen]
    if out:
        listed[0]["site"] = str(chosen[0].copy(out))
    if json:
        from remedcore._io.results.writing import as_json

        print(as_json({"format": 1, "problems": listed}), end="")
    elif out:
        print(listed[0]["site"])
    else:
        print(f"{'problem':19}{'best known':>10}")
        for one in chosen:
            print(f"{one.name:19}{one.best_known:10,.0f}  {one.title}")
